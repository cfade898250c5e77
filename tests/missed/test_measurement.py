"""reliability= and error_sd=."""

import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.coverage.missed import fit, pupils
from tests.reference import close

GIVEN = {"error_sd": {"pretest": "sem"}}


@pytest.fixture(autouse=True)
def _quickly():
    with few_draws():
        yield


@cache
def _pupils(kind):
    return pupils(np.random.default_rng(3), kind, units=12, cases=30)


def data_of(kind="own errors"):
    return _pupils(kind).copy()


def by_moments(data, variances, factors=("unit",), weights=None, shared=False):
    """Dense: (X'WMX - O)^-1 X'WMy, and the residuals from the covariates as they were measured."""
    root = np.ones(len(data)) if weights is None else np.sqrt(data[weights].to_numpy())
    dummies = np.hstack([pd.get_dummies(data[name]) for name in factors]) * root[:, None]
    maker = np.eye(len(data)) - dummies @ np.linalg.pinv(dummies)
    x, y = maker @ (data[["pretest", "z"]].to_numpy() * root[:, None]), maker @ (data.y * root)
    alike = np.equal.outer(*[data.group.to_numpy()] * 2) if shared else np.eye(len(data))
    reach = np.sqrt(variances) * root[:, None]
    scatter = np.diag([np.sum(maker * alike * np.outer(s, s)) for s in reach.T])
    slopes = np.linalg.solve(x.T @ x - scatter, x.T @ y)
    return slopes, x, y - x @ slopes, x.T @ x - scatter


def variances_of(data, other=0.0):
    return np.column_stack([data["sem"] ** 2, np.full(len(data), other)])


@pytest.mark.parametrize(
    ("kind", "options", "dense"),
    [
        ("own errors", {}, {}),
        ("own errors", {"weights": "w"}, {"weights": "w"}),
        ("sampled", {}, {"weights": "w"}),
        ("factor", {}, {"factors": ("unit", "level")}),
        ("classes", {}, {}),
        ("retested", {}, {"shared": True}),
    ],
)
def test_the_slopes_solve_the_moment_equations(kind, options, dense):
    data = data_of(kind)
    results = fit(data, kind, **GIVEN, **options)
    close(results.params, by_moments(data, variances_of(data), **dense)[0])


def test_the_effects_and_their_errors_follow_the_dense_formulas():
    data = data_of()
    results = fit(data, error_sd={"pretest": "sem", "z": 0.3})
    slopes, x, residuals, scatter = by_moments(data, variances_of(data, 0.09))
    close(results.params, slopes)
    means, sizes = data.groupby("unit")[["y", "pretest", "z"]].mean(), data.groupby("unit").size()
    mix = (means - data[means.columns].mean()).to_numpy()[:, 1:]
    close(results.effects()["estimate"], means.y - mix @ slopes)
    free = 1 - 1 / sizes[data.unit].to_numpy()[:, None]
    left = (free - np.sum(x * np.linalg.pinv(x).T, axis=1, keepdims=True)) * (1 - 1 / len(x))
    scores = x * residuals[:, None] / np.sqrt(left) + free * variances_of(data, 0.09) * slopes
    influence = np.linalg.solve(scatter, scores.T)
    close(results.bse, np.sqrt(np.sum(influence**2, axis=1)))
    through_slopes = np.sum((mix @ influence) ** 2, axis=1)
    own = residuals @ residuals / results.df_resid / sizes
    close(results.effects()["se"], np.sqrt(own + through_slopes), 0.01)


def test_a_reliability_refers_to_the_variance_over_all_cases():
    data = data_of()
    same = fit(data, error_sd={"pretest": np.sqrt(0.2 * data.pretest.var())})
    close(fit(data, reliability={"pretest": 0.8}).effects(), same.effects())
    close(fit(data, reliability={"pretest": 1}, error_sd={"z": 0}).effects(), fit(data).effects())


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(st.floats(-1e3, 1e3), st.sampled_from([-1e-5, 3, 1e5]), st.floats(0.7, 0.99))
def test_the_scale_of_the_covariate_and_the_order_of_rows_do_not_matter(level, scale, share):
    data, given = data_of(), {"reliability": {"pretest": share}}
    other = data.assign(pretest=scale * (data.pretest + level))[::-1]
    close(fit(other, **given).effects(), fit(data, **given).effects(), 1e-6)


