"""The factors' normal equations, solved directly.

One factor is eliminated by its means. The others' Schur complement comes from sparse tables, and
one Cholesky factor of it gives estimates, leverages and errors alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.least_squares.levels import Levels, Tables
from adjformula.numerics.arrays import Floats, blocks, row_dots

# Numbers in the largest dense array that is formed for the sake of speed alone.
DENSE_SIZE = 2**24
# From this share of filled cells on, dense products are the faster.
_DENSE_SHARE = 0.04


def schur_complement(tables: Tables, eliminated: int) -> tuple[Any, Any]:
    """Over the levels of the other factors: their shares of each eliminated level, and it."""
    others = [factor for factor in range(len(tables.totals)) if factor != eliminated]
    totals = tables.totals[eliminated]
    table = scipy.sparse.hstack([tables.between(eliminated, j) for j in others], format="csr")
    direct = scipy.sparse.block_array([[tables.between(i, j) for j in others] for i in others])
    inverse = scipy.sparse.diags_array(1 / np.where(totals > 0, totals, 1))
    if table.nnz < _DENSE_SHARE * np.prod(table.shape, dtype=float):
        return inverse @ table, (direct - table.T @ (inverse @ table)).tocsr()
    complement, scaled = direct.toarray(), inverse.sqrt() @ table
    for rows in blocks(len(totals), DENSE_SIZE // table.shape[1]):
        part = scaled[rows].toarray()
        complement -= part.T @ part
    return inverse @ table, complement


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


@dataclass(frozen=True)
class Factors:
    """totals:   each level's weight.
    means:    eliminated levels by solved ones, sparse: the latter's share of each of the former.
    cholesky: upper, of the solved levels' Schur complement.
    """

    levels: Levels
    totals: Floats
    means: Any
    cholesky: Floats

    @classmethod
    def of(cls, levels: Levels, tables: Tables) -> "Factors":
        totals, span = np.concatenate(tables.totals), levels.spans[levels.eliminated]
        if not len(levels.solved):
            means = scipy.sparse.csr_array((span.stop - span.start, 0))
            return cls(levels, totals, means, np.zeros((0, 0)))
        means, complement = schur_complement(tables, levels.eliminated)
        kept = levels.solved - (span.stop - span.start) * (levels.solved >= span.stop)
        complement = dense(complement)[np.ix_(kept, kept)]
        factor = scipy.linalg.cholesky(complement.T, overwrite_a=True, check_finite=False)
        return cls(levels, totals, means[:, kept], factor)

    @property
    def span(self) -> slice:
        """The eliminated levels."""
        return self.levels.spans[self.levels.eliminated]

    @cached_property
    def divisors(self) -> Floats:
        """The eliminated levels' weights, and 1 for those that have none."""
        return np.where(self.totals[self.span] > 0, self.totals[self.span], 1)

    @property
    def rank(self) -> int:
        return int((self.totals[self.span] > 0).sum()) + len(self.levels.solved)

    def solve(self, sums: Floats) -> Floats:
        """Coefficients, levels by columns, from the columns' weighted sums in each level."""
        result, solved = np.zeros(sums.shape), self.levels.solved
        result[self.span] = sums[self.span] / self.divisors[:, None]
        if len(solved):
            within = sums[solved] - self.means.T @ sums[self.span]
            result[solved] = scipy.linalg.cho_solve((self.cholesky, False), within, False, False)
            result[self.span] -= self.means @ result[solved]
        return result

    def reduced(self, rows: Any) -> Any:
        """Sparse rows over all levels, as rows over the solved ones alone."""
        return rows[:, self.levels.solved] - rows[:, self.span] @ self.means

    def whiten(self, rows: Any) -> Floats:
        """Reduced rows, in coordinates where the solved levels' errors are independent."""
        rows = dense(rows)
        if not rows.size:
            return rows
        return scipy.linalg.solve_triangular(self.cholesky, rows.T, "T", check_finite=False).T

    @cached_property
    def _root(self) -> Floats:
        return np.ascontiguousarray(scipy.linalg.lapack.dtrtri(self.cholesky)[0])

    @cached_property
    def _white_means(self) -> Floats | None:
        return self.whiten(self.means) if np.prod(self.means.shape) <= DENSE_SIZE else None

    def basis(self, rows: Any) -> Floats:
        """As `whiten(reduced(rows))`, for many rows with few entries each."""
        if not len(self.levels.solved):
            return np.zeros((rows.shape[0], 0))
        if self._white_means is None:
            return self.reduced(rows) @ self._root
        return rows[:, self.levels.solved] @ self._root - rows[:, self.span] @ self._white_means

    def quadratic(self, rows: Any) -> Floats:
        """For each sparse row over the levels, its variance as a function of the coefficients."""
        result = rows[:, self.span].power(2) @ (1 / self.divisors)
        if width := len(self.levels.solved):
            for part in blocks(len(result), 2**20 // width):
                result[part] += row_dots(*[self.basis(rows[part])] * 2)
        return result

    @cached_property
    def _lookups(self) -> tuple[Floats, Floats, Floats]:
        """The inverse complement and `means` times it, with a 0 for unsolved levels appended."""
        inverse = np.pad(self._root @ self._root.T, (0, 1))
        assert self._white_means is not None
        mixed = np.pad(self._white_means @ self._root.T, ((0, 0), (0, 1)))
        return inverse, mixed, row_dots(self._white_means, self._white_means)

    def hat(self, block: Block) -> Floats:
        """The cases' leverages from the factors alone, for a weight of 1."""
        levels, own = self.levels, block.factors[self.levels.eliminated]
        if not len(levels.solved):
            return 1 / self.divisors[own]
        if self._white_means is None:
            return self.quadratic(levels.indicators(block, np.ones(len(block))))
        inverse, mixed, lengths = self._lookups
        place = np.full(levels.count, -1)
        place[levels.solved] = np.arange(len(levels.solved))
        others = [
            place[span][codes]
            for span, codes in zip(levels.spans, block.factors, strict=True)
            if span != self.span
        ]
        result = (1 / self.divisors + lengths)[own]
        for first in others:
            result += sum(inverse[first, second] for second in others) - 2 * mixed[own, first]
        return result
