"""One step of Newton's method, on all the cases, for adding some curves to the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from adjformula.added_terms.candidates import Candidate, bins_for
from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within import linear_predictor
from adjformula.case_level.misfit.working import Working
from adjformula.numerics.arrays import Floats


class Curves(NamedTuple):
    """Some terms, each with its value in every combination of its bins."""

    parts: Sequence[tuple[Candidate, Floats]]

    def total(self, block: Block) -> Floats:
        bins = bins_for([term for term, _ in self.parts], block.matrix)
        result = np.zeros(len(block))
        for term, table in self.parts:
            result += table.take(term.cells(bins))
        return result


@dataclass(frozen=True)
class Step:
    """The curves' total enters with the coefficient `size`, and the model's own `slopes` and its
    levels' `coefficients` change by these amounts."""

    curves: Curves
    levels: Levels
    size: float
    slopes: Floats
    coefficients: Floats

    @classmethod
    def of(cls, curves: Curves, working: Working) -> "Step":
        """By Frisch and Waugh's theorem, from one pass that forms no new matrix."""
        fit = working.fit
        sums, cross, square, score = working.cases.summarise("added terms", partial(_sums, curves))
        means = fit.equations.solve(sums[:, None])[:, 0]
        along = (cross - sums @ fit.level_means) @ fit.whitener
        left = square - sums @ means - along @ along
        size = float(score / left) if left > 1e-9 * square else 0.0
        slopes = fit.whitener @ along
        coefficients = means - fit.level_means @ slopes
        return cls(curves, fit.levels, size, -size * slopes, -size * coefficients)

    @property
    def shifts(self) -> Floats:
        """Of the units' effects, but for a constant."""
        return self.levels.effects(self.coefficients)

    def taken(self, fitted: Fitted) -> Fitted:
        """Returns the cases with the residuals that the step leaves."""
        block = fitted.block
        change = linear_predictor(block, self.levels, self.slopes, self.coefficients)
        change += self.size * self.curves.total(block)
        return replace(fitted, residuals=fitted.residuals - change * block.root_weights)


def _sums(curves: Curves, fitted: Fitted) -> tuple[Floats, Floats, float, float]:
    block = fitted.block
    values = curves.total(block)
    weighted = block.weighted(values)
    score = float(values @ (fitted.residuals * block.root_weights))
    sums = fitted.fit.levels.sums(block, weighted)
    return sums, weighted @ block.matrix, float(weighted @ values), score
