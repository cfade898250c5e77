"""A unit's ratio must not depend on how long, or when, it was followed."""

import numpy as np
import pandas as pd

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.coverage.meetings import two_years
from tests.reference import close


def staggered(random, cases=150):
    """Each unit is at risk in a window of time that overlaps only its neighbours'."""
    unit = np.repeat(np.arange(8), cases)
    x = random.normal(unit / 4)
    hazards = np.exp(np.where(unit % 2, 0.7, -0.7) + 0.3 * x - 1)
    start = unit + random.uniform(0, 0.5, len(unit))
    waits = random.exponential(1 / hazards)
    stop = start + waits.clip(max=1.5)
    return pd.DataFrame({"unit": unit, "x": x, "start": start, "stop": stop, "e": waits < 1.5})


@few_draws()
def test_a_shorter_follow_up_is_no_change():
    results = adj.two_way(
        "Surv(t, e) ~ 1 | h:year", two_years(np.random.default_rng(1), 2000), better="lower"
    )
    assert (results.changes()["flag"] == "unclear").all()
    logs = np.log(results.effects()["estimate"].to_numpy()).reshape(10, 2, 2).mean(axis=0)
    np.testing.assert_allclose(logs[1] - logs[0], 1.7, atol=0.04)
    np.testing.assert_allclose(logs[:, 1], logs[:, 0], atol=0.04)
    close(results.effects()["raw_mean"], results.effects()["estimate"])
    counts = results.standardized()
    close(counts["expected"].sum(), counts["observed"].sum())


def test_units_at_risk_at_different_times_get_the_errors_of_dummies():
    from statsmodels.duration.hazard_regression import PHReg

    data = staggered(np.random.default_rng(0), 400)
    results = adj.two_way("Surv(start, stop, e) ~ 1 | unit", data)
    dummies = pd.get_dummies(data.unit, drop_first=True, dtype=float)
    other = PHReg(data.stop, dummies, data.e, entry=data.start).fit()
    ratios = results.effects()["estimate"].to_numpy()
    contrasts = np.diff(np.eye(8), axis=0, n=1).cumsum(axis=0) / ratios
    se = np.sqrt(np.diag(contrasts @ results.cov_effects().to_numpy() @ contrasts.T))
    np.testing.assert_allclose(se, other.bse, rtol=0.2)
    assert (np.abs(np.log(ratios[1:] / ratios[0]) - other.params) < other.bse).all()


def test_periods_on_the_calendar_cannot_be_compared():
    data = two_years(np.random.default_rng(0), 30).eval("start = 5 * year").eval("stop = start + t")
    results = adj.two_way("Surv(start, stop, e) ~ 1 | h:year", data)
    assert [finding.code for finding in results.warnings if finding.voids] == ["disconnected"]
    mended = adj.two_way("Surv(t, e) ~ 1 | h:year", data)
    assert not any(finding.voids for finding in mended.warnings)
