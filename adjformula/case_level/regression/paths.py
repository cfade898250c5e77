"""The integrals behind `explain` where the estimates are not linear in the terms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.distribution import Distribution
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.regression.terms import TermRisks
from adjformula.inference.events.rate_curve import grid_nodes, spread_risks
from adjformula.numerics.arrays import Floats, Ints, row_blocks
from adjformula.numerics.links import Identity, Link

# Risks are spread onto the rates' grid at this many times its step, which errs by under 1e-6.
_COARSER = 4
_NUDGE = 1e-5


class Path(NamedTuple):
    """Each unit's figure just after the path has begun, and each term's part from there on."""

    start: Floats
    steps: Floats


def _quadrature(spread: float) -> Iterator[tuple[float, float]]:
    """Gauss and Legendre's points between 0 and 1: more, the further the risks are spread."""
    points, weights = np.polynomial.legendre.leggauss(int(np.clip(5 + 2 * spread, 6, 48)))
    return zip((points + 1) / 2, weights / 2, strict=True)


def hazard_path(model: Any, risks: TermRisks) -> Path:
    """E is observed over expected events, with the baseline hazard fitted again."""
    fit, events = model.baseline.fit, model.problem.census.outcomes
    parts = risks.at_cases(fit.block)
    total = parts.sum(axis=1)

    def ratios(log_risks: Floats) -> Floats:
        relative = np.exp(np.clip(log_risks, -300, 300)) * fit.can_fail
        expected = model.baseline.with_risks(fit.block.weighted(relative)).expected
        return events / np.where(expected > 0, expected, np.inf)

    steps = np.zeros((len(events), parts.shape[1]))
    for s, weight in _quadrature(total.std()):
        here = ratios(s * total)
        for term in np.flatnonzero(parts.any(axis=0)):
            steps[:, term] += weight * (ratios(s * total + _NUDGE * parts[:, term]) - here) / _NUDGE
    return Path(ratios(0 * total), steps)


def rate_path(model: Model, risks: TermRisks) -> Path:
    """E = mean of g(a + r) over all cases, where a solves the unit's own score equation.

    Its derivative for a term with the parts r_t is the mean of g'(a + r) (r_t - m_t), where m_t is
    the mean of r_t among the unit's cases, weighted by their observed information.
    """
    problem, link = model.problem, model.family.link
    work = partial(_on_grid, risks, problem.boundary)
    tables, certain = problem.cases.summarise("terms by risk", work)
    grid = _Grid.of(tables, problem.census.totals.sum())
    weights, events = (grid.unit_sums(values) for values in grid.masses[:2])
    rates = np.clip(events / np.where(weights > 0, weights, np.inf), 0, link.upper_limit)
    start = rates * grid.everyone[:, 0].sum() + certain / problem.census.totals.sum()
    moves = (rates > 0) & (rates < link.upper_limit * (1 - 1e-12))
    effects = link.link(np.where(moves, rates, 0.5))
    spread = np.sqrt(max(grid.everyone[:, 0] @ grid.nodes**2, 0))
    steps = np.zeros((len(rates), len(risks.labels)))
    for s, weight in _quadrature(2 * spread):
        effects = grid.solve(model.distribution, s, effects, moves)
        steps += weight * grid.derivatives(model.distribution, link, s, effects)
    return Path(start, np.where(moves[:, None], steps, 0))


def _on_grid(risks: TermRisks, boundary: Floats, block: Block) -> tuple[tuple[Any, ...], float]:
    """Units by nodes: the weights, then times the outcome, and both again times each term's part.
    Cases that a further level makes certain are left out; their events come last."""
    levels, parts = risks.levels, risks.at_cases(block)
    fate = levels.at_cases(block, boundary * (np.arange(levels.count) >= levels.units))
    spreader = spread_risks(Identity(), parts.sum(axis=1) / _COARSER, block.weighted(fate == 0))
    shape, starts = (len(block), levels.units), np.arange(len(block) + 1)

    def table(values: Floats) -> Any:
        return (spreader @ scipy.sparse.csr_array((values, block.codes, starts), shape)).T.tocsr()

    factors = (np.ones(len(block)), *parts.T)
    tables = tuple(table(part * by) for part in factors for by in (1.0, block.outcome))
    return tables, float(block.weighted(block.outcome * (fate != 0)).sum())


