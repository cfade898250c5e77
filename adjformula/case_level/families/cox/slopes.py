"""The first stage: the slopes, and their errors. Further factors enter as dummies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block, joined
from adjformula.case_level.families.cox.likelihood import (
    Likelihood,
    NoMaximumError,
    Point,
    maximise,
)
from adjformula.case_level.families.cox.risk_sets import Clock, RiskSets
from adjformula.case_level.families.problem import Problem
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.numerics.arrays import Bools, Floats, Ints, memory_limit

_MOST_LEVELS = 2000
# The fit holds about this many arrays of the size of its matrix.
_COPIES = 5


@dataclass(frozen=True)
class SlopeFit:
    """The columns are the problem's covariates, and then the `dummies` of these levels.

    centres:  units by columns: what was taken from the likelihood's matrix.
    can_fail: False for the rows in a further level without events, whose risk is 0.
    whole:    the fit of all rows, if this holds only one stratum's.
    """

    problem: Problem
    clock: Clock
    dummies: Ints
    centres: Floats
    can_fail: Bools
    point: Point
    information: Floats
    whole: "SlopeFit | None" = None

    @property
    def has_strata(self) -> bool:
        """Whether the formula has `strata()`, so that there are several baselines."""
        return self.clock.strata is not None

    @cached_property
    def plain_clock(self) -> Clock:
        """One for all strata."""
        assert self.block.times is not None
        return Clock.of(self.block.times) if self.has_strata else self.clock

    @property
    def block(self) -> Block:
        return self.point.likelihood.block

    @property
    def is_independent(self) -> bool:
        """Whether the likelihood's own variances hold."""
        return not (self.problem.settings.is_clustered or self.problem.settings.is_sampled)

    @cached_property
    def unit_shifts(self) -> Floats:
        """What turns `point.linear` into log risks that can be compared between units."""
        shifts = self.centres @ self.point.slopes + self.point.shifts
        return shifts - self.problem.census.mean_offset

    @cached_property
    def log_risks(self) -> Floats:
        block, point = self.block, self.point
        linear = point.likelihood.matrix @ point.slopes + (self.centres @ point.slopes)[block.codes]
        if block.offset is not None:
            linear += block.offset - self.problem.census.mean_offset
        return np.where(self.can_fail, linear, -np.inf)

    def column_sums(self, weights: Any) -> Floats:
        """`weights`, sparse, times the columns as they were before centring."""
        by_unit = weights @ self.members.T
        return weights @ self.point.likelihood.matrix + by_unit @ self.centres

    @cached_property
    def members(self) -> Any:
        return _members(self.block, len(self.centres))

    def piece_sums(self, values: Floats) -> Floats:
        """Weighted, over the independent pieces: their squares add up as variances do."""
        block = self.block
        weights = block.weighted(np.ones(len(block)))
        if block.clusters is None:
            weights = weights / np.sqrt(block.copies)
        return block.to_clusters(weights) @ values

    @cached_property
    def root(self) -> Floats:
        """R, with R'R the covariance: that of coxph, or of svycoxph with sampling weights."""
        if self.whole is not None:
            return self.whole.root
        if not len(self.information):
            return self.information
        lower = np.linalg.cholesky(self.information)
        root = scipy.linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
        if self.is_independent:
            return root
        scores = self.piece_sums(self.point.score_residuals()) @ root.T
        values, vectors = np.linalg.eigh(scores.T @ scores)
        if self.problem.settings.is_sampled:
            values *= len(scores) / (len(scores) - 1)
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T @ root


