"""The levels of the unit factor and of the further ones, numbered in one run, units first."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.errors import DataError
from adjformula.numerics.arrays import Bools, Floats, Ints

# A factor with more levels than this is never made into dummies.
MANY_LEVELS = 40


def _table(rows: Ints, columns: Ints, weights: Floats | None, shape: tuple[int, int]) -> Any:
    weights = np.ones(len(rows)) if weights is None else weights
    return scipy.sparse.csr_array((weights, (rows, columns)), shape)


def _cells(codes: Sequence[Ints], sizes: Sequence[int], weights: Floats | None) -> Any:
    if (combinations := math.prod(sizes[1:])) >= 2**62:
        raise DataError(
            f"The further factors have {combinations:.1e} combinations of levels, which are too "
            "many to number. Merge levels, or leave a factor out."
        )
    further = np.ravel_multi_index(tuple(codes[1:]), sizes[1:])
    return _table(codes[0], np.asarray(further), weights, (sizes[0], combinations))


class CrossTotals(NamedTuple):
    """Each factor's total weight by level, and the sparse table of each pair of factors.

    cells: the table of the units by the combinations of several further factors, if asked for.
    """

    totals: tuple[Floats, ...]
    pairs: dict[tuple[int, int], Any]
    cells: Any = None

    @classmethod
    def of(
        cls, block: Block, sizes: tuple[int, ...], weights: Floats | None, with_cells: bool = False
    ) -> "CrossTotals":
        codes = block.factors
        totals = tuple(np.bincount(c, weights, n) * 1.0 for c, n in zip(codes, sizes, strict=True))
        pairs = {
            (i, j): _table(codes[i], codes[j], weights, (sizes[i], sizes[j]))
            for i, j in itertools.combinations(range(len(sizes)), 2)
        }
        return cls(
            totals, pairs, _cells(codes, sizes, weights) if with_cells and sizes[2:] else None
        )

    def between(self, first: int, second: int) -> Any:
        if first == second:
            return scipy.sparse.diags_array(self.totals[first], format="csr")
        return self.pairs[first, second] if first < second else self.pairs[second, first].T.tocsr()

    def select(self, factors: list[int]) -> "CrossTotals":
        chosen = itertools.combinations(enumerate(factors), 2)
        pairs = {(i, j): self.pairs[a, b] for (i, a), (j, b) in chosen}
        totals, cells = tuple(self.totals[factor] for factor in factors), None
        if self.cells is not None and factors[2:]:
            old = self.cells.tocoo()
            codes = old.row, *np.unravel_index(old.col, tuple(map(len, self.totals[1:])))
            cells = _cells([codes[j] for j in factors], list(map(len, totals)), old.data)
        return CrossTotals(totals, pairs, cells)


@dataclass(frozen=True)
class Levels:
    """sizes:      the number of levels of each factor.
    eliminated: the factor that is removed by its means.
    solved:     the other factors' levels that get an equation; the rest are redundant, and 0.
    marks:      coefficients that fit nothing, as unlike as can be. Whatever they make 0, such as
                the difference of two levels or the sum of a case's, can be estimated.
    sets:       for each unit, the set of units that it can be compared with, the largest first.
    shares:     sets by levels: the part of a set's weight in each level of the further factors.
    is_large:   whether exact errors and leverages would cost too much, so that probes stand in.
    """

    sizes: tuple[int, ...]
    eliminated: int
    solved: Ints
    marks: Floats
    sets: Ints
    shares: Any
    is_large: bool = False

    @classmethod
    def of_units(cls, units: int) -> "Levels":
        zeros = np.zeros(units, np.intp)
        return cls((units,), 0, zeros[:0], zeros * 1.0, zeros, scipy.sparse.csr_array((1, units)))

    @property
    def units(self) -> int:
        return self.sizes[0]

    @property
    def count(self) -> int:
        return sum(self.sizes)

    @property
    def is_crossed(self) -> bool:
        return len(self.sizes) > 1

    @property
    def finest(self) -> int:
        """The place of the further factor with the most levels, or 0 if none has many.

        A rule that goes by this gives the same whether small factors are solved or dummies.
        """
        return int(np.argmax([MANY_LEVELS, *self.sizes[1:]]))

    @cached_property
    def spans(self) -> list[slice]:
        ends = [0, *itertools.accumulate(self.sizes)]
        return list(map(slice, ends, ends[1:]))

    def sums(self, block: Block, values: Floats) -> Floats:
        """Unweighted, for each level."""
        parts = zip(block.factors, self.sizes, strict=True)
        return np.concatenate([np.bincount(codes, values, size) for codes, size in parts])

    def at_cases(self, block: Block, values: Floats, axis: int = 0) -> Floats:
        """For each case, the sum of its levels' entries of `values`, along this axis."""
        result = values.take(block.codes, axis)
        for codes, span in zip(block.further, self.spans[1:], strict=True):
            result += values.take(codes + span.start, axis)
        return result

    def informs(self, boundary: Floats, block: Block) -> Bools:
        """For each case, whether it lies in no level that is fitted at infinity."""
        return self.at_cases(block, np.abs(boundary)) == 0

    def indicators(self, block: Block, values: Floats) -> Any:
        """Cases by levels, sparse, with each case's value at its levels."""
        return self.rows(block.factors, values)

    def rows(self, codes: Sequence[Ints], values: Floats) -> Any:
        width, parts = len(self.sizes), zip(codes, self.spans, strict=True)
        index = scipy.sparse.get_index_dtype(maxval=max(self.count, width * len(values)))
        columns = np.empty((len(values), width), index)
        for column, (levels, span) in zip(columns.T, parts, strict=True):
            column[:] = levels + span.start
        starts = np.arange(0, columns.size + 1, width, dtype=index)
        shape = len(values), self.count
        return scipy.sparse.csr_array((np.repeat(values, width), columns.ravel(), starts), shape)

    def effects(self, coefficients: Floats) -> Floats:
        """The units' coefficients, with their set's average of the further factors added."""
        if not self.is_crossed:
            return coefficients
        return coefficients[: self.units] + (self.shares @ coefficients)[self.sets]
