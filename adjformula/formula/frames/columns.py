"""Columns as they come, turned into the few kinds that formulas work on."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from adjformula.common.wording import listing, nearest
from adjformula.errors import DataError
from adjformula.formula.frames.stray_text import MOST_MARKS, advice_on_marks
from adjformula.value_labels import value_codes


def check_column(columns: Sequence[Hashable], name: Any, role: str) -> None:
    if not isinstance(name, Hashable):
        raise DataError(f"{role} must be the name of a column, not a {type(name).__name__}.")
    if name not in columns:
        raise DataError(f"The {role} column {name!r} is not in the data.{nearest(name, columns)}")


def column_named(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    check_column(frame.columns, name, role)
    return frame[name]


def kind_of(values: pd.Series) -> str:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "category"
    if types.is_bool_dtype(values.dtype):
        return "logical"
    if values.dtype.kind in "mM":
        return "date"
    return "number" if types.is_numeric_dtype(values.dtype) else "text"


def normalise(column: pd.Series) -> pd.Series:
    """float64, nullable boolean, category, datetime or text, on the index 0, 1, 2, ..."""
    values = pd.Series(column.array, name=column.name, copy=False)
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind not in "iufb":
        values = pd.Series(values.to_numpy(object, na_value=None), name=column.name, dtype=object)
    content = types.infer_dtype(values, skipna=True) if values.dtype == object else None
    kind = kind_of(values)
    if kind == "logical" or content == "boolean":
        return values.astype("boolean")
    if content in ("date", "datetime", "datetime64"):
        return _as_dates(values)
    if content in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values)
    if values.dtype.kind == "c" or content == "complex":
        raise DataError(f"The column {column.name!r} holds complex numbers, which cannot be used.")
    if kind == "number" or content in ("integer", "floating", "mixed-integer-float", "decimal"):
        if values.dtype == np.float64:
            return values
        numbers = pd.Series(values.to_numpy(float, na_value=np.nan), name=column.name, copy=False)
        # Long identifiers would merge as floats.
        is_integer = values.dtype.kind in "iu" or content == "integer"
        return values.convert_dtypes() if is_integer and numbers.abs().max() >= 2**53 else numbers
    return values


def _as_dates(values: pd.Series) -> pd.Series:
    try:
        return pd.to_datetime(values, utc=True).dt.tz_localize(None)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries nanoseconds, which end in 2262
        return pd.Series(values.to_numpy(na_value=None).astype("M8[us]"), name=values.name)


def as_days(moments: Any) -> Any:
    """numpy's dates or durations as days, in their own resolution so that none overflows."""
    if moments.dtype.kind == "M":
        moments = moments - np.datetime64(0, "D")
    return moments / np.timedelta64(1, "D")


def as_numbers(values: pd.Series, name: str) -> pd.Series:
    """Logicals as 0 and 1, dates as days and value labels as their codes. Text is refused."""
    if (codes := value_codes(values)) is not None:
        return codes
    kind = kind_of(values)
    if kind == "date":
        naive = values.dt.tz_convert(None) if getattr(values.dtype, "tz", None) else values
        return pd.Series(as_days(naive.to_numpy()), values.index, name=values.name)
    if kind in ("text", "category") and values.notna().any():
        distinct = pd.Series(values.dropna().unique(), dtype=object)
        words = distinct[pd.to_numeric(distinct, errors="coerce").isna()]
        few = 0 < len(words) < len(distinct)
        examples = listing(words if len(words) else distinct, MOST_MARKS if few else 3, quote=True)
        raise DataError(
            f"{name} must hold numbers, but it holds {kind}: {examples}. ",
            advice_on_marks(words) + "." if few else "Convert it to numbers first.",
        )
    if values.dtype == np.float64:
        return values
    return pd.Series(values.to_numpy(float, na_value=np.nan), name=values.name, copy=False)
