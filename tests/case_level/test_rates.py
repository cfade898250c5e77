"""What rates are compared with, exposures, other responses and Firth's fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import adjformula as adj
from adjformula.inference.events import count_limits
from tests import simulate
from tests.reference import close

pytestmark = pytest.mark.usefixtures("few_draws")
DATA = simulate.cases([30, 50, 40, 25, 60])
EXPOSED = pd.DataFrame(
    {"u": list("ABCDEF"), "y": [800, 1000, 1200, 30, 30, 30], "e": [1e5] * 3 + [1e3] * 3}
)


def exposed(data=EXPOSED):
    return adj.two_way("y ~ offset(log(e)) | u", data, family="poisson", better="lower")


def test_the_average_counts_exposure_and_not_rows():
    table = exposed().table()
    assert table["flag"].tolist() == ["better", "unclear", *["worse"] * 4]
    assert table["raw_rank"].tolist() == [1, 2, 3, 4, 4, 4]
    close(exposed().average, EXPOSED.y.mean())


def test_per_gives_the_rate_for_some_exposure():
    rates = exposed().effects(per=1000)
    close(rates["estimate"], [8, 10, 12, 30, 30, 30])
    close(rates["raw_mean"], [8, 10, 12, 30, 30, 30])
    close(rates["se"], 1000 * np.sqrt(EXPOSED.y) / EXPOSED.e)
    with pytest.raises(adj.DataError, match="'poisson', 'negbin' or 'gamma'"):
        adj.two_way("y ~ x | unit", DATA).effects(per=10)
    with pytest.raises(adj.DataError, match="positive number"):
        exposed().effects(per=0)


@pytest.mark.parametrize(("response", "family"), [("died", "binomial"), ("los", "poisson")])
def test_the_average_is_the_overall_rate_and_flags_side_with_the_ratio(medpar, response, family):
    results = adj.two_way(f"{response} ~ age80 + factor(type) | provnum", medpar, family=family)
    close(results.average, medpar[response].mean())
    difference, ratio = results.compare()["difference"], results.standardized()["ratio"]
    assert (np.sign(difference) == np.sign(ratio - 1)).all()


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_pooling_rows_that_share_their_covariates_changes_no_rate_or_flag(seed):
    data = simulate.cases([30, 50, 40, 25, 60], seed).assign(n=1)
    pooled = data.groupby(["unit", "g"])[["count", "w", "event", "n"]].sum().reset_index()
    for formula, family in [
        ("count ~ g + offset(log(w)) | unit", "poisson"),
        ("cbind(event, n - event) ~ g | unit", "binomial"),
    ]:
        split, whole = (adj.two_way(formula, d, family=family) for d in (data, pooled))
        close(whole.effects(per=1).iloc[:, 1:], split.effects(per=1).iloc[:, 1:], 1e-6)
        close(whole.compare()["p_value"], split.compare()["p_value"], 1e-3)
        assert whole.table().iloc[:, 6:].equals(split.table().iloc[:, 6:])


def test_cbind_equals_single_cases():
    groups = DATA.groupby(["unit", "g"]).event.agg(["sum", "size"]).reset_index()
    grouped = adj.two_way("cbind(sum, size - sum) ~ g | unit", groups, family="binomial")
    close(grouped.effects(), adj.two_way("event ~ g | unit", DATA, family="binomial").effects())
    close(adj.two_way("cbind(sum, size - sum) ~ g | unit", groups).effects(), grouped.effects())
    with pytest.raises(adj.DataError, match="family='binomial'"):
        adj.two_way("cbind(sum, size - sum) ~ g | unit", groups, family="poisson")
    with pytest.raises(adj.DataError, match="must be counts"):
        adj.two_way("cbind(size, sum - size) ~ g | unit", groups, family="binomial")


def test_shares_in_single_precision_are_read_as_their_counts():
    groups = DATA.groupby(["unit", "g"]).event.agg(["mean", "size"]).reset_index()
    groups["size"] *= 1000
    exact, single = (
        adj.two_way("mean ~ g | unit", d, family="binomial", weights="size")
        for d in (groups, groups.astype({"mean": np.float32}))
    )
    close(single.effects(), exact.effects(), 1e-12)


@pytest.mark.parametrize("cov_type", ["quasi", "auto"])
@pytest.mark.parametrize("factor", [1e-7, 1e7 / 3])
def test_amounts_may_come_in_any_unit(cov_type, factor):
    def effects(scale):
        costs = DATA.assign(cost=np.exp(DATA.y / 2) * (DATA.z > -1) * scale)
        return adj.two_way("cost ~ x | unit", costs, family="poisson", cov_type=cov_type).effects()

    close(effects(factor).iloc[:, 1:] / factor, effects(1).iloc[:, 1:], 1e-5)


@pytest.mark.parametrize(("response", "family"), [("event", "binomial"), ("count", "poisson")])
def test_firth_maximises_the_dense_penalised_likelihood(response, family):
    data = simulate.cases([1, 3, 12, 25, 9])
    data.loc[data.unit == 2, response] = 0
    design, y = simulate.dummy_design(data), data[response].to_numpy()

    def loss(parameters):
        linear = design @ parameters
        if family == "poisson":
            weights, likelihood = np.exp(linear), y @ linear - np.exp(linear).sum()
        else:
            weights = special.expit(linear) * special.expit(-linear)
            likelihood = y @ linear - np.logaddexp(0, linear).sum()
        return -likelihood - np.linalg.slogdet(design.T * weights @ design)[1] / 2

    best = optimize.minimize(loss, np.zeros(7), method="BFGS", jac="3-point", tol=1e-10).x
    results = adj.two_way(f"{response} ~ x + z | unit", data, family=family, firth=True)
    link, table = results.effects(scale="link"), results.table()
    np.testing.assert_allclose([*link["estimate"], *results.params], best, atol=1e-6)
    assert table["estimate"].between(table["lower"], table["upper"]).all()
    assert table["lower"][2] == 0
    assert "boundary_units" not in simulate.codes(results)


def test_firth_mends_separation_and_inflated_slopes():
    separated = DATA.assign(marker=(DATA.event == 1) & (DATA.z > 1))
    results = adj.two_way("event ~ x + marker | unit", separated, family="binomial", firth=True)
    assert 2 < results.params["marker[T.True]"] < 8
    tiny = simulate.cases([5] * 2000)
    slope = adj.two_way("event ~ x | unit", tiny, family="binomial", firth=True).params["x"]
    assert slope == pytest.approx(0.5, abs=0.06)
    with pytest.raises(adj.DataError, match="binomial and poisson"):
        adj.two_way("y ~ x | unit", DATA, firth=True)


def test_a_binomial_limit_far_in_the_tail_has_that_tail():
    limit = count_limits.binomial_lower(5.526, 27.47, 5e-198, mid_p=False)
    assert special.betainc(5.526, 22.944, limit) == pytest.approx(5e-198, rel=1e-6, abs=0)
