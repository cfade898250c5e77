"""The levels of a category, as a summary that merges."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjformula.common.level_order import sorting_order
from adjformula.errors import DataError
from adjformula.numerics.arrays import Bools

MOST_LEVELS = 10_000_000


def check_levels(count: int) -> None:
    if count > MOST_LEVELS:
        raise DataError(
            f"A category has more than {MOST_LEVELS:,} levels, which is the limit for data that "
            "are not in memory. If it is a number, leave out factor(); otherwise merge its levels."
        )


@dataclass(frozen=True)
class LevelSet:
    """All the `levels` of some rows' category, and which of them `occur` there."""

    levels: pd.Index
    occur: Bools

    @classmethod
    def of(cls, category: pd.Series) -> "LevelSet":
        seen = np.zeros(len(category.cat.categories) + 1, dtype=bool)
        seen[category.cat.codes.to_numpy()] = True
        return cls(category.cat.categories, seen[:-1])

    def merge(self, other: "LevelSet") -> "LevelSet":
        """Parts differ in their levels only where each has sorted its own values."""
        if not (len(self.levels) and len(other.levels)):
            return self if len(self.levels) else other
        if self.levels.equals(other.levels):
            return LevelSet(self.levels, self.occur | other.occur)
        codes, levels = self.levels.append(other.levels).factorize()
        check_levels(len(levels))
        occur = np.bincount(codes, np.r_[self.occur, other.occur]) > 0
        order = sorting_order(levels)
        return LevelSet(levels[order], occur[order])

    def answer(self) -> pd.Index:
        return self.levels if self.occur.all() else self.levels[self.occur]
