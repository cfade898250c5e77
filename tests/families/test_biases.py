import numpy as np
import pandas as pd
import pytest
from scipy import special

import adjformula as adj
from tests.simulate import codes, finding

pytestmark = pytest.mark.usefixtures("few_draws")


def fit(rate, level_size, cases=12_000, units=4, **options):
    """Half of the units have log odds that are 1 higher."""
    random, unit = np.random.default_rng(0), np.arange(cases) % units
    risk = special.expit(special.logit(rate) + unit % 2 - 0.5)
    data = pd.DataFrame({"u": unit, "p": random.permutation(cases) // level_size})
    data["y"] = random.binomial(1, risk)
    return adj.two_way("y ~ 1 | u + p", data, **{"family": "binomial", **options})


def gap(results):
    effects = results.effects(scale="link")["estimate"].to_numpy()
    return effects[1::2].mean() - effects[::2].mean()


@pytest.mark.parametrize(("size", "share"), [(2, "100%"), (5, "25%")])
def test_small_levels_void_the_verdict_and_firths_penalty_mends_them(size, share):
    results, mended = fit(0.4, size), fit(0.4, size, firth=True)
    found = finding(results, "small_levels")
    assert found.voids
    assert f"p has {12_000 // size:,} levels of about {size} cases" in found.message
    assert f"{share} too large" in found.message
    assert gap(results) == pytest.approx(size / (size - 1), rel=0.15)
    assert str(found.remedies[0]) == "firth=True"
    assert gap(mended) == pytest.approx(1, abs=0.12)
    assert "small_levels" not in codes(mended)


def test_rare_events_in_small_levels_are_sent_to_the_poisson_family():
    plain, penalised, poisson = (
        fit(0.05, 2),
        fit(0.05, 2, firth=True),
        fit(0.05, 2, family="poisson"),
    )
    assert gap(penalised) < 0.6
    for results in (plain, penalised):
        found = finding(results, "small_levels")
        assert found.voids
        assert str(found.remedies[0]).startswith("family='poisson'")
    assert gap(poisson) == pytest.approx(1, abs=0.2)
    assert "small_levels" not in codes(poisson)


def test_small_levels_that_are_fitted_as_dummies_count_too():
    random = np.random.default_rng(0)
    first = random.integers(2, size=30)
    data = pd.DataFrame({"u": np.arange(120) % 2, "p": np.arange(120) // 4})
    data["y"] = np.transpose([first, 1 - first, *random.integers(2, size=(2, 30))]).ravel()
    assert finding(adj.two_way("y ~ 1 | u + p", data, family="binomial"), "small_levels").voids


def test_large_levels_raise_nothing():
    assert "small_levels" not in codes(fit(0.4, 100, units=40))


def test_a_unit_that_firths_penalty_misplaces_is_named():
    data = pd.DataFrame({"u": list("abcd"), "e": [0, 5, 10, 20], "n": [10, 1000, 1000, 1000]})
    results = adj.two_way("cbind(e, n - e) ~ 1 | u", data, firth=True)
    found = finding(results, "firth_ranks")
    assert found.units == ("a",)
    assert "0.045 against an average of 0.012" in found.message
    assert results.shrink()["shrunk"]["a"] < results.average
    ample = adj.two_way("cbind(e + 5, n - e) ~ 1 | u", data.assign(n=1000), firth=True)
    assert "firth_ranks" not in codes(ample)
