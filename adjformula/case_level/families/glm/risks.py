"""One pass that spreads the fitted cases' risks onto a grid, for all that rates need of them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.case_level.families.glm.newton import Point
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.inference.events.rate_curve import RateCurve, grid_nodes, spread_risks
from adjformula.numerics.arrays import Floats
from adjformula.numerics.triangular import stacked_factor


class _Sums(NamedTuple):
    """Sparse, nodes by: the levels, the covariates, and the units without certainties."""

    levels: Any
    covariates: Any
    units: Any
    events: Floats
    certain: Floats


@dataclass(frozen=True)
class Risks:
    """`levels` and `covariates` say how each node's mass moves with those parameters."""

    curve: RateCurve
    events: Floats
    certain: Floats
    levels: Any
    covariates: Floats

    def rate_functions(self, effects: Functions, intercepts: Floats) -> Functions:
        """The rates at these parameters, each as the shift of its parameter that does as much."""
        pull = self.curve.leverages(intercepts)
        if not self.levels.nnz:
            return replace(effects, gradient=pull @ self.covariates)
        if effects.common.shape[0] == 1:  # a rate on all cases does not hang on their average
            return Functions(effects.own, pull, self.levels, pull @ self.covariates)
        mixing = scipy.sparse.hstack([effects.mixing, scipy.sparse.csr_array(pull)], format="csr")
        common = scipy.sparse.vstack([effects.common, self.levels], format="csr")
        return Functions(effects.own, mixing, common, pull @ self.covariates)


def spread_cases(problem: Problem, point: Point) -> Risks:
    """A risk is the linear predictor less the unit's effect."""
    levels, census = point.levels, problem.census
    origin = float(census.offset_range.high)
    coefficients = point.coefficients.copy()
    coefficients[: levels.units] -= levels.effects(point.coefficients)
    work = partial(_spread, replace(point, coefficients=coefficients), origin)
    sums = problem.cases.summarise("risks", work)

    by_level = sums.levels.tocsr() / census.totals.sum()
    used = np.flatnonzero(np.diff(by_level.indptr))
    by_unit, further = by_level[used][:, : levels.units], by_level[used]
    further = further * (np.arange(levels.count) >= levels.units)
    if levels.shares.shape[0] > 1:
        further = further - by_unit @ Functions.effects(levels).mixing @ levels.shares
    further = scipy.sparse.csr_array(further)
    further.eliminate_zeros()
    nodes, units = grid_nodes(point.link, origin)[used], sums.units.tocsr()[used].T.tocsr()
    curve = RateCurve(point.link, nodes, by_unit.sum(axis=1), units)
    covariates = sums.covariates.tocsr()[used].toarray() / census.totals.sum()
    return Risks(curve, sums.events, sums.certain, further, covariates)


def _spread(point: Point, origin: float, block: Block) -> _Sums:
    levels, ones = point.levels, np.ones(len(block))
    fate = levels.at_cases(block, point.boundary * (np.arange(levels.count) >= levels.units))
    spreader = spread_risks(point.link, point.linear(block) + fate - origin, block.weighted(ones))
    reach = _Reach.of(spreader)
    by_level = reach.by_level(levels, block)
    uncertain = spreader @ levels.indicators(block, 1.0 * (fate == 0)) if fate.any() else by_level
    events = block.weighted(block.outcome)
    return _Sums(
        by_level,
        reach.by_covariate(block),
        uncertain[:, : levels.units] if levels.is_crossed else uncertain,
        block.unit_sums(events * (fate == 0), levels.units),
        block.unit_sums(events * (fate != 0), levels.units),
    )


class _Reach(NamedTuple):
    """The rows of a spreader from the `first` node that any case reaches to the last such node.

    Full tables over these few nodes take a fifth of the time of sparse products.
    """

    spreader: Any
    first: int
    part: Any

    @classmethod
    def of(cls, spreader: Any) -> "_Reach":
        by_case = spreader.tocsc()
        first, last = (int(f(by_case.indices)) if by_case.nnz else 0 for f in (np.min, np.max))
        parts = by_case.data, by_case.indices - first, by_case.indptr
        shape = last + 1 - first, by_case.shape[1]
        return cls(spreader, first, scipy.sparse.csc_array(parts, shape))

    def by_level(self, levels: Levels, block: Block) -> Any:
        part = self.part
        if (size := part.shape[0] * levels.count) > 2 * part.nnz:  # it would be mostly empty
            return self.spreader @ levels.indicators(block, np.ones(len(block)))
        table = np.zeros(size)
        for codes, span in zip(block.factors, levels.spans, strict=True):
            cells = np.multiply(part.indices, levels.count, dtype=np.intp).reshape(len(block), -1)
            cells += (codes + span.start)[:, None]  # every case reaches equally many nodes
            table += np.bincount(cells.ravel(), part.data, size)
        return self._on_all_nodes(table.reshape(-1, levels.count))

    def by_covariate(self, block: Block) -> Any:
        table = np.zeros((self.part.shape[0], block.matrix.shape[1]))
        for rows in block.pieces(table.shape[1]):  # scipy copies the design, to store it by row
            table += self.part[:, rows] @ block.matrix[rows]
        return self._on_all_nodes(table)

    def _on_all_nodes(self, table: Floats) -> Any:
        places, shape = np.flatnonzero(table != 0), (self.spreader.shape[0], table.shape[1])
        rows, columns = np.divmod(places, max(shape[1], 1))
        starts = np.searchsorted(rows, np.arange(shape[0] + 1) - self.first)
        return scipy.sparse.csr_array((table.ravel()[places], columns, starts), shape)


def slope_curvature(fit: WithinFit, covariance: Floats) -> float:
    """The largest variance among the cases of the error in their risks, for a score of 1."""
    if not len(covariance):
        return 0.0
    within, totals, means = (
        fit.within.factor[:-1, :-1],
        fit.totals,
        fit.levels.effects(fit.level_means),
    )
    between = (means - totals @ means / totals.sum()) * np.sqrt(totals)[:, None]
    rows = stacked_factor([within, between], len(within))
    return float(np.linalg.eigvalsh(rows @ covariance @ rows.T)[-1] / totals.sum())
