"""predict(units=False), and the risk model that gives the same without the cases."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import adjformula as adj
from adjformula.risk_model.model import standard_of
from adjformula.value_labels import labelled
from tests.partitions.common import on_dask
from tests.reference import close

CUTOFF, KNOTS = 2.5, np.array([-0.5, 0.5])
FITS = {
    "y ~ ns(x, knots = KNOTS) + g * z + I(z > CUTOFF) + bs(w + z, 4) | unit": {},
    "y ~ poly(x, z, degree = 2) + grade + flag + month(seen) + C(k, contr.sum) | unit": {},
    "y ~ quadratic(x, z) + interaction(g, k) + I(seen - min(seen)) | unit": {"weights": "w"},
    "y ~ cut(z, c(-Inf, median(z), Inf)) + relevel(g, 'b') + i(k, x) + np.log(z) | unit": {},
    "I(y + x^2 + x * (g == 'c')) ~ x + g | unit": {"flexible": True},
    "died ~ scale(x) + factor(k, labels = c('p', 'q', 'r')) | unit + g": {"family": "binomial"},
    "cbind(died, w) ~ I(x - mean(x)) + as.numeric(grade) + I(k %in% 1:2) | unit": {},
    "n ~ x + offset(log(z)) | unit + drg": {"family": "poisson"},
    "n ~ x | unit + g:k": {"family": "negbin"},
    "amount ~ x + factor(drg) | unit": {"family": "gamma"},
    "Surv(t, status) ~ x + offset(z / 10) + strata(g) | unit + k": {},
    "y ~ 1 | unit": {},
}


def reloaded(model, folder):
    return adj.RiskModel.load(model.save(folder / "model.json"))


@pytest.mark.parametrize("formula", FITS)
def test_a_loaded_model_predicts_as_the_fit_does_in_an_average_unit(formula, old, new, tmp_path):
    fit = adj.two_way(formula, old, **FITS[formula])
    assert ("bend(" in fit.formula) == ("flexible" in FITS[formula])
    model = reloaded(fit.risk_model(keep=["drg"] * ("drg" in formula)), tmp_path)
    cases = new.drop(columns="unit").assign(x=new.x.mask(new.index == 3))
    close(model.predict(cases), fit.predict(cases, units=False), 1e-12)
    assert model.predict(cases).isna().sum() == ("x" in formula)
    assert "Hospital" not in (tmp_path / "model.json").read_text("utf-8")
    if model.family != "cox":
        weights = old.w if "weights" in FITS[formula] else 1
        weights = old.died + old.w if "cbind" in formula else weights
        observed = (weights * (fit.fittedvalues + fit.resid)).sum()
        close((weights * model.predict(old)).sum(), observed)


def test_no_patient_gets_a_risk_of_zero_from_a_hospital_without_deaths(medpar):
    formula, half = "died ~ age80 + factor(type) | provnum", medpar.iloc[1::2]
    fit = adj.two_way(formula, medpar.iloc[::2], family="binomial")
    assert fit.predict(half.assign(provnum="new"), units=False).between(0.2, 0.8).all()
    by_unit = fit.predict(medpar.iloc[::2], units=False).groupby(medpar.provnum).sum()
    close(by_unit, fit.standardized()["expected"])


def test_the_covariance_is_that_of_least_squares_with_dummies(old):
    model = adj.two_way("y ~ x | unit + drg", old).risk_model(keep="drg")
    units = pd.get_dummies(old.unit, dtype=float)
    others = np.c_[old.x, pd.get_dummies(old.drg, drop_first=True, dtype=float)]
    dense = sm.OLS(old.y, np.c_[units, others - others.mean(axis=0)]).fit()
    to_ours = np.vstack([np.r_[units.mean(), np.zeros(45)], np.eye(53)[8:]])
    expected, actual = to_ours @ dense.cov_params() @ to_ours.T, standard_of(model).covariance
    close(model.params, dense.params[8:])
    close(actual[1:, 1:], expected.to_numpy()[1:, 1:], 1e-2)
    close(actual[0, 0], expected.to_numpy()[0, 0], 1e-2)


def test_a_fit_on_dask_gives_the_model_of_the_fit_in_memory(old):
    formula = "died ~ ns(x, 3) + factor(k) + cut(z, c(0, mean(z), 99)) | unit + g"
    here, there = (
        adj.two_way(formula, d, family="binomial").risk_model()
        for d in (old, on_dask(old, (0, 250)))
    )
    close(there.predict(on_dask(old, (0, 250))).compute(), here.predict(old), 1e-7)
    close(standard_of(there).covariance, standard_of(here).covariance, 1e-5)


def test_value_labels_keep_their_codes(old, tmp_path):
    data = old.assign(kind=labelled(old.k * 10, {10: "elective", 20: "urgent", 30: "emergency"}))
    fit = adj.two_way("y ~ x:I(kind > 15) + as.numeric(factor(kind)) | unit", data)
    close(reloaded(fit.risk_model(), tmp_path).predict(data), fit.predict(data, units=False), 1e-12)


def test_the_file_holds_no_time_of_an_event_and_no_subset(old, tmp_path):
    fit = adj.two_way("Surv(t, status) ~ x | unit", old, subset="unit != 'Hospital 7'")
    text = fit.risk_model().save(tmp_path / "model.json").read_text("utf-8")
    numbers = np.array(re.findall(r"(?<=[ \[])-?[0-9]+\.[0-9]+", text), float)
    assert "Hospital" not in text
    assert np.abs(numbers[:, None] - np.r_[old.t, old.x]).min() > 1e-9
    (curve,), used = json.loads(text)["baseline"]["curves"], old[old.unit != "Hospital 7"]
    assert np.histogram(used.t[used.status == 1], curve["times"])[0].min() >= 10
    assert len(pickle.dumps(fit.risk_model())) < len(text) + 200


@pytest.mark.parametrize("times", ["t", "floor(t / 40)", "ceiling(t / 40)", "t / 3, t"])
def test_the_baseline_expects_of_the_old_cases_what_the_fit_does(times, old):
    fit = adj.two_way(f"Surv({times}, status) ~ x | unit", old, better="lower")
    frozen = fit.risk_model().score(old).standardized()
    close(frozen["expected"].sum(), frozen["observed"].sum())
    close(frozen["ratio"], fit.standardized()["ratio"], 0.08)


def double(x):
    return 2 * x


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ double(x) | unit", {}, "compute it as a column"),
        ("y ~ x.abs() | unit", {}, r"Python's \.abs"),
        ("double(y) ~ x | unit", {}, "compute it as a column"),
        ("scale(y) ~ x | unit", {}, "learns from the data"),
        ("y ~ x | unit + drg", {}, r"single people.*cluster='drg'.*keep=\['drg'\]"),
        ("y ~ x + as.numeric(factor(pair)) | unit", {}, "single people"),
        ("y ~ x | unit + k", {"cluster": "k"}, "single people"),
        ("y ~ x:unit | unit", {}, "holds no unit"),
        ("y ~ x | unit + wing", {}, "no one average unit"),
        ("died ~ x | unit + spared", {"family": "binomial"}, "certainty.*firth=True"),
        ("y ~ x | unit", {"reliability": {"x": 0.8}}, "measured with error"),
    ],
)
def test_what_cannot_be_shared_is_refused_with_a_way_out(formula, options, message, old):
    wing = (old.unit > "Hospital 3") * 10 + old.k
    data = old.assign(wing=wing, spared=np.where((old.died == 0) & (old.k == 1), "yes", old.g))
    with pytest.raises(adj.AdjformulaError, match=message):
        adj.two_way(formula, data, **options).risk_model()


def test_a_column_that_the_fit_could_not_tell_warns_when_new_cases_need_it(old, new):
    with pytest.warns(adj.AdjustmentWarning, match="aliased_term"):
        model = adj.two_way("y ~ g * flag | unit", old[(old.g != "c") | ~old.flag]).risk_model()
    model.predict(new[new.g != "c"])
    with pytest.warns(adj.AdjustmentWarning, match=r"effect of g\[T.c\]:flag"):
        model.predict(new)
