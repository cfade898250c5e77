"""One type for a column whose partitions may each have arrived at their own."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from adjformula.common.level_order import joint_order, keeps_order
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.formula.frames.columns import kind_of
from adjformula.formula.frames.precision import joint_rounding, rounding_of
from adjformula.formula.frames.stray_text import MOST_MARKS, advice_on_marks, words_among

# Of two kinds, the one that can hold both.
_WIDER = {frozenset(["logical", "number"]): "number", frozenset(["category", "text"]): "text"}


@dataclass(frozen=True)
class ColumnType:
    """`examples` are from `place`, and there are none if every value is missing."""

    name: str
    kind: str
    dtype: Any
    rounding: float
    place: str
    examples: tuple[Any, ...]
    is_uniform: bool = True

    @classmethod
    def of(cls, stored: pd.Series, column: pd.Series, place: str) -> "ColumnType":
        """`column` is `stored`, normalised."""
        kind, known = kind_of(column), column.iloc[:1].dropna()
        if kind == "text" or not len(known):
            known = column.dropna()
        examples = known.iloc[:1].tolist()
        if kind == "text" and len(known) and not words_among(examples):
            examples = _strays(known) or examples
        return cls(str(stored.name), kind, column.dtype, rounding_of(stored), place, (*examples,))

    def merge(self, other: "ColumnType") -> "ColumnType":
        alike = self.kind == other.kind
        if alike and self.kind == "category":
            alike = self.dtype == other.dtype and self.dtype.categories.equals(
                other.dtype.categories
            )
            chosen = self if self.examples else other
            chosen = chosen if alike else replace(chosen, dtype=self._all_categories(other))
        elif alike or not (self.examples and other.examples):
            chosen = self if self.examples else other
        elif wider := _WIDER.get(frozenset([self.kind, other.kind])):
            chosen = self if self.kind == wider else other
        else:
            raise self._conflict(other) if other.kind == "text" else other._conflict(self)
        return replace(
            chosen,
            rounding=joint_rounding([self.rounding, other.rounding]),
            is_uniform=alike and self.is_uniform and other.is_uniform,
        )

    def _all_categories(self, other: "ColumnType") -> pd.CategoricalDtype:
        parts = [part.dtype.categories for part in (self, other)]
        levels, ordered = joint_order(*parts), self.dtype.ordered or other.dtype.ordered
        if ordered and not all(keeps_order(levels, part) for part in parts):
            raise DataError(
                f"The levels of {self.name!r} are {listing(self.dtype.categories, quote=True)} in "
                f"{self.place} but {listing(other.dtype.categories, quote=True)} in {other.place}, "
                "so their order is unknown. Give every partition the same categories."
            )
        return pd.CategoricalDtype(levels, ordered)

    def _conflict(self, other: "ColumnType") -> DataError:
        strays = words_among(other.examples) if other.kind == "text" else []
        return DataError(
            f"The column {self.name!r} is of kind {self.kind} in {self.place}, but of kind "
            f"{other.kind} in {other.place}: {listing(other.examples, MOST_MARKS, quote=True)}. ",
            advice_on_marks(strays) + "." if strays else "Give it one type throughout.",
        )


def _strays(known: pd.Series) -> list[Any]:
    """Numbers that are no numbers to pandas are few, so only they are looked at one by one."""
    odd = known[pd.to_numeric(known.astype(object), errors="coerce").isna()]
    return words_among(odd.iloc[:1000].unique())[: MOST_MARKS + 1]
