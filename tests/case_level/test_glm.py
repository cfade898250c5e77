import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import adjformula as adj
from adjformula.case_level.families.glm import newton
from tests import simulate
from tests.reference import close, from_r

DEATHS = "died ~ age80 + factor(type) | provnum"
STAYS = "los ~ age80 + factor(type) + offset(log(w)) | provnum"
DATA = simulate.cases([30, 50, 40, 25, 60])
RESPONSES = {"binomial": "event", "poisson": "count"}


def fit(family, terms="x + z", data=DATA, **arguments):
    return adj.two_way(f"{RESPONSES[family]} ~ {terms} | unit", data, family=family, **arguments)


@pytest.mark.parametrize("name", ["binomial", "poisson", "quasi"])
def test_equals_rs_glm(medpar, name):
    if name == "binomial":
        mixed = medpar[medpar.groupby("provnum").died.transform("nunique") == 2]
        results = adj.two_way(DEATHS, mixed, family=name)
    else:
        cov_type = "quasi" if name == "quasi" else "classical"
        results = adj.two_way(STAYS, medpar, family="poisson", cov_type=cov_type)
    r, effects = from_r("glm")[name], results.effects()
    close(results.params, r["params"], 1e-6)
    close(results.bse, r["bse"], 1e-6)
    close(effects["estimate"], r["rates"], 1e-6)
    close(effects["se"], r["se"], 1e-6)
    close(results.fittedvalues, r["fitted"], 1e-6)
    close(results.leverage, r["leverage"], 1e-6)
    close(results.scale, r["dispersion"], 1e-6)


@pytest.mark.parametrize("family", RESPONSES)
def test_the_link_scale_and_expected_counts_equal_statsmodels(family):
    law = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}[family]
    outcome, design = DATA[RESPONSES[family]], simulate.dummy_design(DATA)
    dense, results = sm.GLM(outcome, design, law).fit(tol=1e-13), fit(family)
    link = results.effects(scale="link")
    close(link["estimate"], dense.params[:5], 1e-6)
    close(link["se"], dense.bse[:5], 1e-6)
    close(results.predict(DATA), dense.fittedvalues, 1e-6)
    risk = design[:, 5:] @ dense.params[5:]
    common = sm.GLM(outcome, np.ones(len(risk)), law, offset=risk).fit(tol=1e-13).fittedvalues
    close(results.standardized()["expected"], common.groupby(DATA.unit).sum(), 1e-6)


def test_bounds_solve_the_exact_and_mid_p_equations():
    for family in RESPONSES:
        results = fit(family, "1")
        table, effects = results.standardized(0.1), results.effects(0.1)
        exact, n, seen = results.standardized(0.1, "exact"), effects["cases"], table["observed"]
        assert list(table) == ["observed", "expected", "ratio", "lower", "upper"]

        def law(ratio, family=family, n=n, expected=table["expected"]):
            mean = ratio * expected
            return stats.poisson(mean) if family == "poisson" else stats.binom(n, mean / n)

        low, high = law(table["lower"]), law(table["upper"])
        close(low.sf(seen) + low.pmf(seen) / 2, [0.05] * 5)
        close(high.cdf(seen) - high.pmf(seen) / 2, [0.05] * 5)
        close(law(exact["lower"]).sf(seen - 1), [0.05] * 5)
        close(law(exact["upper"]).cdf(seen), [0.05] * 5)
        close(effects["upper"], table["upper"] * table["expected"] / n, 1e-6)


def test_hospitals_with_one_outcome_stay_with_one_sided_intervals(medpar):
    results = adj.two_way(DEATHS, medpar, family="binomial", better="lower")
    table = results.table()
    none, every = table[table["raw_mean"] == 0], table[table["raw_mean"] == 1]
    assert (len(table), len(none) + len(every)) == (54, 6)
    assert (none[["estimate", "lower"]] == 0).all(axis=None)
    assert (every[["estimate", "upper"]] == 1).all(axis=None)
    assert (table["upper"] - table["lower"]).between(0.1, 0.99).all()
    assert table[["lower", "upper"]].stack().between(0, 1).all()
    assert set(simulate.finding(results, "boundary_units").units) == {*none.index, *every.index}
    assert results.shrink()["shrunk"].between(0.2, 0.5).all()
    assert np.isfinite(results.pairwise().iloc[:, :5]).all(axis=None)
    close(results.params, from_r("glm")["binomial"]["params"], 1e-6)


