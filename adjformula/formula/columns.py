"""Frames and columns as they come, turned into the few kinds that formulas work on."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from adjformula.errors import DataError
from adjformula.wording import listing, nearest

_MISSING_MARKS = frozenset({"", "na", "n/a", "n.a.", "nan", "null", "none", ".", "-", "?", "#n/a"})
# Currency and percent signs, and all separators of thousands but one that could be a decimal mark.
_DECORATION = r"[$\u20ac\xa3\xa5%\s']|[.,](?=[0-9]{3}[.,])"
_DATE = r"[0-9]{1,4}[-./ ](?:[0-9]{1,2}|[A-Za-z]{3,9})[-./ ][0-9]{1,4}(?:$|[T ])"
# With more distinct numbers than this, a text column is a damaged number column, not a category.
_MOST_NUMERIC_LEVELS = 12


def as_frame(data: Any, role: str = "data") -> pd.DataFrame:
    frame = data if isinstance(data, pd.DataFrame) else _convert(data, role)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(
            f"{role} has repeated column names: {listing(repeated, quote=True)}. "
            "Rename or drop the copies."
        )
    return frame


def _convert(data: Any, role: str) -> pd.DataFrame:
    import narwhals as nw

    try:
        frame = pd.DataFrame(data) if isinstance(data, dict) else data
        table = nw.from_native(frame)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{role} must be a pandas, polars or pyarrow table; "
            f"this {type(data).__name__} cannot be used as one ({str(error).splitlines()[0]})."
        ) from None
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(data, dict):
        # Their dictionaries are in order of appearance, which must not pick the baseline.
        coded = [name for name, kind in table.schema.items() if kind == nw.Categorical]
        table = table.with_columns(nw.col(name).cast(nw.String) for name in coded)
    try:
        return table.to_pandas()
    except ImportError:  # polars without pyarrow
        return pd.DataFrame({name: table[name].to_list() for name in table.columns})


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
        return pd.to_datetime(values, utc=True).dt.tz_localize(None)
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
        return values.convert_dtypes() if is_integer and numbers.abs().max() > 2**53 else numbers
    return values


def as_numbers(values: pd.Series, name: str) -> pd.Series:
    """Logicals as 0 and 1, and dates as days, as in R. Text is refused."""
    kind = kind_of(values)
    if kind == "date":
        if values.dtype.kind == "M":
            values = values - pd.Timestamp(0, tz=values.dt.tz)
        return values / pd.Timedelta(days=1)
    if kind in ("text", "category") and values.notna().any():
        distinct = pd.Series(values.dropna().unique(), dtype=object)
        words = distinct[pd.to_numeric(distinct, errors="coerce").isna()]
        advice = (
            "Correct such values, or mark them as missing."
            if 0 < len(words) < len(distinct)
            else "Convert it to numbers first."
        )
        examples = listing(words if len(words) else distinct, 3, quote=True)
        raise DataError(f"{name} must hold numbers, but it holds {kind}: {examples}. {advice}")
    if values.dtype == np.float64:
        return values
    return pd.Series(values.to_numpy(float, na_value=np.nan), name=values.name, copy=False)


def refuse_numbers_as_text(levels: pd.Index, name: str) -> None:
    """Stop numbers or dates that arrive as text from becoming a category."""
    sample = levels[:: len(levels) // 1000 + 1]
    if len(sample) < len(levels) and not any(re.match(r"\W*[0-9]", str(v)) for v in sample):
        return  # plainly words, and too many to look at one by one
    text = pd.Series([str(level).strip() for level in levels], dtype=object)
    digits = text.str.replace(_DECORATION, "", regex=True).str.replace(",", ".")
    numbers = pd.to_numeric(digits, errors="coerce")
    is_number = numbers.notna() & ~text.str.match(r"0[0-9]")  # 00123 is a code
    if text.str.match(_DATE).sum() > max(_MOST_NUMERIC_LEVELS, len(levels) / 2):
        raise DataError(
            f"{name} holds dates stored as text, such as {levels[0]!r}. For a trend, convert it "
            "with pandas.to_datetime or save it as 2024-12-31; for categories, write "
            f"factor({name})."
        )
    strays = levels[numbers.isna().to_numpy()]
    only_marks = all(str(stray).strip().casefold() in _MISSING_MARKS for stray in strays)
    mixed_types = any(not isinstance(level, str) for level in levels)
    many = is_number.sum() > max(_MOST_NUMERIC_LEVELS, len(levels) / 2)
    if len(strays) and is_number.any() and (many or only_marks or mixed_types):
        raise DataError(
            f"{name} looks like numbers but also holds {listing(strays, 3, quote=True)}. Correct "
            f"that or mark it as missing; if {name} really is a category, write factor({name})."
        )
    if many or (not len(strays) and (numbers % 1 != 0).any()):
        raise DataError(
            f"{name} holds numbers stored as text, such as {levels[0]!r}. "
            f"Convert it, as with as.numeric({name}), or write factor({name}) for categories."
        )
