"""Arithmetic, comparison and logic with R's meaning: a missing operand gives a missing result."""

import datetime
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import label_text
from adjformula.formula.frames.columns import as_days, as_numbers, kind_of
from adjformula.formula.frames.precision import as_written
from adjformula.formula.functions.categories import appearing_codes, codes_in, label_for
from adjformula.formula.syntax.limits import check_length
from adjformula.value_labels import value_codes


def is_moment(value: Any) -> bool:
    """Whether this is one date or one duration."""
    return isinstance(value, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64)


def numeric(value: Any) -> Any:
    if is_moment(value):
        is_date = isinstance(value, datetime.date | np.datetime64)
        return as_days((pd.Timestamp if is_date else pd.Timedelta)(value).to_numpy())
    if isinstance(value, pd.Series):
        return as_numbers(value, str(value.name or "The argument"))
    if isinstance(value, pd.DataFrame):
        return value.astype(float)
    return np.asarray(value, float)[()]


def logical(value: Any) -> Any:
    """A nullable boolean, whose & and | follow R's three-valued logic."""
    if not isinstance(value, pd.Series):
        return pd.NA if pd.isna(value) else bool(value)
    if kind_of(value) == "logical":
        return value.astype("boolean")
    return (numeric(value) != 0).astype("boolean").mask(value.isna())


def arithmetic(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def apply(left: Any, right: Any) -> Any:
        left, right = numeric(left), numeric(right)
        if isinstance(left, pd.DataFrame) and isinstance(right, pd.Series):
            right = right.to_numpy()[:, None]
        elif isinstance(right, pd.DataFrame) and isinstance(left, pd.Series):
            left = left.to_numpy()[:, None]
        return operation(left, right)

    return apply


def compare(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    equality = operation in (operator.eq, operator.ne)
    left, right = _codes_beside(left, right), _codes_beside(right, left)
    result = operation(_comparable(left, right, equality), _comparable(right, left, equality))
    if not isinstance(result, pd.Series):
        return result
    return result.astype("boolean").mask(pd.isna(left) | pd.isna(right))


def _codes_beside(value: Any, other: Any) -> Any:
    """Value labels compare with numbers by their codes."""
    is_column = isinstance(other, pd.Series)
    is_number = kind_of(other) == "number" if is_column else isinstance(other, int | float)
    codes = value_codes(value) if is_number else None
    return value if codes is None else codes


def _comparable(value: Any, other: Any, equality: bool) -> Any:
    """As in R, 2 equals "2", categories compare by their labels, and times count as days."""
    kind, beside = (kind_of(x) if isinstance(x, pd.Series) else None for x in (value, other))
    if "date" in (kind, beside):
        return _in_days(value, other)
    if kind == "category" and not equality:
        return value
    if kind in ("text", "category") or (kind and equality and beside in ("text", "category")):
        codes, levels = appearing_codes(value)
        return pd.Series(np.array([*map(label_text, levels), ""], object)[codes], dtype=object)
    if kind:
        if isinstance(other, float) and value.dtype == np.float64:
            return as_written(value, [other])
        return numeric(value) if kind == "logical" else value
    if not beside or np.ndim(value):
        return value
    if beside in ("number", "logical"):
        return numeric(value) if isinstance(value, str) or is_moment(value) else value
    if beside == "category" and not equality:
        labels = {label_text(level): level for level in other.cat.categories}
        return labels.get(label_text(value), value)
    return label_text(value)


def _in_days(value: Any, times: Any) -> Any:
    """`value` on the scale of the dates or durations that it is compared with."""
    if isinstance(value, pd.Series):
        if kind_of(value) not in ("text", "category"):
            return numeric(value)
        codes, levels = appearing_codes(value)
        return pd.Series(np.array([*(_in_days(level, times) for level in levels), np.nan])[codes])
    if isinstance(value, str) and times.dtype.kind == "m":
        value = float(value) if re.fullmatch(r"-?[0-9.]+", value) else pd.Timedelta(value)
    elif isinstance(value, str | datetime.date | np.datetime64):
        value = pd.Timestamp(value)
        if value.tz is None and (zone := getattr(times.dtype, "tz", None)):
            value = value.tz_localize(zone)
    return numeric(value)


def is_in(values: pd.Series, choices: Any) -> pd.Series:
    """As in R, never missing: a missing value is in the list only if NA is."""
    if isinstance(choices, pd.Series):
        raise ValueError("inside a call, %in% needs listed values such as c(1, 2) on its right")
    listed = np.atleast_1d(np.asarray(choices, object))
    known, kind = listed[~pd.isna(listed)], kind_of(values)
    if kind == "date":
        found = numeric(values).isin([_in_days(choice, values) for choice in known])
    elif values.dtype in (np.float64, "boolean") and str not in set(map(type, known)):
        found = as_written(numeric(values), known.astype(float)).isin(known.astype(float))
    else:
        found = (
            codes_in(values, list(dict.fromkeys(label_for(choice, values) for choice in known)))
            >= 0
        )
    return pd.Series(np.where(values.isna(), len(known) < len(listed), found), dtype="boolean")


def sequence(start: float, stop: float) -> Any:
    check_length(abs(stop - start) + 1)
    return np.arange(start, stop + 1e-10) if stop >= start else np.arange(start, stop - 1e-10, -1)
