"""outliers, spread, and the intervals of shrink."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import adjformula as adj
from adjformula.inference.between.outliers import widened_limits
from adjformula.inference.between.shrinkage import robust_critical_values
from tests import simulate
from tests.coverage.analyses import Outliers, Shrinkage
from tests.reference import close, from_r

EXAM, TRUSTS = "normexam ~ standLRT + sex | school", "y ~ offset(log(e)) | unit"


def trusts(seed=0, odd=0, sizes=(500, 4000), sd=0.07):
    random = np.random.default_rng(seed)
    expected, effects = np.geomspace(*sizes, 130), random.normal(0, sd, 130)
    effects[: 10 * odd : 10] = 6 * sd
    counts = random.poisson(expected * np.exp(effects))
    return pd.DataFrame({"unit": range(130), "e": expected, "y": counts})


def fit_trusts(data, **options):
    return adj.two_way(TRUSTS, data, family="poisson", better="lower", **options)


def mean_of(cell, sets):
    random = np.random.default_rng(0)
    return pd.DataFrame([cell.trial(random) for _ in range(sets)]).mean()


def test_robust_flags_keep_their_rate_beside_a_tenth_of_outliers():
    found = mean_of(Outliers("poisson", (500, 4000), 0.07, odd=13), 25)
    assert 0.04 < found["flagged"] < 0.06
    assert found["found"] > 0.9


def test_outliers_barely_move_the_ordinary_variance():
    clean, spoilt = (fit_trusts(trusts(odd=odd)).outliers() for odd in (0, 13))
    assert list(clean) == ["z", "p_value", "flag"]
    assert spoilt.attrs["between_variance"] == pytest.approx(clean.attrs["between_variance"], 0.15)
    assert (spoilt["flag"][::10] == "worse").all()
    close(spoilt["p_value"], 2 * stats.norm.sf(spoilt["z"].abs()))
    joint = fit_trusts(trusts(odd=13)).outliers(simultaneous=True)
    assert list(joint.index[joint["flag"] != "unclear"]) == list(range(0, 130, 10))


def test_small_counts_are_judged_by_their_poisson_lognormal_law():
    data = trusts(3, sizes=(1, 300), sd=0.3)
    table = fit_trusts(data).outliers()
    sd = np.sqrt(table.attrs["between_variance"])
    effects = sd * stats.norm.ppf((np.arange(400) + 0.5) / 400)

    def scores(centre):
        law = stats.poisson(np.outer(np.exp(centre + effects), data.e))
        return stats.norm.ppf((law.cdf(data.y) - law.pmf(data.y) / 2).mean(axis=0))

    centre = optimize.brentq(lambda c: np.mean(scores(c) - table["z"]), -1, 1)
    assert (data.y == 0).any()
    assert np.abs(scores(centre) - table["z"]).max() < 0.15


def test_shmi_is_the_published_recipe():
    data = trusts()
    expected = data.e * data.y.sum() / data.e.sum()
    z = np.sqrt(expected) * np.log(data.y / expected)
    kept = z.sort_values().index[13:-13]
    n, w = 104, expected[kept]
    between = (n * np.mean(z[kept] ** 2) - (n - 1)) / (w.sum() - (w**2).sum() / w.sum())
    results = fit_trusts(data)
    table, limit = results.outliers(method="shmi"), 1.959963985 * np.sqrt(1 / expected + between)
    close(table.attrs["between_variance"], between)
    assert ((table["flag"] == "worse") == (data.y / expected > np.exp(limit))).all()
    assert ((table["flag"] == "better") == (data.y / expected < np.exp(-limit))).all()
    close(widened_limits(results._fit.tables, expected, 0.05, "shmi"), np.exp([-limit, limit]))


@pytest.mark.parametrize("sizes", [(500, 4000), (3, 100)])
def test_a_unit_lies_outside_the_funnel_when_it_is_flagged(sizes):
    results = fit_trusts(trusts(1, sizes=sizes, sd=0.25))
    ratios, z = results.standardized(), results.outliers()["z"].abs()
    lower, upper = widened_limits(results._fit.tables, ratios["expected"], 0.2)
    outside = (ratios["ratio"] < lower) | (ratios["ratio"] > upper)
    assert outside[z > 1.3].all()
    assert not outside[z < 1.26].any()


def test_many_flags_point_to_outliers():
    found = simulate.finding(fit_trusts(trusts()), "many_flagged")
    assert "outliers()" in found.message
    assert not found.voids
    assert "many_flagged" not in simulate.codes(fit_trusts(trusts(sd=0.01)))


def test_what_outliers_cannot_do_is_refused():
    with pytest.raises(adj.DataError, match="counts and events"):
        adj.two_way("y ~ x | unit", simulate.cases()).outliers(method="shmi")
    with pytest.raises(adj.DataError, match="three units"):
        adj.two_way("y ~ x | unit", simulate.cases([9, 9])).outliers()


def test_spread_equals_metafor(exam):
    results, r = adj.two_way(EXAM, exam), from_r("spread")
    spread = results.spread()
    close(spread[["sd", "sd_lower", "sd_upper"]], r["tau"], 1e-7)
    close(results.spread(0.2)[["sd", "sd_lower", "sd_upper"]], r["tau_80"], 1e-7)
    close(spread[["statistic", "df"]], [r["statistic"], 64])
    close(np.log(spread["p_value"]), r["log_p_value"])
    close(spread["reliability"], results.shrink()["reliability"].mean())


def test_the_test_of_no_difference_in_rates_is_pearsons():
    data = simulate.cases([60] * 8, spread=0.3)
    spread = adj.two_way("event ~ 1 | unit", data, family="binomial").spread()
    expected = stats.chi2_contingency(pd.crosstab(data.unit, data.event))
    close(spread[["statistic", "p_value", "df"]], expected[:3], 1e-6)


def test_with_few_cases_a_unit_the_test_of_no_difference_is_the_f_test():
    data = simulate.cases([2] * 30, spread=0.5)
    expected = stats.f_oneway(*(y for _, y in data.groupby("unit").y))
    close(adj.two_way("y ~ 1 | unit", data).spread()["p_value"], expected.pvalue)


@pytest.mark.parametrize(("ratio", "kurtosis"), [(0.1, 3), (1, 3), (1, 100), (30, 6)])
def test_robust_critical_values_solve_the_linear_programme(ratio, kurtosis):
    critical = robust_critical_values(np.array([0.01, ratio, 70]), kurtosis, 0.05)[1]
    bias = np.linspace(0, critical + 8, 800)
    missed = special.ndtr(bias - critical) + special.ndtr(-bias - critical)
    worst = optimize.linprog(
        -missed, [bias**4], [kurtosis * ratio**2], [bias**0, bias**2], [1, ratio]
    )
    assert -worst.fun == pytest.approx(0.05, abs=3e-4)


def test_shrunk_intervals_cover_where_the_variance_is_poorly_known(exam):
    found = mean_of(Shrinkage("gaussian", 20, 15, 0.12, "two-point"), 40)
    assert found["coverage"] > 0.94
    assert found["width"] < 0.85
    results = adj.two_way(EXAM, exam)
    shrunk, plain = results.shrink(), results.effects()
    assert (shrunk.upper - shrunk.lower < plain.upper - plain.lower).all()


def test_predicted_over_expected_is_the_shrunk_rate_over_the_typical_one():
    results = fit_trusts(trusts(sizes=(2, 200), sd=0.3))
    table = results.shrink()
    typical = table["shrunk"] / table["ratio"]
    close(typical, np.full(130, np.exp(np.log(table["shrunk"]).mean())), 1e-6)
    assert ((table.lower < table.shrunk) & (table.shrunk < table.upper)).all()


@given(st.integers(0, 999), st.floats(-8, 8), st.sampled_from(["classical", "HC2"]))
def test_the_outcomes_scale_changes_no_verdict(seed, power, cov_type):
    data = simulate.cases([8, 15, 30, 12] * 3, seed)
    plain, scaled = (
        adj.two_way("y ~ x | unit", table, cov_type=cov_type)
        for table in (data, data.assign(y=(data.y + 5) * 10**power))
    )
    close(scaled.outliers()["p_value"], plain.outliers()["p_value"], 1e-5)
    close(scaled.spread()[:3] / 10**power, plain.spread()[:3], 1e-5)


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("event", "binomial")])
def test_frequency_weights_are_repeated_rows(response, family):
    data = simulate.cases([30] * 8).assign(k=lambda d: np.ceil(d.w))
    formula = f"{response} ~ x | unit"
    counted = adj.two_way(formula, data, family=family, weights="k", weight_type="frequency")
    repeated = adj.two_way(formula, data.loc[data.index.repeat(data.k)], family=family)
    close(counted.outliers()["z"], repeated.outliers()["z"], 1e-6)
    close(counted.spread(), repeated.spread(), 1e-5)
    close(counted.shrink(), repeated.shrink(), 1e-6)


def test_small_units_are_withheld_and_unlinked_sets_are_kept_apart():
    data = simulate.cases([3] + [25] * 11)
    data["ward"] = np.arange(len(data)) % 3 + 3 * (data.unit >= 6)
    first, second = (
        adj.two_way("y ~ x | unit + ward", table, min_cases=5)
        for table in (data, data.assign(y=data.y + 50 * (data.unit >= 6)))
    )
    assert first.outliers().loc[0, ["z", "p_value", "flag"]].isna().all()
    assert first.shrink().loc[0, ["shrunk", "lower", "upper"]].isna().all()
    close(second.outliers()["z"], first.outliers()["z"], 1e-6)
    close(second.spread(), first.spread(), 1e-6)
    close(second.hidden_performance().statistic, first.hidden_performance().statistic, 1e-6)
    assert first.spread()["df"] == 10
