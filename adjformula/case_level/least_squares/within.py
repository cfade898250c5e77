"""The least squares problem within the factors' levels. No dummy matrix is ever formed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.least_squares.levels import CrossTotals, Levels
from adjformula.case_level.least_squares.leverages import Leverages
from adjformula.case_level.least_squares.normal_equations import NormalEquations
from adjformula.case_level.least_squares.within_sums import (
    WithinSums,
    block_sums,
    level_sums,
    raw_scatter,
    scatter_about,
    scatter_left,
)
from adjformula.numerics.arrays import Floats, row_dots
from adjformula.numerics.parallel import lazy
from adjformula.numerics.triangular import invert_upper

# A table of more numbers than this no longer stays in the cache.
_CACHED = 2**20


@dataclass(frozen=True)
class WithinFit:
    """A solved problem. "Whitened" coordinates make the covariates' deviations orthonormal."""

    equations: NormalEquations
    within: WithinSums

    @property
    def levels(self) -> Levels:
        return self.equations.levels

    @property
    def totals(self) -> Floats:
        """The units' weights."""
        return self.within.totals[: self.levels.units]

    @property
    def rank(self) -> int:
        return self.equations.rank + len(self.slopes)

    @cached_property
    def whitener(self) -> Floats:
        return invert_upper(self.within.factor[:-1, :-1])

    @cached_property
    def slopes(self) -> Floats:
        return self.whitener @ self.within.factor[:-1, -1]

    @cached_property
    def level_means(self) -> Floats:
        """Levels by covariates: each covariate regressed on the factors."""
        return np.ascontiguousarray(self.within.means[:, :-1])

    @cached_property
    def coefficients(self) -> Floats:
        """One for each level."""
        return self.within.means[:, -1] - self.level_means @ self.slopes

    @property
    def rss(self) -> float:
        return float(self.within.factor[-1, -1] ** 2)

    @cached_property
    def case_mix(self) -> Floats:
        """Each unit's mean covariates less those of all cases, whitened."""
        return self.levels.effects(self.level_means) @ self.whitener

    @property
    def explained(self) -> float:
        """The weighted sum of squares of the fitted values."""
        along = self.within.factor[:-1, -1]
        return self.equations.squares(self.within.means[:, -1]) + float(along @ along)

    @cached_property
    def leverages(self) -> Leverages:
        """Of the factors alone."""
        return Leverages(self.equations)

    @property
    def within_shares(self) -> Floats:
        """Of each covariate's scatter, the share that lies within the levels."""
        scatter = np.sum(self.within.factor[:-1, :-1] ** 2, axis=0)
        return scatter / (scatter + self.totals @ self.levels.effects(self.level_means) ** 2)

    @lazy
    def _means_by_column(self) -> Floats:
        """The design is stored by column, and mixing the two layouts is slow."""
        return np.ascontiguousarray(self.level_means.T)

    def deviations(self, block: Block) -> Floats:
        """What the factors leave of the covariates, times the root of the weights."""
        if self.level_means.size > _CACHED:  # so that a case's means are one slow visit
            part = self.levels.at_cases(block, self.level_means).T
        else:
            part = self.levels.at_cases(block, self._means_by_column, 1)
        np.subtract(block.matrix.T, part, out=part)
        if block.weights is not None:
            part *= block.root_weights
        return part.T

    def along(self, block: Block, directions: Floats) -> Floats:
        """The deviations times `directions`, stored by column."""
        return (directions.T @ self.deviations(block).T).T

    def whitened(self, block: Block) -> Floats:
        result = np.empty(block.matrix.shape)
        for rows in block.pieces(len(self.slopes)):
            np.matmul(self.deviations(block.take(rows)), self.whitener, out=result[rows])
        return result

    def leverage(self, block: Block) -> Floats:
        result = block.weighted(self.leverages.of_cases(block))
        for rows in block.pieces(len(self.slopes)):
            result[rows] += row_dots(*[self.along(block.take(rows), self.whitener)] * 2)
        return np.minimum(result, 1, out=result)


def linear_predictor(block: Block, levels: Levels, slopes: Floats, coefficients: Floats) -> Floats:
    """Without the offset."""
    result = levels.at_cases(block, coefficients)
    result += block.matrix @ slopes
    return result


def solve_within(
    cases: Cases[tuple[Block, Any]], levels: Levels, equations: NormalEquations | None = None
) -> tuple[WithinFit, Any]:
    """Each block comes with a summary of its own, which is merged on the way and returned.

    It takes one pass, and a second if further factors leave little of some column. `equations` may
    be given if they are known.
    """
    if not levels.is_crossed:
        within, extra = cases.summarise("fit", lambda part: (block_sums(levels, part[0]), part[1]))
        return WithinFit(
            NormalEquations.of(levels, CrossTotals((within.totals,), {})), within
        ), extra

    is_known = equations is not None

    def sums_of(part: tuple[Block, Any]) -> tuple[Floats, Floats, Any, Any]:
        block, extra = part
        crossed = (
            None
            if is_known
            else CrossTotals.of(block, levels.sizes, block.weights, levels.is_large)
        )
        return level_sums(levels, block), raw_scatter(block), crossed, extra

    sums, raw, crossed, extra = cases.summarise("level sums", sums_of)
    equations = equations or NormalEquations.of(levels, crossed)
    means = equations.solve(sums)
    scatter = scatter_left(raw, sums, means) or cases.summarise(
        "fit", lambda part: scatter_about(levels, means, part[0])
    )
    return WithinFit(equations, WithinSums(equations.totals, means, scatter.factor)), extra
