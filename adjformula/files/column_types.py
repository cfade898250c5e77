"""Give each column of cells its type, refusing to guess where two readings differ."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adjformula.errors import DataError
from adjformula.files import cells
from adjformula.files.options import ReadOptions, option
from adjformula.findings import warn
from adjformula.missing_marks import ALWAYS_MISSING
from adjformula.wording import count, label_text

_TRUTH = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}
_CODE = re.compile(r"0[0-9]+(?:[.E][0-9]+)?|[0-9]{19,}")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9:.]+)?")


@dataclass(frozen=True)
class _Column:
    """Work is done on the `distinct` cells; `codes` puts them back in their rows."""

    name: str
    distinct: list[Any]
    codes: np.ndarray
    options: ReadOptions

    @classmethod
    def of(cls, name: str, values: Sequence[Any], options: ReadOptions) -> "_Column":
        codes, distinct = pd.factorize(np.array(values, dtype=object), use_na_sentinel=False)
        return cls(name, [cells.tidy(cell) for cell in distinct], codes, options)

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
        if self.name in self.options.text or not all(isinstance(c, str) for c in self.written):
            return []
        if (
            any(map(_CODE.fullmatch, self.written))
            or len(cells.unit_signs("".join(self.written))) > 1
        ):
            return []
        marks = self.options.decimal or ".,"
        return [mark for mark in marks if all(map(cells.NUMBER[mark].fullmatch, self.written))]

    def spread(self, convert: Any, absent: set[Any]) -> pd.Series:
        values = [None if cell in absent else convert(cell) for cell in self.distinct]
        return pd.Series(values, dtype=object).take(self.codes).reset_index(drop=True)

    def numbers(self, point: str | None) -> pd.Series:
        if len(self.points) == 1:
            point = self.points[0]
        elif point is None and (cell := next((c for c in self.written if {*c} & {*".,"}), None)):
            raise DataError(
                f"In the column {self.name!r}, {cell!r} could be "
                f"{cells.to_number(cell, '.')} or {cells.to_number(cell, ',')}. Say which mark "
                f"is the decimal one: {option('decimal', '.')} or {option('decimal', ',')}."
            )
        values = self.spread(lambda cell: cells.to_number(cell, point or "."), self.absent)
        if pd.api.types.infer_dtype(values) != "integer" or values.dropna().abs().max() >= 2**63:
            return values.astype(float)
        if not self.absent:
            return values.astype(np.int64)
        return values.astype("Int64" if values.dropna().abs().max() > 2**53 else float)

    def other(self, na_marks_numbers: bool) -> pd.Series:
        texts = [str(cell) for cell in self.present]
        if self.name not in self.options.text:
            if all(text.casefold() in _TRUTH for text in texts):
                values = self.spread(lambda cell: _TRUTH[str(cell).casefold()], self.absent)
                return values.astype("boolean" if self.absent else bool)
            if all(map(_is_date, texts)):
                return pd.to_datetime(self.spread(str, self.absent), format="ISO8601")
        return self.spread(label_text, self._missing_labels(na_marks_numbers)).infer_objects()

    def _missing_labels(self, na_marks_numbers: bool) -> set[Any]:
        if self.options.na is not None:
            return {c for c in self.absent if c == "" or label_text(c) in self.options.na}
        missing = {cell for cell in self.absent if cell.casefold() in ALWAYS_MISSING}
        for cell in sorted(c for c in self.absent if c.casefold() in ("na", "nan", "null")):
            rows = np.isin(self.codes, [i for i, c in enumerate(self.distinct) if c == cell]).sum()
            among_codes = any(str(c).isupper() and len(str(c)) <= 5 for c in self.present)
            where = f"In the column {self.name!r}, {cell!r} ({count(rows, 'row')})"
            if na_marks_numbers and cell == "NA" and not among_codes:
                missing.add(cell)
                warn(f"{where} is read as missing. If it is a label, pass {option('na', '')}.")
            else:
                warn(f"{where} is kept as a label. If it means missing, pass {option('na', cell)}.")
        return missing


def _is_date(text: str) -> bool:
    try:
        return bool(_ISO_DATE.fullmatch(text) and datetime.datetime.fromisoformat(text))
    except ValueError:
        return False


def typed_frame(
    table: Mapping[str, Sequence[Any]], options: ReadOptions, sep: str | None
) -> pd.DataFrame:
    columns = [_Column.of(name, values, options) for name, values in table.items()]
    # 1.234 is settled by another column's 1.5, or by commas that are busy as separators.
    settled = {column.points[0] for column in columns if len(column.points) == 1}
    na_marks_numbers = any("NA" in column.absent for column in columns if column.points)

    def typed(column: _Column) -> pd.Series:
        if not column.points:
            return column.other(na_marks_numbers)
        if len(settled) == 1:
            return column.numbers(min(settled))
        plain = sep == "," and not any("," in cell for cell in column.written)
        return column.numbers("." if plain else None)

    return pd.DataFrame({column.name: typed(column) for column in columns})
