"""What the within-unit fit needs from the cases, as a sum over blocks that can be merged."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adjformula.numerics.arrays import Floats, Ints, blocks, row_blocks
from adjformula.numerics.parallel import parallel_map, single_threaded_blas
from adjformula.numerics.triangular import quick_factor, stacked_factor

# A merge touches every unit, so a chunk needs many more cases than there are units.
_LEAST_CHUNK = 2**16
_CASES_PER_UNIT = 32


@dataclass(frozen=True)
class Moments:
    """Of the columns [X, y]: each unit's weight and means, and R with R'R the within scatter."""

    totals: Floats
    means: Floats
    factor: Floats

    def merge(self, other: "Moments") -> "Moments":
        totals = self.totals + other.totals
        share = other.totals / np.where(totals > 0, totals, 1)
        gap = other.means - self.means
        between = gap * np.sqrt(self.totals * share)[:, None]
        parts = [self.factor, other.factor, *(between[s] for s in row_blocks(*between.shape))]
        factor = quick_factor(lambda: parts, len(self.factor))
        return Moments(totals, self.means + gap * share[:, None], factor)

    def select(self, keep: np.ndarray) -> "Moments":
        """With only some columns of X."""
        keep = np.append(keep, True)
        factor = stacked_factor([self.factor[:, keep]], int(keep.sum()))
        return Moments(self.totals, self.means[:, keep], factor)


def block_moments(
    matrix: Floats, outcome: Floats, codes: Ints, units: int, weights: Floats | None
) -> Moments:
    columns = matrix.shape[1] + 1
    totals = np.bincount(codes, weights, units).astype(float)
    means = np.empty((units, columns))
    for j, column in enumerate([*matrix.T, outcome]):
        means[:, j] = np.bincount(codes, column if weights is None else column * weights, units)
    means /= np.where(totals > 0, totals, 1)[:, None]

    def deviations() -> Iterator[Floats]:
        for rows in row_blocks(len(codes), min(2 * columns, 128)):
            part = means.take(codes[rows], axis=0)
            part[:, :-1] -= matrix[rows]
            part[:, -1] -= outcome[rows]
            if weights is not None:
                part *= np.sqrt(weights[rows])[:, None]
            yield part

    return Moments(totals, means, quick_factor(deviations, columns))


def within_moments(
    matrix: Floats, outcome: Floats, codes: Ints, units: int, weights: Floats | None
) -> Moments:
    def of_chunk(rows: slice) -> Moments:
        part = None if weights is None else weights[rows]
        return block_moments(matrix[rows], outcome[rows], codes[rows], units, part)

    # A power of two of equal chunks keeps any usual number of cores equally busy.
    chunks = 2 ** int(np.log2(max(1, len(codes) / max(_LEAST_CHUNK, _CASES_PER_UNIT * units))))
    with single_threaded_blas():
        parts = parallel_map(of_chunk, blocks(len(codes), -(-len(codes) // chunks)))
        return functools.reduce(Moments.merge, parts)
