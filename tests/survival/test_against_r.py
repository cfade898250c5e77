import numpy as np
import pytest

import adjformula as adj
from tests.reference import close, from_r
from tests.survival.data import HEART, LUNG, heart, lung

R = from_r("survival")
# R finds the frailty's variance by a search on the likelihood, which gives half the digits.
FRAILTY = 1e-6
FITS = {
    "days": (LUNG.replace("month", "time"), lung, {}),
    "months": (LUNG, lung, {}),
    "offset": (LUNG.replace("ph.ecog", "offset(ph.ecog / 2)"), lung, {}),
    "weights": (LUNG, lung, {"weights": "n"}),
    "repeated": (LUNG, lung, {"weights": "n", "weight_type": "frequency"}),
    "families": (LUNG, lung, {"cluster": "family"}),
    "heart": (HEART, heart, {}),
    "patients": (HEART, heart, {"cluster": "id"}),
}


def fitted(name):
    formula, data, options = FITS[name]
    return adj.two_way(formula, data(), **options)


@pytest.mark.parametrize("name", FITS)
def test_both_stages_equal_coxph(name):
    results, expected = fitted(name), R[name]
    close(results.params, expected["params"])
    close(results.bse, expected["bse"])
    counts = results.standardized()
    close(counts["observed"], expected["observed"])
    close(results.effects()["estimate"], counts["observed"] / counts["expected"])
    if name != "families":  # coxph's frailty knows no design effect
        close(counts["expected"], expected["expected"], FRAILTY)


@pytest.mark.parametrize("name", sorted(set(FITS) - {"repeated"}))
def test_residuals_are_the_martingales(name):
    results, data = fitted(name), FITS[name][1]()
    close(results.resid[:40], R[name]["resid"])
    events = data.event if "event" in data else data.status - 1
    np.testing.assert_allclose(results.resid + results.fittedvalues, events, atol=1e-12)


@pytest.mark.parametrize("name", ["days", "months", "offset", "weights", "repeated", "heart"])
def test_proportional_hazards_are_tested_as_by_cox_zph(name):
    results = fitted(name)
    names = [f"proportional {column}" for column in results.params.index]
    close(results.diagnostics().loc[names, "statistic"], R[name]["zph"], 1e-7)


@pytest.mark.parametrize(
    "name, times", [("days", [100, 365, 800]), ("months", [3, 12, 27]), ("heart", [30, 300])]
)
def test_survival_is_the_mean_of_survfits_curves(name, times):
    results = fitted(name)
    ours = np.transpose([results.survival_at(t)["estimate"] for t in times])
    close(ours, R[name]["survival"], 1e-7)


def test_sampling_weights_equal_svycoxph():
    results = adj.two_way(LUNG, lung(), weights="w", weight_type="sampling")
    close(results.params, R["survey"]["params"])
    close(results.bse, R["survey"]["bse"])


def test_the_raw_mean_is_the_ratio_without_covariates():
    counts = R["unadjusted"]
    expected = np.divide(counts["observed"], counts["expected"])
    close(fitted("weights").effects()["raw_mean"], expected, FRAILTY)


def test_the_raw_mean_is_the_log_rank_ratio_where_units_are_alike():
    close(fitted("days").effects()["raw_mean"], R["log_rank"])
