"""What the within-unit fit needs from the cases, as a sum over blocks that can be merged."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.least_squares.levels import Levels
from adjformula.numerics.arrays import Floats, cross_product, row_blocks, row_dots
from adjformula.numerics.triangular import quick_factor, stacked_factor

_LEAST_LEFT = 1e-3
_MANY_CASES = 20_000


@dataclass(frozen=True)
class WithinSums:
    """Of the columns [X, y]: each unit's weight and means, and R with R'R the within scatter.

    With further factors, `means` holds every level's coefficients, and two do not merge.
    """

    totals: Floats
    means: Floats
    factor: Floats

    def merge(self, other: "WithinSums") -> "WithinSums":
        totals = self.totals + other.totals
        share = other.totals / np.where(totals > 0, totals, 1)
        gap = other.means - self.means
        between = gap * np.sqrt(self.totals * share)[:, None]
        parts = [self.factor, other.factor, *(between[s] for s in row_blocks(*between.shape))]
        factor = quick_factor(lambda: parts, len(self.factor))
        return WithinSums(totals, self.means + gap * share[:, None], factor)

    def select(self, keep: np.ndarray) -> "WithinSums":
        """With only some columns of X."""
        keep = np.append(keep, True)
        factor = stacked_factor([self.factor[:, keep]], int(keep.sum()))
        return WithinSums(self.totals, self.means[:, keep], factor)


@dataclass(frozen=True)
class Scatter:
    """R with R'R the cross-product of some rows."""

    factor: Floats

    def merge(self, other: "Scatter") -> "Scatter":
        return Scatter(quick_factor(lambda: [self.factor, other.factor], len(self.factor)))


def level_sums(levels: Levels, block: Block) -> Floats:
    """Levels by the columns [X, y], weighted."""
    columns = [*block.matrix.T, block.outcome]
    if block.weights is None or len(block) <= _MANY_CASES:
        return np.array([levels.sums(block, block.weighted(column)) for column in columns]).T
    # A sparse product weights as it sums, and lets other threads run.
    to_levels = levels.indicators(block, block.weights).T
    return np.array([to_levels @ column for column in columns]).T


def scatter_about(levels: Levels, means: Floats, block: Block) -> Scatter:
    """Of [X, y] less what their levels' rows of `means` add up to."""

    def deviations() -> Iterator[Floats]:
        for rows in block.pieces(2 * means.shape[1]):
            piece = block.take(rows)
            part = levels.at_cases(piece, means)
            part[:, :-1] -= piece.matrix
            part[:, -1] -= piece.outcome
            if piece.weights is not None:
                part *= piece.root_weights[:, None]
            yield part

    return Scatter(quick_factor(deviations, means.shape[1]))


def raw_scatter(block: Block) -> Floats:
    """The weighted cross-product of [X, y]."""
    width = block.matrix.shape[1] + 1
    result = np.zeros((width, width))
    for rows in block.pieces(width):
        part = np.empty((width, rows.stop - rows.start))
        roots = 1.0 if block.weights is None else np.sqrt(block.weights[rows])
        np.multiply(block.matrix[rows].T, roots, out=part[:-1])
        np.multiply(block.outcome[rows], roots, out=part[-1])
        result += cross_product(part.T)
    return result


def scatter_left(raw: Floats, sums: Floats, means: Floats) -> Scatter | None:
    """As `scatter_about`, by subtraction; None where that would lose too many digits."""
    sizes = np.sqrt(np.maximum(raw.diagonal(), row_dots(np.abs(sums.T), np.abs(means.T))))
    if not (np.isfinite(raw).all() and sizes.min() > 1e-140):
        return None
    left = (raw - sums.T @ means) / np.outer(sizes, sizes)
    left = (left + left.T) / 2
    if not np.isfinite(left).all() or np.linalg.eigvalsh(left)[0] < _LEAST_LEFT:
        return None
    return Scatter(np.linalg.cholesky(left).T * sizes)


def block_sums(levels: Levels, block: Block) -> WithinSums:
    """For a model whose only factor is the unit."""
    totals = block.unit_sums(block.weights, levels.units)
    sums = level_sums(levels, block)
    means = sums / np.where(totals > 0, totals, 1)[:, None]
    # Subtraction is three times as fast, but only many cases repay a try that may fail.
    scatter = scatter_left(raw_scatter(block), sums, means) if len(block) > _MANY_CASES else None
    return WithinSums(totals, means, (scatter or scatter_about(levels, means, block)).factor)