@pytest.mark.parametrize("kind", ["gaussian", "binomial"])
def test_frequency_weights_are_repeated_rows(kind):
    data = data_of(kind).assign(copies=lambda d: 1 + d.index % 3)
    given = {"reliability": {"pretest": 0.8}}
    weighted = fit(data, kind, weights="copies", weight_type="frequency", **given)
    repeated = fit(data.loc[data.index.repeat(data.copies)], kind, **given)
    close(weighted.bse, repeated.bse, 1e-3)
    close(weighted.effects(), repeated.effects(), 1e-3)


@pytest.mark.parametrize("kind", ["binomial", "poisson", "negbin", "gamma", "cox"])
def test_other_families_are_fitted_to_the_calibrated_covariate(kind):
    data = data_of(kind)
    columns = data[["pretest", "z"]]
    left = (columns - columns.groupby(data.unit).transform("mean")).to_numpy()
    pull = np.linalg.inv(left.T @ left)[0] * 0.25 * (len(data) - 12)
    by_hand = fit(data.assign(pretest=data.pretest - left @ pull), kind)
    results = fit(data, kind, error_sd={"pretest": 0.5})
    close(results.params, by_hand.params, 1e-5)
    close(results.effects()["estimate"], by_hand.effects()["estimate"], 1e-5)
    for wider in (results.bse / by_hand.bse, results.compare()["se"] / by_hand.compare()["se"]):
        assert wider.between(1 + 1e-5, 1.25).all()
    explained = results.explain()
    close(explained.iloc[:, :-1].sum(axis=1), results.effects()["estimate"], 1e-6)


def test_a_unit_without_events_keeps_its_mean_beside_a_further_factor():
    data = pupils(np.random.default_rng(1), "binomial", units=12, cases=60)
    data.loc[data.unit == 0, "pretest"] += 3
    data.loc[data.unit == 0, "y"] = 0
    data["level"] = np.arange(len(data)) % 40
    results = adj.two_way("y ~ pretest | unit + level", data, family="binomial", **GIVEN)
    cases = results._fit.model.problem.cases
    totals = cases.summarise("", lambda block: block.unit_sums(block.matrix[:, 0], 12))
    close(totals, (data.pretest - data.pretest.mean()).groupby(data.unit).sum())


@pytest.mark.parametrize("kind", ["own errors", "binomial"])
def test_predictions_for_measured_covariates_are_those_without_a_correction(kind):
    data = data_of(kind)
    results, new = fit(data, kind, **GIVEN), data.assign(pretest=data.pretest + 1)
    close(results.predict(data), results.fittedvalues)
    close(results.predict(new), fit(data, kind).predict(new), 1e-6)


def test_the_bootstraps_count_the_error_of_the_units_means():
    data = data_of("gaussian").assign(y=lambda d: d.ability + 0.1 * d.y + 0.3 * np.sin(d.index))
    results = fit(data, cov_type="HC2", **GIVEN)
    assert results.effects()["se"].mean() > 1.08 * fit(data, cov_type="HC2").effects()["se"].mean()
    for resampled in (results.wild_bootstrap(99), results.residual_bootstrap(99)):
        close(resampled.effects()["se"], results.effects()["se"], 0.02)


@pytest.mark.parametrize("kind", ["retested", "poisson"])
def test_dask_gives_the_same_and_pickles_keep_it(kind):
    frames = pytest.importorskip("dask.dataframe")
    data = data_of(kind).assign(sem=lambda d: d["sem"] * (0.5 + d.group % 2 / 2))
    plain = pickle.loads(pickle.dumps(fit(data, kind, **GIVEN)))
    ours = pickle.loads(pickle.dumps(fit(frames.from_pandas(data, 3), kind, **GIVEN)))
    sent = pickle.loads(pickle.dumps(plain._fit.study.measurement.errors))  # as to a worker
    close(sent.own["0"], data["sem"] ** 2)
    close(ours.bse, plain.bse, 1e-6)
    close(ours.effects()[["estimate", "se"]], plain.effects()[["estimate", "se"]], 1e-6)


