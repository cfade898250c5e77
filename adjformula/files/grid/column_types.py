"""Give each column of cells its type, refusing to guess where two readings differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.missing_marks import ALWAYS_MISSING
from adjformula.common.wording import count, label_text
from adjformula.files.grid import cells
from adjformula.files.grid.column import Column
from adjformula.files.grid.dates import as_dates, looks_like_date
from adjformula.files.grid.decimals import Decimals
from adjformula.files.grid.durations import as_durations, looks_like_duration
from adjformula.files.options import ReadOptions, option

# Missing to some, and a label to others.
DOUBTFUL_MARKS = ("na", "nan", "null")
_TRUTH = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}


class Types:
    """Types a column in the light of the file's other `columns`."""

    def __init__(self, columns: Sequence[Column], sep: str | None) -> None:
        self.decimals = Decimals(columns, sep)
        self.na_marks_numbers = any("NA" in column.absent for column in columns if column.points)

    def values(self, column: Column) -> pd.Series:
        """One for each of its distinct cells."""
        if point := self.decimals.point(column):
            return numbers(column, point)
        if not column.is_text:
            for convert in (as_dates,) if column.is_label else (_truths, as_durations, as_dates):
                if (values := convert(column)) is not None:
                    return values
        return column.converted(label_text, self.missing_labels(column)).infer_objects()

    def missing_labels(self, column: Column) -> set[Any]:
        """Returns the cells that are missing in a column of text."""
        if column.options.na is not None:
            return {c for c in column.absent if c == "" or label_text(c) in column.options.na}
        missing = {cell for cell in column.absent if cell.casefold() in ALWAYS_MISSING}
        for cell in sorted(c for c in column.absent if c.casefold() in DOUBTFUL_MARKS):
            rows = column.rows_with(lambda other, cell=cell: other == cell)
            what = repr(cell) if column.is_sample else f"{cell!r} ({count(rows, 'row')})"
            if self.na_marks_numbers and cell == "NA" and hangs_on_numbers(column):
                missing.add(cell)
                column.note(
                    f"{what} is read as missing. If it is a label, pass {option('na', '')}."
                )
            else:
                column.note(
                    f"{what} is kept as a label. If it means missing, pass {option('na', cell)}."
                )
        return missing


def hangs_on_numbers(column: Column) -> bool:
    """Whether it has an NA that is missing just if the file's numbers have one.

    Among codes such as EU it is a label.
    """
    if column.options.na is not None or "NA" not in column.absent:
        return False
    return not any(str(cell).isupper() and len(str(cell)) <= 5 for cell in column.present)


def as_codes(labels: pd.Series) -> pd.Series:
    """Returns labels that are all whole numbers as integers, also if some are missing."""
    if (
        labels.dtype.kind != "f"
        or not ((labels % 1 == 0) & (labels.abs() < 2**53))[labels.notna()].all()
    ):
        return labels
    return labels.astype("Int64" if labels.hasnans else np.int64)


def holds_labels(column: Column) -> bool:
    """Whether it would stay text whatever further cells it had."""
    tests = (_is_truth, looks_like_date, looks_like_duration)
    return column.is_text or not (column.points or any(all(map(t, column.present)) for t in tests))


def missing_numbers(options: ReadOptions, point: str) -> list[int | float]:
    """The marks in `na` that are numbers, so that -99 also stands for -99.0."""
    marks = options.na or ()
    return [cells.to_number(m, point) for m in marks if cells.NUMBER[point].fullmatch(m)]


def numbers(column: Column, point: str) -> pd.Series:
    values = column.converted(lambda cell: cells.to_number(cell, point))
    if marks := set(missing_numbers(column.options, point)):
        values = values.mask([value in marks for value in values], None)
    known = values.dropna()
    if pd.api.types.infer_dtype(known) != "integer" or known.abs().max() >= 2**63:
        return values.astype(float)
    if len(known) == len(values):
        return values.astype(np.int64)
    return values.astype("Int64" if known.abs().max() > 2**53 else float)


def _is_truth(cell: Any) -> bool:
    return str(cell).casefold() in _TRUTH


def _truths(column: Column) -> pd.Series | None:
    if not all(map(_is_truth, column.present)):
        return None
    values = column.converted(lambda cell: _TRUTH[str(cell).casefold()])
    return values.astype("boolean" if column.absent else bool)
