"""The within-unit least squares problem. No dummy matrix is ever formed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from adjformula.case_level.least_squares.moments import Moments, within_moments
from adjformula.numerics.arrays import Bools, Floats, Ints, blocks, row_blocks, row_dots
from adjformula.numerics.parallel import parallel_map
from adjformula.numerics.triangular import (
    Aliasing,
    column_norms,
    independent_columns,
    invert_upper,
    stacked_factor,
)

Result = TypeVar("Result")
Rows = slice | Ints


@dataclass(frozen=True)
class Cases:
    """`matrix` holds the covariates less `centre`, their weighted mean over all cases."""

    matrix: Floats
    centre: Floats
    codes: Ints
    counts: Ints
    weights: Floats | None

    @property
    def units(self) -> int:
        return len(self.counts)

    @cached_property
    def totals(self) -> Floats:
        return self.sums(np.ones(1)) if self.weights is not None else self.counts.astype(float)

    def sums(self, values: Floats) -> Floats:
        """Weighted, for each unit."""
        weighted = values if self.weights is None else values * self.weights
        return np.bincount(self.codes, weighted, self.units)

    def average(self, values: Floats) -> float:
        return float(np.average(values, weights=self.weights))

    def map_blocks(self, work: Callable[[slice], Result]) -> list[Result]:
        return parallel_map(work, row_blocks(len(self.codes), min(self.matrix.shape[1], 128)))

    def linear(self, slopes: Floats, intercepts: Floats | None = None) -> Floats:
        result = np.empty(len(self.codes))

        def fill(rows: slice) -> None:
            np.matmul(self.matrix[rows], slopes, out=result[rows])
            if intercepts is not None:
                result[rows] += intercepts[self.codes[rows]]

        parallel_map(fill, blocks(len(result), 2**15))
        return result


def centre_cases(matrix: Floats, codes: Ints, units: int, weights: Floats | None) -> Cases:
    """Centres `matrix` in place: a copy would double the memory."""
    centre = np.zeros(matrix.shape[1])

    def centre_columns(columns: slice) -> None:
        for j in range(columns.start, columns.stop):
            centre[j] = np.average(matrix[:, j], weights=weights)
            matrix[:, j] -= centre[j]

    parallel_map(centre_columns, blocks(len(centre), 2**18 // len(codes)))
    return Cases(matrix, centre, codes, np.bincount(codes, minlength=units), weights)


@dataclass(frozen=True)
class Redundancy:
    """Which columns were dropped, and how each follows from the kept ones and the unit."""

    aliasing: Aliasing
    absorbed: Bools
    unit_shifts: Floats


def identifiable_columns(moments: Moments, centre: Floats) -> tuple[Bools, Floats, Floats]:
    """The columns to keep; the factor of the total scatter, and the raw column norms."""
    within, means, totals = moments.factor[:-1, :-1], moments.means[:, :-1], moments.totals
    between = (means - totals @ means / totals.sum()) * np.sqrt(totals)[:, None]
    spread = np.hypot(column_norms(within), np.sqrt(row_dots(between.T, between.T)))
    size = np.hypot(spread, centre * np.sqrt(totals.sum()))
    return independent_columns(within, spread, size), np.vstack([within, between]), size


def drop_redundant(cases: Cases, moments: Moments) -> tuple[Cases, Moments, Redundancy]:
    """Overwrites the dropped columns of `cases.matrix`."""
    keep, total, size = identifiable_columns(moments, cases.centre)
    aliasing = Aliasing.from_factor(moments.factor[:-1, :-1], keep, cases.centre)
    if keep.all():
        return cases, moments, Redundancy(aliasing, ~keep, np.zeros((cases.units, 0)))
    total = stacked_factor([total], len(keep))
    spread = column_norms(total)
    # Redundant only once the units are in the model: that is absorption, not aliasing.
    absorbed = ~keep & independent_columns(total, spread, size)
    means = moments.means[:, :-1]
    shifts = means[:, ~keep] - means[:, keep] @ aliasing.relation
    aliasing = replace(aliasing, slack=aliasing.slack + 1e-6 * np.abs(shifts).max(axis=0))
    for target, source in enumerate(np.flatnonzero(keep)):
        if target != source:
            cases.matrix[:, target] = cases.matrix[:, source]
    kept = replace(cases, matrix=cases.matrix[:, : keep.sum()], centre=cases.centre[keep])
    return kept, moments.select(keep), Redundancy(aliasing, absorbed, shifts)


@dataclass(frozen=True)
class WithinFit:
    """A solved problem. "Whitened" coordinates make the within-unit covariates orthonormal."""

    cases: Cases
    moments: Moments

    @classmethod
    def of(cls, cases: Cases, outcome: Floats) -> "WithinFit":
        moments = within_moments(cases.matrix, outcome, cases.codes, cases.units, cases.weights)
        return cls(cases, moments)

    @cached_property
    def whitener(self) -> Floats:
        return invert_upper(self.moments.factor[:-1, :-1])

    @cached_property
    def slopes(self) -> Floats:
        return self.whitener @ self.moments.factor[:-1, -1]

    @cached_property
    def unit_means(self) -> Floats:
        return np.ascontiguousarray(self.moments.means[:, :-1])

    @cached_property
    def intercepts(self) -> Floats:
        return self.moments.means[:, -1] - self.unit_means @ self.slopes

    @property
    def rss(self) -> float:
        return float(self.moments.factor[-1, -1] ** 2)

    @cached_property
    def case_mix(self) -> Floats:
        """Each unit's mean covariates less those of all cases, whitened."""
        return self.unit_means @ self.whitener

    def root_weights(self, rows: Rows = slice(None)) -> Floats:
        weights = self.cases.weights
        return np.ones(len(self.cases.codes[rows])) if weights is None else np.sqrt(weights[rows])

    def deviations(self, rows: Rows) -> Floats:
        """The cases' covariates less their unit's means, times the root of their weight."""
        part = self.unit_means.take(self.cases.codes[rows], axis=0)
        np.subtract(self.cases.matrix[rows], part, out=part)
        return part if self.cases.weights is None else part * self.root_weights(rows)[:, None]

    def whitened(self, rows: Rows) -> Floats:
        return self.deviations(rows) @ self.whitener

    @cached_property
    def leverage(self) -> Floats:
        result = np.empty(len(self.cases.codes))
        totals = np.where(self.moments.totals > 0, self.moments.totals, 1)

        def fill(rows: slice) -> None:
            part = self.whitened(rows)
            own = self.root_weights(rows) ** 2 / totals[self.cases.codes[rows]]
            result[rows] = np.minimum(own + row_dots(part, part), 1)

        self.cases.map_blocks(fill)
        return result