@dataclass(frozen=True)
class _Grid:
    """`masses` holds each of `_on_grid`'s tables at the pairs of `owners` and `risks` that occur.

    everyone: nodes by 1 + terms: the share of all cases' weight, and that times each term's part.
    """

    units: int
    owners: Ints
    risks: Floats
    masses: Floats
    nodes: Floats
    everyone: Floats

    @classmethod
    def of(cls, tables: tuple[Any, ...], total: float) -> "_Grid":
        owners, at = tables[0].nonzero()
        nodes, used = grid_nodes(Identity(), 0.0) * _COARSER, np.unique(at)
        masses = np.array([table[owners, at] for table in tables])
        everyone = np.column_stack([table.sum(axis=0)[used] for table in tables[::2]]) / total
        return cls(tables[0].shape[0], owners, nodes[at], masses, nodes[used], everyone)

    def unit_sums(self, values: Floats) -> Floats:
        return np.bincount(self.owners, values, self.units)

    def _scores(self, distribution: Distribution, linear: Floats) -> tuple[Floats, Floats]:
        """A score is linear in the outcome, so these two numbers give it for any."""
        at_zero = distribution.working(linear, np.zeros(len(linear)))[0]
        return at_zero, distribution.working(linear, np.ones(len(linear)))[0] - at_zero

    def _information(self, distribution: Distribution, linear: Floats) -> tuple[Floats, Floats]:
        """The observed one, by differences, since `working` gives the expected."""
        below, above = (self._scores(distribution, linear + side * _NUDGE) for side in (-1, 1))
        return (below[0] - above[0]) / (2 * _NUDGE), (below[1] - above[1]) / (2 * _NUDGE)

    def _total(self, pair: tuple[Floats, Floats], table: int = 0) -> Floats:
        return self.unit_sums(pair[0] * self.masses[table] + pair[1] * self.masses[table + 1])

    def solve(self, distribution: Distribution, s: float, effects: Floats, moves: Any) -> Floats:
        """Newton's method, in steps of at most 1, within the bracket found so far."""
        low, high = np.full(self.units, -np.inf), np.full(self.units, np.inf)
        for _ in range(200):
            linear = effects[self.owners] + s * self.risks
            score = self._total(self._scores(distribution, linear)) * moves
            slope = score - self._total(self._scores(distribution, linear + _NUDGE)) * moves
            low, high = np.where(score > 0, effects, low), np.where(score < 0, effects, high)
            step = np.clip(score * _NUDGE / np.maximum(slope, 1e-280), -1, 1)
            is_out = ((effects + step < low) | (effects + step > high)) & np.isfinite(high - low)
            step[is_out] = (low[is_out] + high[is_out]) / 2 - effects[is_out]
            effects = effects + step
            if np.abs(step).max() < 1e-4:  # the next is of the order of its square
                break
        return effects

    def derivatives(
        self, distribution: Distribution, link: Link, s: float, effects: Floats
    ) -> Floats:
        information = self._information(distribution, effects[self.owners] + s * self.risks)
        sums = np.column_stack([self._total(information, j) for j in range(0, len(self.masses), 2)])
        own = sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], np.inf)
        overall = np.empty(sums.shape)
        for rows in row_blocks(self.units, len(self.nodes)):
            means = link.mean(np.minimum(effects[rows, None] + s * self.nodes, 300))
            overall[rows] = link.slope(means) @ self.everyone
        return overall[:, 1:] - overall[:, :1] * own
