"""New cases against a frozen standard."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import adjformula as adj
from tests.reference import close
from tests.risk_model.data import OUTCOMES, fitted, year

pytestmark = pytest.mark.usefixtures("few_draws")


@pytest.fixture(scope="module")
def deaths(old):
    return adj.two_way("died ~ x + g | unit", old, family="binomial", better="lower").risk_model()


def test_a_difference_and_its_error_are_the_textbooks(old, new):
    units, mean = pd.get_dummies(old.unit, dtype=float), old.x.mean()
    dense = sm.OLS(old.y, np.c_[units, old.x - mean]).fit()
    groups = new.assign(x=new.x - mean).groupby("unit")
    gradients = np.c_[np.tile(units.mean(), (8, 1)), groups.x.mean()]
    residuals = new.y - dense.params.iloc[-1] * new.x
    variance = (residuals - residuals.groupby(new.unit).transform("mean")).var(ddof=8)
    frozen = np.diag(gradients @ dense.cov_params().to_numpy() @ gradients.T)

    results = adj.two_way("y ~ x | unit", old).risk_model().score(new)
    table = results.compare(simultaneous=False)
    close(table["difference"], groups.y.mean() - gradients @ dense.params)
    close(table["se"], np.sqrt(variance / 75 + frozen))
    close(table["upper"] - table["difference"], stats.t.ppf(0.975, 592) * table["se"], 1e-6)
    between = (groups.x.mean() - (new.x - mean).mean()) ** 2 * dense.bse.iloc[-1] ** 2
    close(results.effects()["se"], np.sqrt(variance / 75 + between))
    close(results.params, dense.params[-1:])


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_all_units_can_improve_together(outcome):
    random, size = np.random.default_rng(3), 1500 if outcome == "deaths" else 250
    model = fitted(year(random, outcome, 4, size), outcome).risk_model()
    results = model.score(year(random, outcome, 4, size, effect=-1.5))
    assert set(results.table()["flag"]) == {"better"}
    assert "model_drift" in [finding.code for finding in results.warnings]
    assert "against the standard" in " ".join(str(results.summary()).split())
    if model.family != "gaussian":
        assert (results.standardized()["upper"] < 0.7).all()


def test_expected_counts_are_the_models_and_their_error_widens_the_ratios(deaths, new):
    table = deaths.score(new).standardized()
    close(table["expected"], deaths.predict(new).groupby(new.unit).sum())
    taken_as_exact = adj.two_way(
        "died ~ offset(qlogis(p)) | unit", new.assign(p=deaths.predict(new)), family="binomial"
    ).standardized(rescale=False)
    assert (table["lower"] < taken_as_exact["lower"]).all()
    assert (table["upper"] > taken_as_exact["upper"]).all()
    close(deaths.score(new).calibration()["expected"].sum(), table["expected"].sum())


def test_measurements_have_ratios_of_totals_where_those_mean_something(old, new):
    model = adj.two_way("amount ~ x | unit", old).risk_model()
    table, differences = (
        model.score(new).standardized(),
        model.score(new).compare(None, 0.05, False),
    )
    close(
        table["ratio"],
        new.amount.groupby(new.unit).sum() / model.predict(new).groupby(new.unit).sum(),
    )
    close(
        (table["upper"] - table["ratio"]) * table["expected"] / 75,
        differences.upper - differences.difference,
    )
    for response, message in (("log(amount)", "logarithm"), ("y", "not above 0")):
        with pytest.raises(adj.DataError, match=message):
            adj.two_way(f"{response} ~ x | unit", old).risk_model().score(new).standardized()


def test_a_unit_is_judged_alike_alone_among_others_or_under_a_new_name(deaths, new):
    chosen = new[new.unit == "Hospital 2"]
    alone = deaths.score(chosen.assign(site="New").drop(columns="unit"), unit="site")
    close(alone.standardized().loc["New"], deaths.score(new).standardized().loc["Hospital 2"], 1e-6)
    assert "Of 1 unit" in str(alone.summary())


def test_drift_names_the_covariate_that_acts_differently_and_spares_one_units_slip():
    random = np.random.default_rng(4)
    model = fitted(year(random, "normal", 20, 150), "normal").risk_model()

    def drift(effect):
        found = model.score(year(random, "normal", 20, 150, effect=effect)).warnings
        return " ".join(finding.message for finding in found if finding.code == "model_drift")

    assert "coefficient of g[T.c] is now higher" in drift(lambda d: 0.5 * (d.g == "c") - 0.5 / 3)
    assert drift(lambda d: 1.0 * (d.unit == 3)) == ""


def test_faults_in_the_new_cases_are_named(deaths, new):
    with pytest.raises(adj.DataError, match="g has the level 'd'"):
        deaths.score(new.assign(g=new.g.replace("c", "d")))
    deaths.score(new.assign(g=new.g.replace("c", "d")), subset="g != 'd'")
    for column, message in (("x", "lacks the column 'x'"), ("unit", "old fit's unit")):
        with pytest.raises(adj.DataError, match=message):
            deaths.score(new.drop(columns=column))
    with pytest.raises(TypeError, match="no option 'family'"):
        deaths.score(new, family="poisson")
    results = deaths.score(new.assign(x=new.x.mask(new.index < 3)))
    (dropped,) = (finding for finding in results.warnings if finding.code == "rows_dropped")
    assert "3 missing a value (x)" in dropped.message
    assert results.fittedvalues.index.equals(new.index[3:])


def test_the_event_stays_what_it_was(old, new):
    def with_text(data):
        return data.assign(fate=np.where(data.died, "dead", "alive"), code=data.status + 1)

    model = adj.two_way("fate ~ x | unit", with_text(old), family="binomial").risk_model()
    turned = with_text(new).astype({"fate": pd.CategoricalDtype(["dead", "alive"])})
    assert model.score(turned).standardized()["observed"].sum() == new.died.sum()
    with pytest.raises(adj.DataError, match="event is fate = dead"):
        model.score(with_text(new).replace("dead", "Dead"))
    model = adj.two_way("Surv(t, code) ~ x | unit", with_text(old), better="lower").risk_model()
    assert model.monitor(new.assign(code=1)[:20], time="day").table()["observed"].sum() == 0


def test_frequency_weights_give_the_figures_of_repeated_rows(old, new):
    def table(change, **options):
        fit = adj.two_way("n ~ x | unit", change(old), family="poisson", **options)
        return fit.risk_model().score(change(new)).compare().drop(columns="flag")

    weighted = table(lambda data: data, weights="w", weight_type="frequency")
    close(weighted, table(lambda data: data.loc[data.index.repeat(data.w)]), 1e-5)


@pytest.mark.parametrize(
    "options", [{"cluster": "pair"}, {"weights": "z", "weight_type": "sampling"}]
)
def test_dependent_or_sampled_survival_times_get_about_the_fits_own_widths(options, old):
    fit = adj.two_way("Surv(t, status) ~ x | unit", old, better="lower", **options)
    own, frozen = (
        np.log(t.upper / t.lower)
        for t in (r.standardized() for r in (fit, fit.risk_model().score(old)))
    )
    assert (frozen / own).between(1, 1.3).all()


def test_an_outside_risk_score_is_recalibrated_or_taken_as_it_is(old, new):
    def scored(data):
        return data.assign(p=special.expit(0.4 * data.x - 2))

    model = adj.two_way(
        "died ~ offset(qlogis(p)) | unit", scored(old), family="binomial"
    ).risk_model()
    shifts = special.logit(model.predict(scored(new))) - special.logit(scored(new).p)
    close(shifts, np.full(len(new), shifts[0]))
    close(model.predict(scored(old)).sum(), old.died.sum())


def test_the_results_pickle_report_and_refuse_what_needs_a_fit(deaths, new, tmp_path):
    results = deaths.score(new, min_cases=5)
    assert isinstance(results, adj.TwoWayResults)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results)).table(), results.table())
    assert "frozen" in results.report(tmp_path / "report.html").read_text("utf-8")
    assert "Hospital 2" not in str(results.summary(unit="Hospital 1"))
    close(results.predict(new), results.fittedvalues)
    for name in ("update", "drop1", "explain", "risk_model", "wild_bootstrap"):
        with pytest.raises(adj.DataError, match="frozen"):
            getattr(results, name)()
