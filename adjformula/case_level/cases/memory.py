"""Cases that are all in memory, whose blocks go to threads."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block, cluster_order
from adjformula.case_level.cases.source import Cases, Derived, Part
from adjformula.case_level.cases.summaries import Summary, merge
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.parallel import parallel_map, single_threaded_blas

# A merge touches every level, so a block needs many more cases than there are levels.
_LEAST_BLOCK = 2**16
_CASES_PER_LEVEL = 32
_WORTH_TWO_BLOCKS = 2**18


@dataclass(frozen=True)
class InMemory(Generic[Part]):
    parts: Sequence[Part]
    index: pd.Index
    is_resident = True

    def summarise(self, name: str, work: Callable[[Part], Summary]) -> Summary:
        with single_threaded_blas():
            return functools.reduce(merge, parallel_map(work, self.parts))

    def derive(self, work: Callable[[Part], Derived]) -> Cases[Derived]:
        derived: Any = InMemory(parallel_map(work, self.parts), self.index)
        return derived

    def regroup(self, join: Callable[[list[Any]], Derived]) -> Cases[Derived]:
        return InMemory([join(list(self.parts))], self.index)

    def per_case(self, name: str, work: Callable[[Part], tuple[Ints | range, Floats]]) -> pd.Series:
        result = np.empty(len(self.index))
        for at, values in parallel_map(work, self.parts):
            result[slice(at.start, at.stop) if isinstance(at, range) else at] = values
        return pd.Series(result, self.index.copy(), name=name, copy=False)


def in_memory(whole: Block, index: pd.Index, levels: int) -> InMemory[Block]:
    """`whole.clusters` may be any labels, in any order."""
    if whole.clusters is not None:
        order, numbers = cluster_order(whole.codes, whole.clusters)
        for column in whole.matrix.T:  # in place, since a copy would double the memory
            column[:] = column[order]
        rest = replace(whole, matrix=whole.matrix[:, :0]).take(order)
        whole = replace(rest, matrix=whole.matrix, clusters=numbers)
    # A power of two of equal blocks keeps any usual number of cores equally busy.
    least = max(_LEAST_BLOCK, _CASES_PER_LEVEL * levels)
    fewest = 1 + (len(whole) >= _WORTH_TWO_BLOCKS)
    count = 2 ** int(np.log2(max(fewest, len(whole) / least)))
    return InMemory([whole.take(rows) for rows in whole.cut(-(-len(whole) // count))], index)
