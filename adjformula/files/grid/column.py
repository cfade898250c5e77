"""A column of cells, seen through its distinct values."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import label_text
from adjformula.files.grid import cells
from adjformula.files.options import ReadOptions
from adjformula.numerics.arrays import Ints

# Codes that would survive being turned into integers.
WHOLE_NUMBER = re.compile("0|-?[1-9][0-9]{0,17}")
_CODE = re.compile(r"0[0-9]+(?:[.E][0-9]+)?|[0-9]{19,}")


@dataclass(frozen=True)
class Column:
    """`counts` are the rows that hold each of the `distinct` cells, which may repeat once tidy.

    Typing it leaves `notes` for the user. A column that `is_sample` has only some of the rows.
    """

    name: str
    distinct: list[Any]
    counts: Ints
    options: ReadOptions
    is_sample: bool = False
    notes: list[str] = field(default_factory=list, init=False, compare=False)

    @classmethod
    def of(cls, name: str, values: cells.Row, options: ReadOptions) -> tuple["Column", Ints]:
        """The column, and the codes that put its distinct cells back in their rows."""
        codes, distinct = pd.factorize(np.array(values, dtype=object), use_na_sentinel=False)
        return cls(name, list(map(cells.tidy, distinct)), np.bincount(codes), options), codes

    @property
    def is_blank(self) -> bool:
        return all(cell == "" for cell in self.distinct)

    @property
    def is_text(self) -> bool:
        return self.name in self.options.text

    @property
    def is_label(self) -> bool:
        return self.name in self.options.labels

    def note(self, text: str) -> None:
        if (note := f"In the column {self.name!r}, {text}") not in self.notes:
            self.notes.append(note)

    @cached_property
    def absent(self) -> set[Any]:
        """The cells that are missing unless the column holds labels."""
        named = self.options.na or ()
        return {
            cell
            for cell in self.distinct
            if cells.is_mark(cell) or (named and label_text(cell) in named)
        }

    @cached_property
    def present(self) -> list[Any]:
        return [cell for cell in self.distinct if cell not in self.absent]

    @cached_property
    def written(self) -> list[str]:
        return [cell for cell in self.present if not cells.is_stored_number(cell)]

    @cached_property
    def points(self) -> list[str]:
        """The decimal marks with which every cell is a number."""
        if self.is_text or not all(isinstance(cell, str) for cell in self.written):
            return []
        if self.is_label and not all(WHOLE_NUMBER.fullmatch(label_text(c)) for c in self.present):
            return []
        marks = [
            mark
            for mark in self.options.decimal or ".,"
            if all(map(cells.NUMBER[mark].fullmatch, self.written))
        ]
        if not marks or any(map(_CODE.fullmatch, self.written)):
            return []
        return marks if len(cells.unit_signs("".join(self.written))) <= 1 else []

    def rows_with(self, test: Any) -> int:
        return sum(int(n) for cell, n in zip(self.distinct, self.counts, strict=True) if test(cell))

    def converted(self, convert: Any, absent: set[Any] | None = None) -> pd.Series:
        absent = self.absent if absent is None else absent
        values = [None if cell in absent else convert(cell) for cell in self.distinct]
        return pd.Series(values, dtype=object)