def fit_slopes(problem: Problem) -> SlopeFit:
    block = _whole(problem)
    assert block.times is not None
    levels, clock, is_event = problem.levels, Clock.of(block.times), block.outcome > 0
    if block.times.shape[1] > 2:
        clock = clock.by_stratum(block.times[:, 1].astype(np.intp))
    further = np.arange(levels.count) >= levels.units
    can_fail = levels.informs(problem.boundary * further, block)
    dummies, matrix = _columns(problem, block, can_fail)
    members, weights = _members(block, levels.units), block.weighted(np.ones(len(block)))
    centres = (members * weights) @ matrix / problem.census.totals[:, None]
    matrix -= centres[block.codes]

    likelihood = Likelihood(block, matrix, RiskSets.of(clock, block.codes, is_event, can_fail))
    point = likelihood.at(np.zeros(matrix.shape[1]))
    score, information = point.derivatives()
    sizes = np.einsum("i,ij,ij->j", weights * point.expected(), matrix, matrix)
    if not (known := _independent(information, sizes)).all():
        raise DataError(
            f"The effect of {_blamed(problem, ~known)} cannot be estimated: alone or combined with "
            "earlier terms, it never varies among a unit's cases who are at risk when one of them "
            "has the event. That is so for a function of time or of the strata alone, or with too "
            "few events. Drop that term, or merge its rare levels."
        )
    if len(score):
        try:
            point, information = maximise(point, score, information)
        except NoMaximumError as failure:
            raise DataError(
                f"The coefficient of {_blamed(problem, failure.columns)} is infinite (a monotone "
                "likelihood): it separates the cases with an event from those still at risk, as a "
                "level without events does. Drop that term, or merge its rare levels. A category "
                "after the bar, as in '| unit + category', may have levels without events."
            ) from None
    return SlopeFit(problem, clock, dummies, centres, can_fail, point, information)


def _whole(problem: Problem) -> Block:
    assert problem.cases.is_resident  # a survival response is refused on Dask
    found: list[Block] = []
    problem.cases.regroup(lambda parts: found.append(joined(parts)))
    return found[0]


def _members(block: Block, units: int) -> Any:
    """Units by rows, sparse."""
    parts = np.ones(len(block)), block.codes, np.arange(len(block) + 1)
    return scipy.sparse.csc_array(parts, (units, len(block)))


def _columns(problem: Problem, block: Block, can_fail: Bools) -> tuple[Ints, Floats]:
    """The further levels that get a dummy, and a new matrix with those after the covariates."""
    levels, width = problem.levels, block.matrix.shape[1]
    if not levels.is_crossed:
        return np.zeros(0, np.intp), np.array(block.matrix, order="C")
    if levels.sets.any():
        raise DataError(
            f"The units fall into {levels.sets.max() + 1:,} disconnected sets, which share no "
            "level of the further factors, so no one baseline hazard serves them all. Fit each set "
            "by itself, merge levels, or leave that factor out."
        )
    count = levels.count - levels.units
    most = min(_MOST_LEVELS, max(memory_limit() // (8 * _COPIES * len(block)) - width, 0))
    if count > most:
        raise DataError(
            f"With a time to an event each level of a category takes a column, and {count:,} are "
            f"too many: the limit for {len(block):,} rows is {most:,} here. Merge levels, or "
            "replace the category by a risk score."
        )
    marks = levels.indicators(block, 1.0 * can_fail)[:, levels.units :]
    table = (marks.T @ marks).toarray()
    sizes = table.diagonal().copy()
    # With the constant first, each factor loses one level, and nested factors lose more.
    bordered = np.block([[np.array([[can_fail.sum()]]), sizes[None]], [sizes[:, None], table]])
    kept = np.flatnonzero(_independent(bordered, bordered.diagonal().copy())[1:])
    matrix = np.empty((len(block), width + len(kept)))
    matrix[:, :width], matrix[:, width:] = block.matrix, marks[:, kept].toarray()
    return levels.units + kept, matrix


def _independent(products: Floats, sizes: Floats) -> Bools:
    """The columns that add more than rounding to the earlier ones, by Cholesky's method."""
    factor, keep = np.zeros(products.shape), np.zeros(len(sizes), bool)
    for j, size in enumerate(sizes):
        rest = products[j, j:] - factor[:j, j] @ factor[:j, j:]
        if rest[0] > 1e-11 * size > 0:
            factor[j, j:], keep[j] = rest / np.sqrt(rest[0]), True
    return keep


def _blamed(problem: Problem, columns: Bools) -> str:
    named = len(problem.names)
    others = ["some levels of the further factors"] * bool(columns[named:].any())
    return listing([*problem.names[columns[:named]], *others])
