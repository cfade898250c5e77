import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import adjformula as adj
from tests import simulate
from tests.reference import close

DATA = simulate.units(25)
CENTRED = adj.build_design("~ x + g", DATA).X.to_numpy()[:, 1:]


class Hidden:
    """Performance vectors with the observed residuals, by dense formulas."""

    def __init__(self, weighted, current=25):
        self.w = DATA.w.to_numpy() if weighted else np.ones(25)
        weights = "w" if weighted else None
        self.results = adj.adjust("y ~ x + g", DATA[:current], past=DATA[current:], weights=weights)
        self.residuals = adj.adjust("y ~ x + g", DATA, weights=weights).resid.to_numpy()
        self.x = CENTRED - np.average(CENTRED, axis=0, weights=self.w)
        self.inverse = np.linalg.inv(self.x.T @ (self.x * self.w[:, None]))

    def performance(self, coefficients, rho):
        part = self.x @ coefficients
        part *= rho / np.sqrt(1 - rho**2) * np.sqrt(self.w @ self.residuals**2 / (self.w @ part**2))
        performance = self.residuals + part
        covariance = np.cov(performance, part, aweights=self.w)
        assert covariance[0, 1] / np.sqrt(np.prod(np.diag(covariance))) == pytest.approx(rho)
        return performance


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("current", [25, 10])
def test_the_bounds_and_the_breakdown_are_attained(weighted, current):
    hidden = Hidden(weighted, current)
    table = hidden.results.sensitivity(0.4)
    assert len(table) == current
    for i, row in table.iterrows():
        towards = hidden.inverse @ hidden.x[i]
        close(hidden.performance(towards, 0.4)[i], row["upper"])
        close(hidden.performance(-towards, 0.4)[i], row["lower"])
        flipped = hidden.performance(-np.sign(row["residual"]) * towards, row["breakdown"])
        assert flipped[i] == pytest.approx(0, abs=1e-9)


def test_rank_bounds_count_the_pairs_that_no_hidden_part_can_reverse():
    hidden = Hidden(False)
    surely = np.zeros((25, 25), bool)
    for i, j in np.argwhere(~np.eye(25, dtype=bool)):
        worst = hidden.performance(hidden.inverse @ (hidden.x[j] - hidden.x[i]), 0.3)
        surely[i, j] = worst[i] > worst[j]
    table = hidden.results.sensitivity()
    assert table["rank_lower"].tolist() == (1 + surely.sum(axis=0)).tolist()
    assert table["rank_upper"].tolist() == (25 - surely.sum(axis=1)).tolist()


@given(st.integers(0, 10**6), st.floats(0.01, 0.95), st.booleans())
def test_random_performances_stay_within_the_bounds(seed, rho, weighted):
    hidden, random = Hidden(weighted), np.random.default_rng(seed)
    table = hidden.results.sensitivity(rho)
    for coefficients in random.normal(size=(20, 3)):
        truth = hidden.performance(coefficients, rho)
        assert ((table["lower"] <= truth + 1e-12) & (truth <= table["upper"] + 1e-12)).all()
        ranks = stats.rankdata(-truth)
        assert ((table["rank_lower"] <= ranks) & (ranks <= table["rank_upper"])).all()


def test_the_warning_counts_the_signs_that_could_flip():
    results = adj.adjust("y ~ x + g", DATA, better="lower")
    table = results.sensitivity(0.3)
    fragile = table.index[(table["lower"] < 0) & (table["upper"] > 0)]
    found = simulate.finding(results, "partial_performance")
    assert found.units == tuple(fragile)
    assert f"{len(fragile)} of 25 units" in found.message
    exact = results.sensitivity(0)
    assert exact["rank_lower"].tolist() == exact["rank"].tolist() == exact["rank_upper"].tolist()


def test_what_cannot_be_bounded_is_refused():
    with pytest.raises(adj.DataError, match="intercept"):
        adj.adjust("y ~ 0 + x", DATA).sensitivity()
    with pytest.raises(adj.DataError, match="rho"):
        adj.adjust("y ~ x", DATA).sensitivity(1)
    close(adj.adjust("y ~ 0 + g + x", DATA).sensitivity(), Hidden(False).results.sensitivity())
