"""The factors' part of the hat matrix: for cases, within clusters, and for sums of cases."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.least_squares import normal_equations as solving
from adjformula.case_level.least_squares import probes
from adjformula.case_level.least_squares.normal_equations import NormalEquations
from adjformula.numerics.arrays import Floats, Ints, blocks, row_dots
from adjformula.numerics.parallel import lazy, parallel_map

_BATCH_SIZE = 2**20
# Looking up one number of a matrix takes about as long as streaming through this many.
LOOKUP_COST = 30


def _product_at(left: Any, matrix: Floats, pattern: Any) -> Floats:
    """The entries of `left @ matrix` that the sparse `pattern` stores, in its order."""
    result, lengths, wanted = np.zeros(pattern.nnz), np.diff(left.indptr), np.diff(pattern.indptr)
    lookups = float(lengths @ (wanted * 1.0))
    streams = LOOKUP_COST * lookups > (left.nnz + len(lengths)) * len(matrix)
    cost = len(matrix) if streams else lookups / max(len(lengths), 1)
    for rows in blocks(len(lengths), int(_BATCH_SIZE / max(cost, 1))):
        entries = slice(pattern.indptr[rows.start], pattern.indptr[rows.stop])
        row = np.repeat(np.arange(rows.stop - rows.start), wanted[rows])
        columns = pattern.indices[entries]
        if streams:
            result[entries] = (left[rows] @ matrix)[row, columns]
        else:
            part = left[rows][row]
            part.data *= matrix[np.repeat(columns, np.diff(part.indptr)), part.indices]
            result[entries] = part.sum(axis=1)
    return result


def _with_values(pattern: Any, values: Floats) -> Any:
    return scipy.sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)


def _entries(matrix: Any, rows: Ints, columns: Ints) -> Floats:
    if not rows.size:
        return np.zeros(rows.shape)
    return np.reshape(matrix[rows.ravel(), columns.ravel()], rows.shape)


@dataclass(frozen=True)
class Leverages:
    equations: NormalEquations

    @lazy
    def _inverse(self) -> Floats:
        """Of the complement, with a 0 for unsolved levels appended."""
        upper = np.triu(scipy.linalg.lapack.dpotri(self.equations.cholesky)[0])
        return np.pad(upper + np.triu(upper, 1).T, (0, 1))

    @lazy
    def _mixed(self) -> tuple[Any, Floats]:
        """`means` times the inverse, wherever there are cases; and that times `means`, by row."""
        means = self.equations.means
        padded = scipy.sparse.csr_array(
            (means.data, means.indices, means.indptr), (means.shape[0], means.shape[1] + 1)
        ).sorted_indices()
        if np.prod(means.shape, dtype=float) <= solving.DENSE_SIZE:
            full = padded.toarray()
            mixed = full @ self._inverse if padded.nnz * 25 > full.size else padded @ self._inverse
            return mixed, row_dots(mixed, full)
        values = _product_at(padded, self._inverse, padded)
        return _with_values(padded, values), _with_values(padded, values * padded.data).sum(axis=1)

    def _forms(self, left: Any, right: Any) -> Floats:
        """Row by row, `left` times the inverse times `right`. Both are reduced."""
        values = _product_at(left, self._inverse[:-1, :-1], right)
        return _with_values(right, values * right.data).sum(axis=1)

    def _places(self, block: Block) -> list[Ints]:
        """For each factor but the eliminated one, the cases' places among the solved levels."""
        levels = self.equations.levels
        place = np.full(levels.count, len(levels.solved))
        place[levels.solved] = np.arange(len(levels.solved))
        parts = enumerate(zip(levels.spans, block.factors, strict=True))
        return [place[span][codes] for j, (span, codes) in parts if j != levels.eliminated]

    def _pulls(self, own: Ints, places: list[Ints]) -> Floats:
        """What is left to each case, once a pair of cases in one eliminated level is written as
        this for the first, this for the second, and the inverse at their other levels."""
        mixed, lengths = self._mixed
        return lengths[own] / 2 - sum(_entries(mixed, own, place) for place in places)

    def of_cases(self, block: Block) -> Floats:
        """For a weight of 1."""
        equations, levels = self.equations, self.equations.levels
        own = block.factors[levels.eliminated]
        if not len(levels.solved):
            return (1 / equations.divisors)[own]
        if levels.is_large:
            cells = np.ravel_multi_index(block.further, levels.sizes[1:])
            return _entries(self._of_cells, block.codes, cells)
        places = self._places(block)
        result = 1 / equations.divisors[own] + 2 * self._pulls(own, places)
        return result + sum(self._inverse[first, second] for first in places for second in places)

    @lazy
    def _of_cells(self) -> Any:
        """A probe's fitted value estimates a cell's leverage, and its residual the rest. Their
        ratio stays between 0 and 1, and is exact at both (Kline, Saggio and Sølvsten, 2020)."""
        equations, rows, root = self.equations, self.equations.cell_rows, self.equations.root
        means, solved = rows[:, equations.span], rows[:, equations.levels.solved]

        def squares(batch: slice) -> Floats:
            errors = probes.signs(rows, batch) / np.sqrt(probes.PROBES)
            errors -= means @ (means.T @ errors / equations.divisors[:, None])
            fitted = solved @ root[:, batch]
            fitted -= means @ (equations.means @ root[:, batch])
            errors -= fitted
            return np.array([row_dots(fitted, fitted), row_dots(errors, errors)])

        sums, batches = np.zeros((2, rows.shape[0])), probes.batches(rows)
        for some in blocks(len(batches), 8):
            sums += sum(parallel_map(squares, batches[some]))
        fitted, free = sums[0], sums[1] * (sums[1] > 1e-6 * sums[0])
        known, weights = means.power(2) @ (1 / equations.divisors), equations.cells.data
        whole = known + (1 - known) * fitted / np.maximum(fitted + free, 1e-300)
        return _with_values(equations.cells, whole / np.where(weights > 0, weights, 1))

    def of_sums(self, rows: Any) -> Floats:
        """For each sparse row over the levels, its variance as a function of the coefficients."""
        equations, levels = self.equations, self.equations.levels
        own = rows[:, equations.span]
        result = own.power(2) @ (1 / equations.divisors)
        if levels.is_large:
            for part in blocks(len(result), 2**14):
                result[part] += row_dots(*[equations.basis(rows[part])] * 2)
        elif len(levels.solved) and np.diff(own.indptr).max(initial=0) <= 1:
            (mixed, lengths), solved = self._mixed, rows[:, levels.solved]
            at = np.repeat(np.arange(len(result)), np.diff(solved.indptr))
            level = (_with_values(own, own.indices * 1.0).sum(axis=1)).astype(np.intp)
            pulls = _with_values(solved, solved.data * _entries(mixed, level[at], solved.indices))
            result += own.power(2) @ lengths - 2 * own.sum(axis=1) * pulls.sum(axis=1)
            result += self._forms(solved, solved)
        elif len(levels.solved):
            for part in blocks(len(result), 2**12):
                result[part] += self._forms(*[equations.reduced(rows[part])] * 2)
        return result

    def within(self, block: Block, size: int) -> Floats:
        """Runs by cases by cases: the hat matrix of each run of `size` cases."""
        equations, levels = self.equations, self.equations.levels
        own, root = block.factors[levels.eliminated].reshape(-1, size), block.root_weights
        result = (own[:, :, None] == own[:, None]) / equations.divisors[own][..., None]
        if len(levels.solved) and not levels.is_large and (own == own[:, :1]).all():
            places = [place.reshape(-1, size) for place in self._places(block)]
            pulls = self._pulls(own, places)
            result += pulls[:, :, None] + pulls[:, None]
            result += sum(self._inverse[a[:, :, None], b[:, None]] for a in places for b in places)
        elif len(levels.solved):
            rows = levels.indicators(block, np.ones(len(block)))
            for runs in blocks(len(own), 4 * _BATCH_SIZE // (size * max(equations.width, size))):
                result[runs] += self._between(rows[runs.start * size : runs.stop * size], size)
        return result * (root.reshape(-1, size, 1) * root.reshape(-1, 1, size))

    def _between(self, rows: Any, size: int) -> Floats:
        equations, count = self.equations, rows.shape[0]
        reduced = equations.reduced(rows)
        length = 1 + reduced.nnz / count
        if equations.levels.is_large or LOOKUP_COST * length**2 * size > equations.width * length:
            basis = equations.basis(rows).reshape(-1, size, equations.width)
            return basis @ basis.mT
        first = np.repeat(np.arange(count), size)
        second = first // size * size + np.tile(np.arange(size), count)
        return self._forms(reduced[first], reduced[second]).reshape(-1, size, size)
