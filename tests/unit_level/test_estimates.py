"""Outcomes that are estimates, as after adjust_units."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adjformula as adj
from adjformula.unit_level.fitting import adjust_estimates
from tests import simulate
from tests.reference import close

UNITS = simulate.units(40).set_index("name")
OWN = 1 / np.random.default_rng(0).uniform(0.5, 8, 40)
SHARED = np.random.default_rng(1).normal(0, 0.3, (2, 40))
DESIGN = adj.build_design("~ x + g", UNITS).X.to_numpy()
MAKER = np.eye(40) - DESIGN @ np.linalg.pinv(DESIGN)


def errors(random, reps):
    return random.normal(size=(reps, 40)) * np.sqrt(OWN) + random.normal(size=(reps, 2)) @ SHARED


def fitted(estimates, own=OWN, shared=SHARED):
    return adjust_estimates("y ~ x + g", UNITS.assign(y=estimates), own=own, shared=shared)


@pytest.mark.parametrize("spread", [0, 1])
def test_the_bounds_hold_for_all_units_at_once(spread):
    random, held, ranks_held = np.random.default_rng(2), [], []
    for error in errors(random, 150):
        truth = MAKER @ random.normal(size=40) * (spread or 1e-9)
        table, ranks = fitted(truth + error).sensitivity(0, alpha=0.2), stats.rankdata(-truth)
        held.append(((table["lower"] <= truth) & (truth <= table["upper"])).all())
        ranks_held.append(((table["rank_lower"] <= ranks) & (ranks <= table["rank_upper"])).all())
    assert 0.74 < np.mean(held) < 0.9
    assert np.mean(ranks_held) >= 0.8


def test_ranking_errors_match_a_dense_simulation():
    random = np.random.default_rng(3)
    estimates = random.normal(size=40) + errors(random, 1)[0]
    results = fitted(estimates)
    truth = random.normal(0, results._description.true_spread, (20_000, 40))
    residuals = (truth + errors(random, 20_000)) @ MAKER
    gaps = stats.rankdata(residuals, axis=1) - stats.rankdata(truth, axis=1)
    expected = np.sqrt(np.mean(gaps**2, axis=0))
    close(results.ranking_errors("exact"), expected, 0.03)
    close(results.ranking_errors("simulate"), expected, 0.04)
    close(results.ranking_errors("heuristic"), expected, 0.25)
    close(results.ranking_errors(errors=stats.norm(3, 9)), expected, 0.04)
    assert np.abs(results.ranking_error_matrix() - gaps.T @ gaps / 20_000).max(axis=None) < 3
    correlations = [np.corrcoef(a, b)[0, 1] for a, b in zip(truth.T, residuals.T, strict=True)]
    close(results.table()["correlation"], correlations, 0.03)


@pytest.mark.parametrize("spread", [0.7, 2])
def test_the_true_spread_is_estimated_without_bias(spread):
    random = np.random.default_rng(4)
    fits = [fitted(random.normal(0, spread, 40) + error) for error in errors(random, 100)]
    close(np.mean([fit._noise.between for fit in fits]), spread**2, 0.1)


def test_without_errors_it_is_adjust():
    exact, plain = fitted(UNITS.y, 0 * OWN, SHARED[:0]), adj.adjust("y ~ x + g", UNITS)
    for name in ("table", "sensitivity", "ranking_errors", "cov_params", "ranking_error_matrix"):
        close(getattr(exact, name)().astype(float), getattr(plain, name)().astype(float), 1e-5)
    close(fitted(UNITS.y, 0 * OWN + 0.2, SHARED[:0]).bse, plain.bse)


def test_identical_units_are_not_named_and_a_pickle_keeps_the_errors():
    estimates = pd.Series(errors(np.random.default_rng(5), 1)[0], UNITS.index)
    results = pickle.loads(pickle.dumps(fitted(estimates.mask(UNITS.k == 1))))
    text = " ".join(results.summary().as_text().split())
    assert "none is clearly better or worse" in text
    assert "two_way" not in text
    assert results.ranking_errors().mean() > 0.8 * results.nobs / np.sqrt(6)  # random ranks
    assert (results.sensitivity()["breakdown"] == 0).all()
    assert {"rank_uncertainty", "rows_dropped"} <= simulate.codes(results)
