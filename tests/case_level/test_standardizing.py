"""standardized and calibration."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats
from scipy.optimize import approx_fprime, brentq

import adjformula as adj
from adjformula.case_level.analyses import calibration
from adjformula.case_level.cases import memory
from tests import simulate
from tests.case_level.test_between_units import mean_of
from tests.coverage.analyses import RiskRatios
from tests.reference import close


def risky(sizes, seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"unit": np.repeat(np.arange(len(sizes)), sizes)})
    data["risk"] = random.normal(-1, 2.5, len(data))
    return data.assign(y=(random.logistic(size=len(data)) < data.risk).astype(int))


def exact_law(risks):
    law = np.ones(1)
    for risk in risks:
        law = np.convolve(law, [1 - risk, risk])
    return law


@pytest.mark.parametrize(("method", "half"), [("mid-p", 0.5), ("exact", 1)])
def test_limits_solve_the_poisson_binomial_equations(method, half):
    data = risky([8, 8, 15, 40, 150])
    data.loc[data.unit == 0, "y"] = 0
    results = adj.two_way("y ~ offset(risk) | unit", data, family="binomial")
    table = results.standardized(method=method, rescale=False)
    close(table["expected"], special.expit(data.risk).groupby(data.unit).sum())
    assert table["lower"][0] == 0
    for unit, row in table.iterrows():
        risk, seen = data.risk[data.unit == unit].to_numpy(), int(row.observed)
        for end in ["upper", "lower"][: 1 + (seen > 0)]:
            mean = row[end] * row.expected
            shift = brentq(lambda s, r=risk, m=mean: special.expit(r + s).sum() - m, -30, 30)
            law = exact_law(special.expit(risk + shift))
            beyond = law[:seen] if end == "upper" else law[seen + 1 :]
            assert beyond.sum() + half * law[seen] == pytest.approx(0.025, rel=0.06)


def test_the_error_of_the_expected_count_is_the_delta_methods():
    data = simulate.cases([2000] * 5, spread=0.3)
    data["z"] = data.unit + data.z / 2
    design = simulate.dummy_design(data)
    dense = sm.GLM(data["count"], design, sm.families.Poisson()).fit()

    def log_ratios(params):
        means, risks = np.exp(design @ params), np.exp(design[:, 5:] @ params[5:])
        return np.log((means / means.sum()) @ design[:, :5] / (risks / risks.sum() @ design[:, :5]))

    gradient = approx_fprime(dense.params.to_numpy(), log_ratios)
    se = np.sqrt(np.diag(gradient @ dense.cov_params().to_numpy() @ gradient.T))
    table = adj.two_way("count ~ x + z | unit", data, family="poisson").standardized()
    close(np.log(table["upper"] / table["lower"]), 2 * 1.96 * se, 0.02)
    assert se[0] > 1.5 / np.sqrt(table["observed"][0])


def test_a_strong_risk_model_leaves_the_stated_share_of_alarms():
    assert 0.935 < mean_of(RiskRatios(40, 100, 3), 25)["coverage"] < 0.965


def test_an_outside_standard_is_taken_as_it_is():
    data = pd.DataFrame({"unit": list("abc"), "e": [50, 100, 200], "y": [75, 150, 300]})
    results = adj.two_way("y ~ offset(log(e)) | unit", data, family="poisson")
    close(results.standardized()["ratio"], [1, 1, 1])
    table = results.standardized(method="exact", rescale=False)
    close(table["ratio"], [1.5] * 3)
    close(table["lower"], stats.gamma.ppf(0.025, data.y) / data.e)
    with pytest.raises(adj.DataError, match="no such offset"):
        adj.two_way("y ~ 1 | unit", data, family="poisson").standardized(rescale=False)


def test_calibration_is_that_of_the_risk_model_without_the_units():
    data = simulate.cases([83] * 7)
    results = adj.two_way("event ~ x + z | unit", data, family="binomial")
    offset, y = data[["x", "z"]] @ results.params, data.event
    risk = sm.GLM(y, np.ones(len(y)), sm.families.Binomial(), offset).fit(tol=1e-13).fittedvalues
    table, tenths = results.calibration(), pd.qcut(risk, 10, labels=False)
    assert list(table) == ["cases", "observed", "expected"]
    close(table, pd.DataFrame({"n": 1, "y": y, "risk": risk}).groupby(tenths).sum(), 1e-7)
    pairs = stats.mannwhitneyu(risk[y == 1], risk[y == 0]).statistic
    close(table.attrs["c_statistic"], pairs / y.sum() / (1 - y).sum())
    close(table.attrs["brier"], np.mean((y - risk) ** 2))
    with pytest.raises(adj.DataError, match="binomial"):
        adj.two_way("count ~ x | unit", data, family="poisson").calibration()


def test_counts_are_calibrated_as_their_trials_are(medpar):
    counts = medpar.groupby(["provnum", "age80", "type"]).died.agg(["sum", "size"]).reset_index()
    terms = "age80 + factor(type) | provnum"
    rows = adj.two_way(f"died ~ {terms}", medpar, family="binomial").calibration()
    pooled = adj.two_way(f"cbind(sum, size - sum) ~ {terms}", counts, family="binomial")
    close(pooled.calibration(), rows, 1e-6)
    close(list(pooled.calibration().attrs.values()), list(rows.attrs.values()), 1e-6)


def test_binned_risks_do_not_depend_on_the_blocks(monkeypatch):
    def table():
        return adj.two_way("y ~ risk | unit", risky([1000] * 4), family="binomial").calibration()

    exact = table()
    monkeypatch.setattr(calibration, "_MOST_BINS", 256)
    whole = table()
    monkeypatch.setattr(memory, "_LEAST_BLOCK", 200)
    close(table(), whole)
    assert 0 < abs(whole.attrs["c_statistic"] - exact.attrs["c_statistic"]) < 2e-4
