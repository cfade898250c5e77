"""Apply the reader's options to columns that come with their types."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from adjformula.common.wording import label_text
from adjformula.files.grid import cells
from adjformula.files.grid.column_types import missing_numbers
from adjformula.files.grid.durations import length_of
from adjformula.files.options import ReadOptions
from adjformula.value_labels import labelled

# The value labels of each column, by code.
ValueLabels = Mapping[str, Mapping[Any, str]]


def with_options(
    frame: pd.DataFrame, options: ReadOptions, labels: ValueLabels | None = None
) -> pd.DataFrame:
    options.check_columns(frame.columns)
    for name, stored in frame.items():
        column = stored
        own = (labels or {}).get(name, {})
        is_category = _labels_make_category(column, own)
        if column.dtype == object and types.infer_dtype(column) == "time":
            column = as_lengths(column.map(length_of, na_action="ignore"))
        if options.na:
            column = _without_marks(column, options, own)
        if is_category:
            column = labelled(column, own)
        if str(name) in options.text:
            column = column.astype(object).map(label_text, na_action="ignore")
        if column is not stored:
            frame[name] = column
    return frame[[name for name in frame if options.wants(str(name))]] if options.columns else frame


def tidy_text(column: pd.Series) -> pd.Series:
    """For formats that pad their text, and have no missing value for it but a blank."""
    return column.map(lambda cell: cells.tidy(cell) or None, na_action="ignore")


def as_lengths(lengths: pd.Series) -> pd.Series:
    values = [length if isinstance(length, dt.timedelta) else None for length in lengths]
    return pd.Series(np.array(values, "timedelta64[us]"), lengths.index)


def from_seconds(seconds: Any, dtype: str) -> np.ndarray:
    """As timedelta64[us], or as datetime64[us] counted from 1970."""
    micro = np.round(np.asarray(seconds, float) * 1e6)
    known = np.abs(micro) < 2**63
    return np.where(known, np.where(known, micro, 0).astype(np.int64), -(2**63)).view(dtype)


def _labels_make_category(column: pd.Series, labels: Mapping[Any, str]) -> bool:
    """Labels on only some values, such as 99 for "refused", do not."""
    if not labels or column.dtype.kind not in "iufO" or types.infer_dtype(column) == "string":
        return False
    codes = column.dropna().unique()
    return all(code in labels for code in codes) and len({labels[c] for c in codes}) == len(codes)


def _without_marks(column: pd.Series, options: ReadOptions, labels: Mapping[Any, str]) -> pd.Series:
    """A mark may be a value, or the label of one."""
    named = options.na or ()
    marks: list[Any] = [code for code, label in labels.items() if label in named]
    if column.dtype.kind in "iuf":
        numbers = missing_numbers(options, ".")
        marks += [np.float32(n) for n in numbers] if column.dtype == np.float32 else numbers
    else:
        try:
            distinct = column.dropna().unique()
        except (TypeError, NotImplementedError):  # lists and records are no marks
            return column
        marks += [value for value in distinct if label_text(value) in named]
    if not (is_mark := column.isin(marks)).any():
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(marks)
    if column.dtype.kind in "iu" and column.abs().max() > 2**53:
        column = column.convert_dtypes()
    return column.mask(is_mark)
