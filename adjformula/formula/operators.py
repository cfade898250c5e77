"""Arithmetic, comparison and logic with R's meaning: a missing operand gives a missing result."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from adjformula.formula.columns import as_numbers, kind_of
from adjformula.formula.factors import codes_in
from adjformula.wording import label_text


def numeric(value: Any) -> Any:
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
    result = operation(_comparable(left, right, equality), _comparable(right, left, equality))
    if not isinstance(result, pd.Series):
        return result
    return result.astype("boolean").mask(pd.isna(left) | pd.isna(right))


def _comparable(value: Any, other: Any, equality: bool) -> Any:
    """As in R, 2 equals "2", and categories compare by their labels."""
    if isinstance(value, pd.Series):
        if kind_of(value) == "logical":
            return numeric(value)
        if kind_of(value) == "category" and not equality:
            return value
        if kind_of(value) in ("text", "category"):
            return value.astype(object).map(label_text).astype(object)
        return value
    if not isinstance(other, pd.Series) or np.ndim(value):
        return value
    if kind_of(other) in ("number", "logical"):
        return float(value) if isinstance(value, str) else value
    if kind_of(other) == "category" and not equality:
        labels = {label_text(level): level for level in other.cat.categories}
        return labels.get(label_text(value), value)
    return value if kind_of(other) == "date" else label_text(value)


def is_in(values: pd.Series, choices: Any) -> pd.Series:
    """R gives FALSE for a missing value here, not a missing result."""
    if isinstance(choices, pd.Series):
        raise ValueError("inside a call, %in% needs listed values such as c(1, 2) on its right")
    labels = list(dict.fromkeys(map(label_text, np.atleast_1d(np.asarray(choices, object)))))
    return pd.Series(codes_in(values, labels) >= 0, dtype="boolean")


def sequence(start: float, stop: float) -> Any:
    return np.arange(start, stop + 1e-10) if stop >= start else np.arange(start, stop - 1e-10, -1)
