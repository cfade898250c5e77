import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import adjformula as adj
from adjformula.case_level.families.cox.ties import efron_terms
from tests.coverage.survival import fit, simulate
from tests.reference import close
from tests.survival.data import HEART, LUNG, heart, lung


def figures(results, time=12):
    tables = results.effects(), results.survival_at(time), results.compare(simultaneous=False)
    numbers = [table.select_dtypes(float).to_numpy().ravel() for table in tables]
    checks = results.diagnostics().query("code == 'non_proportional'")["statistic"]
    return np.concatenate([results.params, results.bse, *numbers, checks])


def warning(results, code):
    return next((finding for finding in results.warnings if finding.code == code), None)


@pytest.mark.parametrize("options", [{}, {"cluster": "family", "cov_type": "auto"}])
def test_frequency_weights_are_repeated_rows(options):
    data = lung()
    weighted = adj.two_way(LUNG, data, weights="n", weight_type="frequency", **options)
    repeated = adj.two_way(LUNG, data.loc[data.index.repeat(data.n)], **options)
    close(figures(weighted), figures(repeated), 1e-7)
    assert weighted.nobs == repeated.nobs


@given(st.integers(1, 50_000), st.floats(0.001, 1))
def test_long_ties_are_summed_to_rounding(tied, share):
    terms = efron_terms(np.array([tied * 1.0]), np.array([tied * 1.0]))
    exact = (1 - np.arange(tied) / tied * share) ** -2.0
    close(terms.sums((1 - terms.gone * share) ** -2.0), [exact.sum()], 1e-10)


@pytest.mark.parametrize("cov_type", ["classical", "auto"])
def test_the_scale_of_sampling_weights_is_nothing(cov_type):
    options = {"weights": "w", "weight_type": "sampling", "cov_type": cov_type}
    first, second = (adj.two_way(LUNG, lung().eval(f"w = w * {k}"), **options) for k in (1, 1e6))
    close(figures(first), figures(second), 1e-7)


def test_splitting_and_shuffling_rows_changes_nothing():
    data = lung().assign(start=0.0)
    late = data[data.month > 7]
    early = data.assign(month=data.month.clip(upper=7), status=data.status.mask(data.month > 7, 1))
    split = pd.concat([early, late.assign(start=7.0)]).sample(frac=1, random_state=0)
    counting = adj.two_way(LUNG.replace("(month", "(start, month"), split)
    close(figures(counting), figures(adj.two_way(LUNG, data)), 1e-7)


@pytest.mark.parametrize(
    "status, event", [("status", "status = 2"), ("dead", "dead = 1"), ("died", "died = True")]
)
def test_the_status_is_read_as_by_r(status, event):
    data = lung().eval("dead = status - 1").eval("died = status == 2")
    results = adj.two_way(LUNG.replace("status", status), data)
    assert results.standardized()["observed"].sum() == 163
    assert event in str(results.summary())


def test_times_that_differ_by_rounding_are_tied():
    data = lung()
    rough = data.assign(month=data.month * 0.1 + data.age - data.age)
    assert rough.month.nunique() > data.month.nunique()
    close(figures(adj.two_way(LUNG, rough), 1.2), figures(adj.two_way(LUNG, data)), 1e-7)


@pytest.mark.parametrize("levels", [4, 60])
def test_a_further_factor_is_its_dummies(levels):
    random = np.random.default_rng(1)
    data = simulate(random, units=8, cases=200)
    data["g"] = random.integers(levels, size=len(data))
    dummies = pd.get_dummies(data.g, prefix="g", drop_first=True, dtype=float)
    plain = adj.two_way(
        f"Surv(stop, status) ~ x + {' + '.join(dummies)} | unit", data.join(dummies)
    )
    for formula in ("x | unit + g", "x + C(g) | unit"):
        results = adj.two_way(f"Surv(stop, status) ~ {formula}", data)
        close(results.effects(), plain.effects(), 1e-7)
        close(results.survival_at(0.5), plain.survival_at(0.5), 1e-7)
        close(results.predict(data[:9]), plain.predict(data.join(dummies)[:9]), 1e-7)
    close(results.params, plain.params, 1e-7)
    close(results.bse, plain.bse, 1e-7)


def test_a_further_level_without_events_expects_none():
    data = lung()
    data["g"] = np.where((data.status == 1) & (data.family == 0), "safe", data.sex)
    results = adj.two_way("Surv(month, status) ~ age | inst + g", data)
    without = adj.two_way("Surv(month, status) ~ age + sex | inst", data[data.g != "safe"])
    close(results.standardized(), without.standardized(), 1e-7)
    assert warning(results, "boundary_levels")


def test_a_prediction_is_a_hazard_ratio():
    data = lung()
    results = adj.two_way(LUNG, data)
    columns = data[results.params.index]
    risks = np.exp((columns - columns.mean()) @ results.params)
    close(results.predict(data), risks * data.inst.map(results.effects()["estimate"]))


