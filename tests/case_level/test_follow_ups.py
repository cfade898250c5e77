"""shrink, adjust_units and hidden_performance."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import adjformula as adj
from tests import simulate
from tests.reference import close, from_r

FORMULA = "normexam ~ standLRT + sex | school"


def test_shrinkage_equals_metafor(exam):
    table, r = adj.two_way(FORMULA, exam).shrink(), from_r("inference")["metafor"]
    assert list(table) == ["estimate", "shrunk", "se", "reliability", "lower", "upper"]
    close(table.attrs["between_variance"], r["between"], 1e-6)
    close(table["shrunk"], r["shrunk"], 1e-6)
    close(table["se"], r["se"], 1e-6)


def test_units_that_do_not_differ_shrink_to_one_value():
    data = simulate.cases()
    table = adj.two_way(
        "y ~ 1 | unit", data.assign(y=data.y - 0.99 * data.groupby("unit").y.transform("mean"))
    ).shrink()
    assert (table["reliability"] == 0).all()
    assert table["shrunk"].nunique() == 1


def test_adjust_units_regresses_the_effects(exam):
    results = adj.two_way(FORMULA, exam, better="lower")
    units = exam.groupby("school").first().assign(effect=results.effects()["estimate"])
    expected = smf.ols("effect ~ schgend + schavg", units).fit().resid
    adjusted = results.adjust_units("~ C(schgend) + schavg")
    close(adjusted.resid, expected)
    assert adjusted.table()["rank"].idxmin() == expected.idxmin()
    assert "partial_performance" in simulate.codes(adjusted)
    outside = units.reset_index()[::-1].rename(columns={"schavg": "intake_score"})
    close(results.adjust_units("~ schgend + intake_score", outside).resid, expected)
    with pytest.raises(adj.DataError, match="standLRT varies within school"):
        results.adjust_units("~ standLRT")


def test_hidden_performance_sets_the_three_ranks_side_by_side(exam):
    results = adj.two_way("normexam ~ standLRT | school", exam)
    hidden, means = (
        results.hidden_performance(),
        exam.groupby("school")[["normexam", "standLRT"]].mean(),
    )
    residuals = smf.ols("normexam ~ standLRT", means).fit().resid
    table = hidden.table()
    close(table["residual"], residuals)
    assert table["residual_rank"].tolist() == residuals.rank(ascending=False).tolist()
    assert table["two_way_rank"].tolist() == results.rank_intervals()["rank"].tolist()
    close(hidden.share, np.corrcoef(table["estimate"], means.standLRT)[0, 1] ** 2)
    assert f"{hidden.share:.0%}" in hidden.summary().as_text()


def test_mundlaks_test_agrees_with_a_mixed_model():
    data = simulate.cases([20] * 40, seed=2)
    data["mean_x"] = data.groupby("unit").x.transform("mean")
    data["y"] += 0.5 * data.mean_x
    mixed = smf.mixedlm("y ~ x + mean_x", data, groups="unit").fit()
    close(
        adj.two_way("y ~ x | unit", data).hidden_performance().statistic,
        mixed.tvalues["mean_x"] ** 2,
        0.005,
    )


def test_hidden_performance_needs_covariates_and_units_to_spare():
    data = simulate.cases([10] * 3)
    with pytest.raises(adj.DataError, match="hide nothing"):
        adj.two_way("y ~ 1 | unit", data).hidden_performance()
    with pytest.raises(adj.DataError, match="no degrees of freedom"):
        adj.two_way("y ~ x + z | unit", data).hidden_performance()


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("event", "binomial")])
def test_identical_units_are_not_called_surely_different(response, family):
    data = simulate.cases([25] * 40, spread=0)
    data["beds"] = np.random.default_rng(1).normal(size=40)[data.unit]
    adjusted = adj.two_way(f"{response} ~ x | unit", data, family=family).adjust_units("~ beds")
    bounds = adjusted.sensitivity(0.05)
    assert ((bounds["lower"] < 0) & (bounds["upper"] > 0)).all()
    assert adjusted.ranking_errors().mean() > 10


def test_adjust_units_takes_combined_units_and_leaves_out_the_withheld():
    data = simulate.cases([2] + [20] * 11)
    data = data.assign(school=data.unit // 2, year=2020 + data.unit % 2, beds=data.unit**2)
    combined = adj.two_way("y ~ x | school:year", data, min_cases=5)
    plain = adj.two_way("y ~ x | unit", data, min_cases=5).adjust_units("~ beds + year").resid
    adjusted = combined.adjust_units("~ beds + year").resid
    close(adjusted, plain)
    assert list(adjusted.index[:2]) == [(0, 2021), (1, 2020)]
    outside = data.groupby(["year", "school"]).beds.first().reset_index()
    close(combined.adjust_units("~ beds + year", outside).resid, plain)
