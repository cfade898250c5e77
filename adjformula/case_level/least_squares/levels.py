"""The levels of the unit factor and of the further ones, numbered in one run, units first."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.numerics.arrays import Floats, Ints


class Tables(NamedTuple):
    """Each factor's total weight by level, and the sparse table of each pair of factors."""

    totals: tuple[Floats, ...]
    pairs: dict[tuple[int, int], Any]

    @classmethod
    def of(cls, block: Block, sizes: tuple[int, ...], weights: Floats | None) -> "Tables":
        codes = block.factors
        totals = tuple(np.bincount(c, weights, n) * 1.0 for c, n in zip(codes, sizes, strict=True))
        pairs = {
            (i, j): scipy.sparse.csr_array(
                (np.ones(len(block)) if weights is None else weights, (codes[i], codes[j])),
                (sizes[i], sizes[j]),
            )
            for i, j in itertools.combinations(range(len(sizes)), 2)
        }
        return cls(totals, pairs)

    def between(self, first: int, second: int) -> Any:
        if first == second:
            return scipy.sparse.diags_array(self.totals[first], format="csr")
        return self.pairs[first, second] if first < second else self.pairs[second, first].T.tocsr()

    def select(self, factors: list[int]) -> "Tables":
        chosen = itertools.combinations(enumerate(factors), 2)
        pairs = {(i, j): self.pairs[a, b] for (i, a), (j, b) in chosen}
        return Tables(tuple(self.totals[factor] for factor in factors), pairs)


@dataclass(frozen=True)
class Levels:
    """sizes:      the number of levels of each factor.
    eliminated: the factor that is removed by its means.
    solved:     the other factors' levels that get an equation; the rest are redundant, and 0.
    marks:      coefficients that fit nothing, as unlike as can be. Whatever they make 0, such as
                the difference of two levels or the sum of a case's, can be estimated.
    sets:       for each unit, the set of units that it can be compared with, the largest first.
    shares:     sets by levels: the part of a set's weight in each level of the further factors.
    """

    sizes: tuple[int, ...]
    eliminated: int
    solved: Ints
    marks: Floats
    sets: Ints
    shares: Any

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

    @cached_property
    def spans(self) -> list[slice]:
        ends = [0, *itertools.accumulate(self.sizes)]
        return list(map(slice, ends, ends[1:]))

    def sums(self, block: Block, values: Floats) -> Floats:
        """Unweighted, for each level."""
        parts = zip(block.factors, self.sizes, strict=True)
        return np.concatenate([np.bincount(codes, values, size) for codes, size in parts])

    def at_cases(self, block: Block, values: Floats) -> Floats:
        """For each case, the sum of its levels' rows of `values`."""
        result = values.take(block.codes, axis=0)
        for codes, span in zip(block.further, self.spans[1:], strict=True):
            result += values[span].take(codes, axis=0)
        return result

    def indicators(self, block: Block, values: Floats) -> Any:
        """Cases by levels, sparse, with each case's value at its levels."""
        width, parts = len(self.sizes), zip(block.factors, self.spans, strict=True)
        columns = np.column_stack([codes + span.start for codes, span in parts]).ravel()
        starts = np.arange(0, len(columns) + 1, width)
        shape = len(block), self.count
        return scipy.sparse.csr_array((np.repeat(values, width), columns, starts), shape)

    def effects(self, coefficients: Floats) -> Floats:
        """The units' coefficients, with their set's average of the further factors added."""
        if not self.is_crossed:
            return coefficients
        return coefficients[: self.units] + (self.shares @ coefficients)[self.sets]