def test_a_unit_without_events_gets_a_one_sided_interval():
    data = lung()
    data.loc[data.inst == 3, "status"] = 1
    results = adj.two_way(LUNG, data)
    row, expected = results.effects().loc[3], results.standardized().loc[3, "expected"]
    assert row["estimate"] == row["lower"] == 0
    assert row["upper"] == pytest.approx(-np.log(0.05) / expected, rel=0.05)
    curve = results.survival_at(12).loc[3]
    assert 0.5 < curve["lower"] < curve["estimate"] == curve["upper"] == 1
    assert warning(results, "boundary_units").units == (3,)


def test_a_unit_that_is_never_at_risk_has_no_estimate():
    data = lung()
    data.loc[data.inst == 33, ["month", "status"]] = 0.5, 1
    results = adj.two_way(LUNG, data)
    assert warning(results, "unrankable").units == (33,)
    assert results.table().loc[33, ["estimate", "rank"]].isna().all()
    others = adj.two_way(LUNG, data[data.inst != 33])
    close(results.effects().drop(33), others.effects(), 1e-6)
    close(results.spread(), others.spread(), 1e-4)


def test_two_units_share_the_events_binomially():
    data = simulate(np.random.default_rng(0), "rare", units=2, cases=600)
    results = adj.two_way("Surv(stop, status) ~ 1 | unit", data)
    counts, upper = results.standardized(), results.effects()["upper"]
    total = counts["observed"].sum()
    law = stats.binom(total, upper * counts["expected"] / total)
    close(law.cdf(counts["observed"]) - law.pmf(counts["observed"]) / 2, [0.025] * 2, 1e-6)
    close(results.compare(simultaneous=False)["upper"], upper - 1, 1e-6)


def test_standard_errors_are_the_jackknifes():
    """With a covariate that mostly varies between units, the slopes' error is the larger part."""
    random = np.random.default_rng(3)
    data = simulate(random, units=3, cases=4000)
    data["x"] = data.unit + random.normal(0, 0.5, len(data))
    formula, groups = "Surv(stop, status) ~ x | unit", random.integers(40, size=len(data))
    left_out = [adj.two_way(formula, data[groups != k]).standardized()["ratio"] for k in range(40)]
    results = adj.two_way(formula, data)
    se = results.effects()["se"]
    close(se, np.std(left_out, axis=0) * 39**0.5, 0.25)
    close(np.diag(results.cov_effects()), se**2)


def test_survival_is_missing_after_a_units_follow_up_and_below_min_cases():
    data = lung()
    table = adj.two_way(LUNG, data, min_cases=6).survival_at(24)
    units = data.groupby("inst").month
    assert table.isna().all(axis=1).equals((units.max() < 24) | (units.size() < 6))
    assert table.dropna().eval("0 < lower < estimate < upper < 1").all()


def test_units_may_be_combinations_and_results_be_pickled():
    results = adj.two_way(HEART.replace("surgery + ", "") + ":surgery", heart(), cluster="id")
    assert results.survival_at(100).index.names == ["centre", "surgery"]
    close(figures(pickle.loads(pickle.dumps(results))), figures(results))


def test_an_extreme_covariate_is_no_monotone_likelihood():
    data = lung()
    last = data[data.status == 1].index[0]
    results = adj.two_way(LUNG, data.assign(age=data.age.mask(data.index == last, -1e6)))
    close(results.params, adj.two_way(LUNG, data.drop(last)).params, 1e-6)


def test_recurrent_events_widen_the_bounds():
    data = simulate(np.random.default_rng(0), "recurrent", units=10)
    clustered, plain = fit(data, "recurrent"), fit(data, "plain", "classical")
    assert clustered.scale > 3
    assert (clustered.effects()["se"] / plain.effects()["se"]).median() > 1.5
    assert "id" in warning(plain, "dependent_cases").message


def test_a_drifting_slope_is_found_and_its_remedy_works():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"unit": np.arange(2000) % 10, "x": random.normal(size=2000)})
    early, late = random.exponential(np.exp(-data.x)), 0.5 + random.exponential(size=2000)
    data = data.assign(start=0.0, stop=np.where(early < 0.5, early, late), status=1)
    finding = warning(adj.two_way("Surv(stop, status) ~ x | unit", data), "non_proportional")
    assert "deviation of x falls" in finding.message
    first = data.assign(stop=data.stop.clip(upper=0.5), status=data.stop < 0.5)
    split = pd.concat([first, data[data.stop > 0.5].assign(start=0.5, status=True)])
    mended = adj.two_way("Surv(start, stop, status) ~ x + I(x * (start > 0)) | unit", split)
    assert warning(mended, "non_proportional") is None


def test_crossing_units_are_found():
    unit = np.arange(2000) % 10
    times = np.random.default_rng(0).weibull(np.where(unit == 4, 2, 1))
    data = pd.DataFrame({"unit": unit, "time": times, "status": 1})
    results = adj.two_way("Surv(time, status) ~ 1 | unit", data)
    assert warning(results, "non_proportional").units == (4,)