@pytest.mark.parametrize(
    ("response", "event"),
    [
        (DATA.event == 1, "event = True"),
        (DATA.event.map({0: "no", 1: "yes"}), "event = yes"),
        (pd.Categorical.from_codes(DATA.event, ["survived", "died"]), "event = died"),
    ],
)
def test_the_response_may_be_logical_or_a_category(response, event):
    results = fit("binomial", data=DATA.assign(event=response))
    close(results.effects(), fit("binomial").effects())
    assert f"the event is {event}" in results.summary().as_text()


def test_grouped_trials_equal_single_cases():
    groups = DATA.groupby(["unit", "g"]).event.agg(["sum", "size"]).reset_index()
    grouped = adj.two_way("sum / size ~ g | unit", groups, family="binomial", weights="size")
    close(grouped.effects(), fit("binomial", "g").effects(), 1e-6)


@given(st.sampled_from(sorted(RESPONSES)), st.floats(-1e6, 1e6))
def test_shifting_a_covariate_moves_nothing(family, shift):
    moved = fit(family, data=DATA.assign(x=DATA.x + shift))
    for scale in ("response", "link"):
        close(moved.effects(scale=scale), fit(family).effects(scale=scale), 1e-6)


@pytest.mark.parametrize(
    ("family", "marker"),
    [
        ("binomial", DATA.event + DATA.z / 100),
        ("binomial", (DATA.event == 1) & (DATA.z > 1)),
        ("poisson", (DATA["count"] == 0) & (DATA.z > 0)),
    ],
)
def test_separation_is_reported_by_name(family, marker):
    with pytest.raises(adj.DataError, match="Separation by marker"):
        fit(family, "x + marker", DATA.assign(marker=marker))


def test_non_convergence_is_reported(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 2)
    with pytest.raises(adj.DataError, match="did not converge.*x"):
        fit("binomial")


def test_slopes_inflated_by_small_units_get_a_warning_of_the_right_size():
    results = fit("binomial", "x", simulate.cases([5] * 4000))
    assert "about 25% too large" in simulate.finding(results, "biased_slopes").message
    assert results.params["x"] / 0.5 == pytest.approx(1.25, abs=0.1)
    assert "biased_slopes" not in simulate.codes(fit("binomial"))


def test_overdispersion_gets_a_warning_and_a_remedy():
    noisy = DATA.assign(count=np.random.default_rng(0).negative_binomial(1, 0.2, len(DATA)))
    assert (
        "cov_type='quasi'" in simulate.finding(fit("poisson", data=noisy), "overdispersed").message
    )
    assert "overdispersed" not in simulate.codes(fit("poisson", data=noisy, cov_type="quasi"))
    assert "overdispersed" not in simulate.codes(fit("poisson"))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: fit("binomial").wild_bootstrap(), "not valid for family='binomial'"),
        (lambda: fit("poisson").residual_bootstrap(), "not valid for family='poisson'"),
        (lambda: fit("binomial", data=DATA.assign(event=DATA.unit % 2)), "cannot be estimated"),
        (lambda: fit("poisson", cov_type="HC2"), "quasi"),
        (lambda: fit("binomial", data=DATA.assign(event=DATA.event + 1)), "must be 0 or 1"),
        (lambda: fit("binomial", data=DATA.assign(event=DATA.g)), "two levels"),
        (lambda: fit("poisson", data=DATA.assign(count=DATA.w)), "must be a count"),
        (lambda: adj.two_way("y ~ x | unit", DATA).standardized(), "counts events"),
    ],
)
def test_what_does_not_apply_is_refused(ask, message):
    with pytest.raises(adj.DataError, match=message):
        ask()
