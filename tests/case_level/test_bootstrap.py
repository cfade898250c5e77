import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import adjformula as adj
from adjformula.case_level.covariance import replicates, resampling
from tests import simulate
from tests.reference import close


def replicate_errors(results, how, reps, seed):
    """Cases by replicates, in the data's order: each new error over its case's corrected one."""
    sandwich = results._fit.model.covariance
    resampler = resampling.Wild(sandwich.correction, sandwich.unit_variance, how)
    ordered = replicates.in_order(sandwich.residuals.cases.parts)
    replicator = replicates.Replicator(resampler, None, ordered)
    errors = np.empty((len(ordered.block), reps))
    errors[ordered.block.positions] = (
        np.vstack(list(replicator.new_errors(seed, slice(0, reps)))) / replicator.patterns.T
    )
    return errors


@pytest.mark.parametrize("how", resampling.MULTIPLIERS)
@pytest.mark.parametrize(
    ("sizes", "weights"),
    [((25, 700, 40, 30, 60), None), ((30, 22, 45), "w")],
    ids=["plain", "weighted"],
)
def test_equals_refitting_every_replicate(how, sizes, weights):
    data, units = simulate.cases(sizes), len(sizes)
    results = adj.two_way("y ~ x + z | unit", data, weights=weights).wild_bootstrap(99, how, 7)
    w = data[weights].to_numpy() if weights else np.ones(len(data))
    design = simulate.dummy_design(data, weights=w) * np.sqrt(w)[:, None]
    fit = sm.OLS(data.y * np.sqrt(w), design).fit()
    spread = fit.resid.to_numpy() / np.sqrt(1 - fit.get_influence().hat_matrix_diag)
    t, se = [], fit.HC2_se[:units].to_numpy()
    for multipliers in replicate_errors(results, how, 99, 7).T:
        again = sm.OLS(fit.fittedvalues + spread * multipliers, design).fit()
        t.append(((again.params - fit.params) / again.HC2_se)[:units])

    draws, model = results._fit.model.replicates, results._fit.model.error_model
    envelope = model.own + (model.shared**2).sum(axis=0)
    np.testing.assert_allclose(
        draws.errors * model.scale / np.sqrt(draws.ratios * envelope), t, atol=1e-5
    )
    effects = results.effects()
    close(effects["se"], se)
    close(effects["upper"] - effects["estimate"], np.sort(np.abs(t), axis=0)[-5] * se, 1e-5)


@pytest.mark.parametrize(
    ("name", "skewness", "values"),
    [("rademacher", 0, 2), ("mammen", 1, 2), ("webb", 0, 6), ("normal", 0, 400_000)],
)
def test_multipliers_have_their_moments(name, skewness, values):
    draws = resampling.MULTIPLIERS[name](np.random.default_rng(0), (1000, 400)).ravel()
    moments = [draws.mean(), draws.var(), stats.skew(draws.astype(float))]
    np.testing.assert_allclose(moments, [0, 1, skewness], atol=0.012)
    assert len(np.unique(draws)) == values


@pytest.mark.parametrize("method", ["wild_bootstrap", "residual_bootstrap"])
def test_row_order_and_the_outcomes_scale_change_nothing(method):
    def bounds(data):
        results = getattr(adj.two_way("y ~ x + z | unit", data), method)(299)
        return results.effects(simultaneous=True)[["lower", "upper"]]

    data = simulate.cases()
    close(bounds(data.sample(frac=1, random_state=1)), bounds(data), 1e-5)
    close(bounds(data.assign(y=data.y * 1e-30)) * 1e30, bounds(data), 1e-5)


def test_no_cases_by_replicates_array_is_formed(monkeypatch):
    monkeypatch.setenv("ADJFORMULA_THREADS", "1")
    fit = adj.two_way("y ~ x | unit", simulate.cases([2500] * 20))
    tracemalloc.start()
    try:
        fit.wild_bootstrap(999)
        assert tracemalloc.get_traced_memory()[1] < 50_000 * 999  # under a byte for each
    finally:
        tracemalloc.stop()


def test_the_residual_bootstrap_needs_a_pool():
    with pytest.raises(adj.DataError, match="at least 30 cases"):
        adj.two_way("y ~ x | unit", simulate.cases([3] * 20)).residual_bootstrap()
