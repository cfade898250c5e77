"""Under every option, a p-value, its bounds and its flag tell one story."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.coverage.option_pairs import OPTIONS, is_offered

pytestmark = pytest.mark.filterwarnings("ignore::adjformula.AdjustmentWarning")


def awkward_cases(random, family, weights):
    """Units of 2 to 40 cases that really differ, with uneven exposures and weights."""
    unit = np.repeat(np.arange(8), random.choice([2, 4, 4, 10, 40], 8))
    count, x = len(unit), random.normal(size=len(unit))
    exposure = random.lognormal(0, 1, count)
    rate = exposure * np.exp(0.4 * x + random.normal(0, 0.8, 8)[unit])
    y = {
        "gaussian": np.log(rate) + random.lognormal(size=count),
        "binomial": 1 * (random.random(count) < rate / (1 + rate)),
        "poisson": random.poisson(rate),
        "negbin": random.poisson(rate * random.exponential(size=count)),
        "gamma": rate * random.exponential(size=count),
        "cox": random.exponential(1 / rate),
    }[family]
    data = pd.DataFrame({"x": x, "n": exposure, "y": y, "event": random.random(count) < 0.7})
    data["h"], data["year"] = np.divmod(unit, 2)
    data["id"], data["p"] = np.arange(count) // 2, random.integers(3, size=count)
    uneven = random.lognormal(0, 1.1, count)
    return data.assign(w=uneven if weights == "sampling" else np.ceil(uneven))


def fitted(seed, family, cov_type, weights, is_clustered, has_factor):
    data = awkward_cases(np.random.default_rng(seed), family, weights)
    response = "Surv(y, event)" if family == "cox" else "y"
    return adj.two_way(
        f"{response} ~ x + offset(log(n)) | h:year{' + p' * has_factor}",
        data,
        family=family,
        cov_type=cov_type,
        cluster="id" if is_clustered else None,
        weights=weights and "w",
        weight_type=weights,
        better="higher",
    )


def tables(results, alpha, multiple):
    target, reference = multiple * results.average, results.effects()["estimate"].idxmax()
    for control in ({"simultaneous": False}, {"simultaneous": True}, {"fdr": True}):
        for against in ({}, {"target": min(target, 0.99) if target < 3 else target}):
            yield results.compare(alpha=alpha, **control, **against)
        yield results.compare(reference, alpha, **control)
    for simultaneous in (False, True):
        yield results.pairwise(alpha=alpha, simultaneous=simultaneous)
        yield results.changes(alpha, simultaneous)


def assert_agree(table, alpha):
    table = table.dropna(subset="difference")
    assert table.eval("lower <= difference <= upper and 0 <= p_value <= 1").all()
    assert (table["flag"] == "better").equals(table["lower"] > 0)
    assert (table["flag"] == "worse").equals(table["upper"] < 0)
    assert (table["flag"] != "unclear").equals(table["p_value"] <= alpha)


@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.tuples(*(st.sampled_from(OPTIONS[name]) for name in ("family", "cov_type"))).filter(
        lambda pair: is_offered((*pair, *[None] * (len(OPTIONS) - 2)))
    ),
    st.sampled_from([None, "precision", "frequency", "sampling"]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([0.01, 0.05, 0.3]),
    st.sampled_from([0.1, 1, 2]),
)
def test_p_values_bounds_and_flags_agree(seed, kind, weights, clustered, factor, alpha, multiple):
    try:
        results = fitted(seed, *kind, weights, clustered, factor)
    except adj.DataError:
        reject()
    with few_draws():
        for table in tables(results, alpha, multiple):
            assert_agree(table, alpha)


def test_a_vast_upper_limit_leaves_the_lower_one_alone():
    """Four cases with uneven weights have upper limits up to 1e22 times their lower ones."""
    random = np.random.default_rng(14)
    unit = np.repeat(np.arange(4), random.choice([2, 4, 4, 4, 10], 4))
    x, n = random.normal(size=len(unit)), random.lognormal(0, 1, len(unit))
    data = pd.DataFrame({"u": unit, "x": x, "n": n, "w": random.lognormal(0.5, 1, len(unit))})
    data["y"] = random.poisson(3 * n * np.exp(0.5 * x + random.normal(0, 1, 10)[unit]))
    options = {"family": "poisson", "cov_type": "auto", "weights": "w", "weight_type": "sampling"}
    results = adj.two_way("y ~ x + offset(log(n)) | u", data, better="higher", **options)
    table = results.compare(target=results.average / 2, fdr=True)
    assert table["upper"].max() > 100 * table["difference"].abs().max()
    assert table["p_value"].min() > 1e-3
    assert_agree(table, 0.05)