@pytest.mark.parametrize("kind", ["gaussian", "binomial"])
@pytest.mark.parametrize("other", [{}, {"z": 0.9}])
def test_too_low_a_reliability_gets_the_lowest_possible(kind, other):
    data = data_of(kind)
    with pytest.raises(adj.DataError, match="too low for these data") as caught:
        fit(data, kind, reliability={"pretest": 0.1, **other})
    lowest = float(re.search(r"lowest possible.*? is ([\d.]+),", str(caught.value))[1])
    assert fit(data, kind, reliability={"pretest": lowest, **other}).params["pretest"] > 1
    with pytest.raises(adj.DataError, match="too low for these data"):
        fit(data, kind, reliability={"pretest": lowest - 0.002, **other})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ ns(pretest, 3)", {}, "one straight line, but the formula has ns"),
        ("y ~ pretest * z", {}, "formula has pretest:z"),
        ("y ~ pretest + I(pretest^2)", {}, "one straight line"),
        ("y ~ pretest + offset(pretest / 2)", {}, "one straight line"),
        ("y ~ scale(pretest)", {}, r"Give reliability for 'scale\(pretest\)'"),
        ("I(y - pretest) ~ pretest", {}, "shares its error"),
        ("y ~ z", {}, "no numeric term.*It has 'z'"),
        ("y ~ C(level)", {"reliability": {"C(level)": 0.8}}, "category"),
        ("y ~ I(1 * (z > 0))", {"reliability": {"I(1*(z>0))": 0.8}}, "is a category"),
        ("y ~ pretest", {"reliability": 0.8}, "must name its covariate"),
        ("y ~ pretest", {"reliability": {"pretest": 85}}, "at most 1, not 85"),
        ("y ~ pretest", {"error_sd": {"pretest": 1}}, "both"),
        ("y ~ pretest + z", {"error_sd": {"z": -1}}, "0 or more"),
        ("y ~ pretest + z", {"error_sd": {"z": 9}}, "too large for these data"),
        ("y ~ pretest + z", {"error_sd": {"z": "SEM"}}, "Did you mean 'sem'"),
        ("y ~ pretest + z", {"error_sd": {"z": "gaps"}}, "missing in 2 rows"),
        ("y ~ pretest + z", {"error_sd": {"z": "ability"}}, "negative in"),
    ],
)
def test_what_cannot_be_corrected_is_refused_by_name(formula, options, message):
    data = data_of().assign(gaps=lambda d: d["sem"].mask(d.index < 2), level=lambda d: d.index % 3)
    with pytest.raises(adj.DataError, match=message):
        adj.two_way(f"{formula} | unit", data, **{"reliability": {"pretest": 0.8}} | options)


def test_errors_stay_with_their_rows_when_others_are_left_out():
    data = data_of()
    data.loc[::7, ["pretest", "sem"]] = np.nan
    close(
        fit(data, subset="z > -1", **GIVEN).params,
        fit(data.dropna().query("z > -1"), **GIVEN).params,
    )


@pytest.mark.parametrize("kind", ["factor", "binomial"])
def test_smaller_models_are_calibrated_afresh(kind):
    data = data_of(kind)
    results = fit(data, kind, **GIVEN)
    table, ranks = results.drop1(), results.table()["rank"]
    close(table.loc[["pretest", "z"], "p_value"], results.pvalues)
    smaller = {"z": results.update(". ~ . - z"), "pretest": results.update(". ~ z", error_sd=None)}
    for term, model in smaller.items():
        close(table.loc[term, "rank_shift"], (model.table()["rank"] - ranks).abs().mean())
        part = results._regression.full.without([term])
        close(part.model.estimates, model.effects()["estimate"], 1e-6)
    with pytest.raises(adj.DataError, match="noisy covariates"):
        results.drop1(test="lr")
    close(adj.anova(smaller["z"], results)["p_value"].iloc[1], results.pvalues["z"])
