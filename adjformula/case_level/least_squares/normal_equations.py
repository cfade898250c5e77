"""The factors' normal equations, solved directly.

One factor is eliminated by its means. The others' Schur complement comes from sparse tables, and
one Cholesky factor of it gives estimates, leverages and errors alike. Where that is too large,
estimates are still exact, and the rest comes from random probes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.least_squares import probes
from adjformula.case_level.least_squares.complement import Complement, dense
from adjformula.case_level.least_squares.elimination import Solver
from adjformula.case_level.least_squares.levels import CrossTotals, Levels
from adjformula.numerics.arrays import Floats, row_blocks
from adjformula.numerics.parallel import lazy, parallel_map

# Numbers in the largest dense array that is formed for the sake of speed alone.
DENSE_SIZE = 2**24


@dataclass(frozen=True)
class NormalEquations:
    """totals: each level's weight.
    means:  eliminated levels by solved ones, sparse: the latter's share of each of the former.
    cells:  as in `CrossTotals`; kept only where the levels are large.
    """

    levels: Levels
    totals: Floats
    means: Any
    solver: Solver | None = None
    cells: Any = None

    @classmethod
    def of(cls, levels: Levels, crossed: CrossTotals) -> "NormalEquations":
        totals, span = np.concatenate(crossed.totals), levels.spans[levels.eliminated]
        if not len(levels.solved):
            return cls(levels, totals, scipy.sparse.csr_array((span.stop - span.start, 0)))
        kept = levels.solved - (span.stop - span.start) * (levels.solved >= span.stop)
        complement = Complement.of(crossed, levels.eliminated, kept)
        if not levels.is_large:
            return cls(levels, totals, complement.means, Solver.dense(complement))
        cells = crossed.pairs[0, 1] if len(levels.sizes) == 2 else crossed.cells
        return cls(levels, totals, complement.means, Solver.sparse(complement), cells)

    @property
    def span(self) -> slice:
        """The eliminated levels."""
        return self.levels.spans[self.levels.eliminated]

    @lazy
    def divisors(self) -> Floats:
        """The eliminated levels' weights, and 1 for those that have none."""
        return np.where(self.totals[self.span] > 0, self.totals[self.span], 1)

    @property
    def rank(self) -> int:
        return int((self.totals[self.span] > 0).sum()) + len(self.levels.solved)

    @property
    def width(self) -> int:
        """Of `basis`."""
        return probes.PROBES if self.levels.is_large else len(self.levels.solved)

    @property
    def cholesky(self) -> Floats:
        """Upper, of the solved levels' Schur complement. Not for large levels."""
        if self.solver is None:
            return np.zeros((0, 0))
        assert self.solver.cholesky is not None and not self.solver.rounds
        return self.solver.cholesky

    def solve(self, sums: Floats) -> Floats:
        """Coefficients, levels by columns, from the columns' weighted sums in each level."""
        if self.solver is None:
            return self.completed(sums, sums[:0])
        return self.completed(sums, self.solver.solve(self._within(sums)))

    def _within(self, sums: Floats) -> Floats:
        return sums[self.levels.solved] - self.means.T @ sums[self.span]

    def completed(self, sums: Floats, solved: Floats) -> Floats:
        """As `solve`, where the solved levels' coefficients are known."""
        result = np.zeros(sums.shape)
        result[self.span] = sums[self.span] / self.divisors[:, None]
        if len(solved):
            result[self.levels.solved] = solved
            result[self.span] -= self.means @ solved
        return result

    def squares(self, coefficients: Floats) -> float:
        """The weighted sum of squares of the values that these coefficients fit."""
        solved = coefficients[self.levels.solved]
        if self.cells is not None:
            return float(np.sum((self.cell_rows @ coefficients) ** 2))
        means, rest = coefficients[self.span] + self.means @ solved, self.cholesky @ solved
        return float(self.totals[self.span] @ means**2 + rest @ rest)

    def reduced(self, rows: Any) -> Any:
        """Sparse rows over all levels, as rows over the solved ones alone."""
        return rows[:, self.levels.solved] - rows[:, self.span] @ self.means

    def whiten(self, rows: Any) -> Floats:
        """Reduced rows, in coordinates where the solved levels' errors are independent."""
        rows = dense(rows)
        if not rows.size:
            return rows
        return scipy.linalg.solve_triangular(self.cholesky, rows.T, "T", check_finite=False).T

    def whiten_into(self, out: Floats, rows: Any) -> None:
        """As `whiten`, for many sparse rows. `out` is in Fortran's order."""
        if rows.nnz * 40 < out.size:
            for part in row_blocks(len(out), out.shape[1] // 8):
                out[part] = rows[part] @ self.root
        else:
            rows.toarray(out=out)
            scipy.linalg.blas.dtrmm(1.0, self.root.T, out, 1, 1, 1, overwrite_b=True)

    @lazy
    def root(self) -> Floats:
        """Times its own transpose, it is the inverse complement; for large levels, nearly."""
        if self.levels.is_large:
            return self.probed(self.cell_rows)
        return np.ascontiguousarray(scipy.linalg.lapack.dtrtri(self.cholesky)[0])

    @lazy
    def _white_means(self) -> Floats | None:
        is_small = not self.levels.is_large and np.prod(self.means.shape) <= DENSE_SIZE
        return self.whiten(self.means) if is_small else None

    def basis(self, rows: Any) -> Floats:
        """As `whiten(reduced(rows))`, for many rows with few entries each."""
        if not len(self.levels.solved):
            return np.zeros((rows.shape[0], 0))
        if self._white_means is None:
            return self.reduced(rows) @ self.root
        return rows[:, self.levels.solved] @ self.root - rows[:, self.span] @ self._white_means

    @lazy
    def cell_rows(self) -> Any:
        """Cells by levels: the root of each cell's weight at its levels."""
        cells = self.cells.tocoo()
        further = np.unravel_index(cells.col, self.levels.sizes[1:])
        return self.levels.rows((cells.row, *further), np.sqrt(cells.data))

    def probed(self, rows: Any) -> Floats:
        """Solved levels by probes: their errors if each of `rows` had a random sign, scaled so
        that their squares sum to their variance."""
        solver, result = self.solver, np.empty((len(self.levels.solved), probes.PROBES))
        assert solver is not None

        def fill(batch: slice) -> None:
            sums = self._within(rows.T @ probes.signs(rows, batch))
            result[:, batch] = solver.solve(sums, probes.TOLERANCE) / np.sqrt(probes.PROBES)

        parallel_map(fill, probes.batches(rows), "Probing")
        return result

    def probe(self, rows: Any, solved: Floats, batch: slice) -> tuple[Floats, Floats]:
        """Every level's sum of errors, and its coefficient. `solved` is `probed(rows)`."""
        sums = rows.T @ probes.signs(rows, batch) / np.sqrt(probes.PROBES)
        return sums, self.completed(sums, solved[:, batch])
