"""Closed forms that take the place of draws where units are many."""

import numpy as np
import pytest
from scipy import special, stats

import adjformula as adj
from adjformula.inference import joint, ranking
from adjformula.inference.error_model import single_score, t_to_score
from adjformula.inference.events.count_limits import binomial_lower, poisson_limit
from adjformula.inference.many_ranks import extremes_radius
from tests import simulate
from tests.reference import close

CASES = simulate.cases(np.resize([12, 25, 40, 90], 300), spread=1.5)


def test_the_radius_holds_both_extremes_at_its_level():
    normals = np.random.default_rng(0).standard_normal((10_000, 300), np.float32)
    beyond = np.hypot(normals.max(axis=1), normals.min(axis=1)) > extremes_radius(300, 0.1)
    assert beyond.mean() == pytest.approx(0.1, abs=0.009)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x | unit", {}),
        ("y ~ x | unit", {"cov_type": "auto", "min_cases": 20}),
        ("count ~ x | unit", {"family": "poisson"}),
        ("y ~ x | unit + ward", {}),
    ],
)
def test_the_bound_on_many_ranks_holds_the_exact_ones_and_is_little_wider(
    formula, options, monkeypatch
):
    cases = CASES.assign(ward=CASES.unit % 2 * 2 + np.arange(len(CASES)) % 2)  # two sets
    exact = adj.two_way(formula, cases, **options).rank_intervals().dropna()
    monkeypatch.setattr(ranking, "MOST_COMPARED", 100)
    bound = adj.two_way(formula, cases, **options).rank_intervals().dropna()
    assert (bound["lower"] <= exact["lower"] + 1).all()
    assert (bound["upper"] >= exact["upper"] - 1).all()
    widths = [(table["upper"] - table["lower"]).sum() for table in (bound, exact)]
    assert 1 < widths[0] / widths[1] < 1.1


@pytest.mark.parametrize("cov_type", ["classical", "HC2"])
def test_sidaks_bounds_are_those_of_the_draws(cov_type, monkeypatch):
    cases = simulate.cases([40] * 50)
    closed = adj.two_way("y ~ x | unit", cases, cov_type=cov_type).compare()
    monkeypatch.setattr(joint, "_MANY", 100)
    drawn = adj.two_way("y ~ x | unit", cases, cov_type=cov_type).compare()
    close(closed["upper"] - closed["lower"], drawn["upper"] - drawn["lower"], 0.005)
    assert not closed["upper"].equals(drawn["upper"])
    assert np.abs(closed["p_value"] - drawn["p_value"]).max() < 0.02


def test_interpolated_quantiles_are_students():
    df = np.geomspace(1, 1e6, 5000)
    for alpha in (0.5, 0.05, 1e-9):
        close(single_score(alpha, df), t_to_score(stats.t.isf(alpha / 2, df), df))


def test_mid_p_limits_have_their_tails():
    random = np.random.default_rng(0)
    trials = random.integers(3, 10**4, 300)
    events, tail = random.integers(1, trials), special.ndtr(-random.uniform(0.1, 7, 300))
    count = stats.binom(trials, binomial_lower(events, trials, tail))
    np.testing.assert_allclose(count.sf(events) + count.pmf(events) / 2, tail, rtol=1e-7)
    low, high = (stats.poisson(poisson_limit(events, tail, upper)) for upper in (False, True))
    np.testing.assert_allclose(low.sf(events) + low.pmf(events) / 2, tail, rtol=1e-7)
    np.testing.assert_allclose(high.cdf(events - 1) + high.pmf(events) / 2, tail, rtol=1e-7)
