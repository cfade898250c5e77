"""adjust(se=): a table of estimates with their standard errors. Also what is said about luck."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.reference import close, from_r, real_data


@pytest.fixture(autouse=True)
def _quickly():
    with few_draws():
        yield


@cache
def _schools():
    return (
        real_data("Exam")
        .groupby("school")
        .agg(
            score=("normexam", "mean"),
            se=("normexam", "sem"),
            intake=("standLRT", "mean"),
            gender=("schgend", "first"),
        )
    )


def published(terms="intake + gender", **columns):
    return adj.adjust(f"score ~ {terms}", _schools().assign(**columns), se="se")


def words(summary):
    return " ".join(summary.as_text().split())


@pytest.mark.parametrize("terms", ["1", "intake + gender"])
def test_spread_and_shrink_are_metafors(terms):
    results, expected = published(terms), from_r("estimates")[terms]
    spread, shrunk = results.spread(), results.shrink()
    close(spread[["sd", "sd_lower", "sd_upper"]], expected["tau"], 1e-7)
    close(spread["statistic"], expected["statistic"])
    close(np.log(spread["p_value"]), expected["log_p_value"])
    for name in ("expected", "shrunk", "se"):
        close(shrunk[name], expected[name], 1e-6)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("kind", ["unweighted", "weighted"])
def test_robust_errors_are_those_of_sandwich(kind, cov_type):
    weights = "w" if kind == "weighted" else None
    formula, data = "read ~ income + lunch + grades", real_data("CASchools")
    results = adj.adjust(formula, data, weights=weights, cov_type=cov_type)
    close(results.cov_params(), from_r("estimates")[kind][cov_type])
    close(
        results.table()["studentized"],
        adj.adjust(formula, data, weights=weights).table()["studentized"],
    )


def test_a_unit_of_leverage_1_leaves_its_coefficient_an_error():
    data = _schools().assign(alone=lambda d: d.index == 1)
    results = adj.adjust("score ~ alone", data, cov_type="HC3")
    assert results.bse.iloc[1] > np.sqrt(results.scale)
    assert "HC3 sandwich errors" in words(results.summary())


@pytest.mark.parametrize("terms", ["1", "intake + gender", "0 + intake", "0 + offset(intake)"])
def test_comparisons_follow_the_dense_formulas(terms):
    results, se = published(terms), _schools().se.to_numpy()
    design = adj.build_design(f"~ {terms}", _schools()).X.to_numpy()
    maker = np.eye(65) - design @ np.linalg.pinv(design)
    covariance = maker * se**2 @ maker
    table = results.compare(simultaneous=False)
    close(table["difference"], results.resid)
    close(table["se"], np.sqrt(covariance.diagonal()))
    close(table["p_value"], 2 * stats.norm.sf(np.abs(results.resid) / table["se"]))
    gaps = covariance.diagonal() + covariance[0, 0] - 2 * covariance[0]
    close(results.compare(reference=1)["se"], np.sqrt(gaps[1:]))
    close(results.rank_intervals()["rank"], results.table()["rank"])


def test_a_target_is_on_the_scale_of_the_outcome():
    table = published("1").compare(target=0.1, simultaneous=False)
    close(table["difference"], _schools().score - 0.1)
    close(table["upper"], _schools().score - 0.1 + stats.norm.isf(0.025) * _schools().se)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.floats(-50, 50), st.floats(-50, 50), st.sampled_from([1e-6, 1, 1e6]))
def test_nothing_depends_on_the_scale_or_on_what_the_covariates_explain(level, slope, scale):
    plain, table = published(), _schools()
    moved = published(
        score=scale * (table.score + level + slope * table.intake), se=scale * table.se
    )
    close(moved.spread()["sd"], scale * plain.spread()["sd"], 1e-6)
    close(moved.outliers()["z"], plain.outliers()["z"], 1e-3)
    close(moved.compare()["upper"], scale * plain.compare()["upper"], 1e-4)


def test_an_outlier_is_found_against_its_own_peers_and_moves_no_other():
    table = _schools()
    low = table.intake.idxmin()
    plain, found = (
        published().outliers(),
        published(score=table.score + 5 * (table.index == low)).outliers(),
    )
    assert found.loc[low, "flag"] == "better"
    assert np.abs(found["z"] - plain["z"]).drop(low).max() < 0.6


def test_a_unit_without_peers_gets_no_verdict():
    results = published("gender", gender=_schools().gender.mask(_schools().index == 1, "own"))
    for table in (results.compare(), results.outliers(), results.rank_intervals()):
        assert table.isna().all(axis=1).tolist() == [True] + [False] * 64
    assert "Of 64 units" in words(results.summary(max_units=None, outliers=True, shrink=True))


def test_adjust_units_without_terms_agrees_with_its_parent():
    parent = adj.two_way("normexam ~ standLRT | school", real_data("Exam"))
    results = parent.adjust_units("~ 1")
    assert results.plot_kinds[:3] == ("sensitivity", "caterpillar", "funnel")
    close(results.spread()["sd"], parent.spread()["sd"], 1e-6)
    close(results.shrink()["shrunk"], parent.shrink()["shrunk"], 1e-6)
    close(results.compare(reference=1)["se"], parent.compare(reference=1)["se"], 1e-6)
    peers = parent.adjust_units("~ schgend").compare()["difference"]
    effects = parent.effects()["estimate"]
    close(peers, effects - effects.groupby(_schools().gender).transform("mean"))


@pytest.mark.parametrize(
    ("value", "fault"), [(0, "zero"), (-1, "negative"), (np.nan, "missing"), (np.inf, "too large")]
)
def test_a_bad_error_is_named(value, fault):
    with pytest.raises(adj.DataError, match=f"{fault}.* for 7 and 9"):
        published(se=_schools().se.mask(_schools().index.isin([7, 9]), value))


def test_rows_that_are_left_out_need_no_error():
    table = _schools().assign(score=lambda d: d.score.mask(d.index == 7))
    table.loc[[7, 9], "se"] = np.nan, 0
    results = adj.adjust("score ~ 1", table, se="se", subset=table.index != 9)
    close(results.spread(), adj.adjust("score ~ 1", table.drop([7, 9]), se="se").spread())


def test_what_cannot_be_done_is_refused_by_name():
    plain = adj.adjust("score ~ intake", _schools())
    for name in ("compare", "pairwise", "rank_intervals", "spread", "shrink", "outliers"):
        with pytest.raises(adj.DataError, match=f"{name} must tell performance from luck.*se="):
            getattr(plain, name)()
    with pytest.raises(adj.DataError, match="se="):
        plain.summary(shrink=True)
    for option in ({"weights": "se"}, {"past": _schools()}):
        with pytest.raises(adj.DataError, match="cannot be combined"):
            adj.adjust("score ~ 1", _schools(), se="se", **option)
    with pytest.raises(adj.DataError, match="Did you mean 'se'"):
        adj.adjust("score ~ 1", _schools(), se="SE")
    with pytest.raises(adj.DataError, match="needs an intercept"):
        published("0 + intake").spread()


def test_the_summary_and_a_pickle_keep_the_verdicts():
    results = pickle.loads(pickle.dumps(published()))
    better = (published().compare()["flag"] == "better").sum()
    assert f"{better} are clearly better" in words(results.summary())
    assert results.plot_kinds[:2] == ("caterpillar", "funnel")
    assert len(results.plot("funnel").collections) == 2  # the bands of ordinary variation


def test_pure_noise_is_not_called_performance():
    random = np.random.default_rng(0)
    results = adj.adjust("y ~ x", pd.DataFrame(random.normal(size=(60, 2)), columns=["x", "y"]))
    assert "performance plus luck" in words(results.summary())
    assert "by chance alone" in words(results.summary())
    ax = results.plot()
    texts = [ax.get_title(side) for side in ("left", "center")] + ax.get_legend_handles_labels()[1]
    assert "Performance plus luck" in "".join(texts)
    assert not [text for text in texts if "Surely" in text or "True" in text]


def test_the_summary_takes_rho():
    results = adj.adjust("score ~ intake", _schools())
    fragile = (results.sensitivity(0.6)["breakdown"] <= 0.6).sum()
    text = words(results.summary(rho=0.6))
    assert f"At a correlation of 0.6, {fragile} of 65 units" in text
    assert "Bounds on performance plus luck, at a correlation of 0.6" in text
    assert "modest correlation of 0.3" in words(results.summary())
    with pytest.raises(adj.DataError, match="rho must be"):
        results.summary(rho=1)


def test_adjust_units_keeps_the_long_tail_of_skewed_outcomes():
    parent = adj.two_way("los ~ age80 | provnum", real_data("medpar"), cov_type="auto")
    ours, theirs = (
        fit.compare(30001, simultaneous=False) for fit in (parent.adjust_units("~ 1"), parent)
    )
    close(ours[["lower", "upper"]], theirs[["lower", "upper"]], 0.01)
    assert (ours["upper"] - ours["difference"] > 1.2 * (ours["difference"] - ours["lower"])).any()


def test_a_dot_does_not_stand_for_the_errors():
    results = pickle.loads(pickle.dumps(published(".")))
    close(results.params, published().params)
    assert "se" in published("intake + se").params
