"""The data's own columns for the cases of a fit, which some follow-ups ask for."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from adjformula.case_level.cases.on_dask import Absent
from adjformula.formula.partitioned.recipe import Recipe
from adjformula.formula.partitioned.source import Partition
from adjformula.numerics.arrays import Bools, Ints
from adjformula.partitions.table import DaskTable

# From the rows' units and positions, which of them to take.
Choice = Callable[[Ints, Ints], Bools]
_COLUMNS_A_PASS = 24


class CaseTable(Protocol):
    @property
    def columns(self) -> pd.Index: ...

    def take(self, columns: Sequence[Hashable], choose: Choice) -> pd.DataFrame:
        """The chosen rows, by their position among the usable ones. They must fit in memory."""

    def unit_traits(self, columns: Sequence[Hashable]) -> pd.DataFrame:
        """With the unit's columns; at least the rows that show a unit's value of each, or two."""


@dataclass(frozen=True)
class TableInMemory:
    data: pd.DataFrame
    rows: Any
    codes: Ints
    unit: tuple[Hashable, ...]

    @property
    def columns(self) -> pd.Index:
        return self.data.columns

    def take(self, columns: Sequence[Hashable], choose: Choice) -> pd.DataFrame:
        chosen = np.flatnonzero(choose(self.codes, np.arange(len(self.codes))))
        rows = chosen if isinstance(self.rows, slice) else self.rows[chosen]
        return self.data[list(columns)].iloc[rows].set_axis(chosen)

    def unit_traits(self, columns: Sequence[Hashable]) -> pd.DataFrame:
        return self.data[list(dict.fromkeys([*self.unit, *columns]))].iloc[self.rows]


@dataclass(frozen=True)
class TableOnDask:
    table: DaskTable
    recipe: Recipe

    @property
    def columns(self) -> pd.Index:
        return self.table.columns

    def take(self, columns: Sequence[Hashable], choose: Choice) -> pd.DataFrame:
        """Without the columns that cannot be read, which nothing in the fit depends on."""
        wanted = [name for name in columns if self.table.source.is_plain(name)]
        parts = []
        for start in range(0, max(len(wanted), 1), _COLUMNS_A_PASS):
            some = wanted[start : start + _COLUMNS_A_PASS]
            try:
                parts.append(self._take(some, choose))
            except Exception:  # if the used columns are at fault, this raises it again
                parts.append(self._take([], choose))
        return pd.concat(parts, axis=1)

    def unit_traits(self, columns: Sequence[Hashable]) -> pd.DataFrame:
        unit, traits = list(self.recipe.reading.groups[0]), list(columns)
        work = partial(_traits, self.recipe, unit, traits)
        merge = partial(_few_values, unit, traits)
        return self.table.summarise("traits of units", self._with_used(traits), work, merge)

    def _take(self, columns: list[Hashable], choose: Choice) -> pd.DataFrame:
        work = partial(_chosen, self.recipe, columns, choose)
        return self.table.summarise("other columns", self._with_used(columns), work, _stacked)

    def _with_used(self, columns: Sequence[Hashable]) -> list[Hashable]:
        return list(dict.fromkeys([*self.recipe.reading.used_columns, *columns]))

    def __reduce__(self) -> tuple[Any, ...]:
        return Absent, (self.columns,)


def _stacked(*frames: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1])


def _chosen(recipe: Recipe, columns: list[Hashable], choose: Choice, part: Partition) -> Any:
    frame, positions = recipe.encode(part), np.array(recipe.positions(part.number), np.intp)
    assert frame.units is not None
    chosen = np.flatnonzero(choose(frame.units.codes, positions))
    rows = chosen if isinstance(frame.rows, slice) else frame.rows[chosen]
    return part.frame[columns].iloc[rows].set_axis(positions[chosen])


def _traits(recipe: Recipe, unit: list[Any], traits: list[Any], part: Partition) -> pd.DataFrame:
    return _few_values(unit, traits, part.frame.iloc[recipe.encode(part).rows])


def _few_values(unit: list[Any], traits: list[Any], *frames: pd.DataFrame) -> pd.DataFrame:
    rows = _stacked(*frames)[list(dict.fromkeys([*unit, *traits]))].reset_index(drop=True)
    chosen = rows.index[:0]
    for name in traits:
        distinct = rows[rows[name].notna()].drop_duplicates(list(dict.fromkeys([*unit, name])))
        chosen = chosen.union(distinct.groupby(unit, observed=True).head(2).index)
    return rows.loc[chosen]
