"""A fitted formula: everything needed to give new rows the same columns."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.row_names import Names
from adjformula.common.wording import nearest
from adjformula.errors import DataError
from adjformula.formula.encoding import coding
from adjformula.formula.frames.columns import as_numbers, kind_of, normalise
from adjformula.formula.frames.conversion import Table
from adjformula.formula.frames.rows import RowAudit
from adjformula.formula.functions import categories, evaluation, learning
from adjformula.formula.syntax.expression import Expression
from adjformula.formula.syntax.limits import check_design_size
from adjformula.numerics.arrays import Floats


def pick_columns(
    frame: pd.DataFrame, names: Iterable[str], role: str = "data"
) -> dict[str, pd.Series]:
    """Formulas know a column by its name as text, even if the frame's label is a number."""
    labels = {str(label): label for label in frame.columns}
    for name in (names := list(dict.fromkeys(names))):
        if name not in labels:
            raise DataError(f"{role} lacks the column {name!r}.{nearest(name, labels)}")
    return {name: normalise(frame[labels[name]]) for name in names}


@dataclass(frozen=True)
class NewRows:
    """Rows with a missing value are all NaN."""

    matrix: Floats
    offset: Floats
    frame: pd.DataFrame
    row_names: Names


@dataclass(frozen=True)
class Spec:
    terms: tuple[coding.Term, ...]
    offsets: tuple[str, ...]
    expressions: Mapping[str, Expression]
    states: Mapping[str, evaluation.State]
    variables: Mapping[str, coding.Variable]
    dtypes: Mapping[str, Any]
    label_columns: tuple[Hashable, ...] = ()

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.names]

    @property
    def term_of_column(self) -> list[str]:
        return [term.label for term in self.terms for _ in term.names]

    @property
    def intercept(self) -> bool:
        return bool(self.terms) and not self.terms[0].parts

    def apply(self, new: Any) -> NewRows:
        table = Table(new, "The new data", self.label_columns)
        table.announce([*self.dtypes, *self.label_columns])
        frame = table.frame()
        names = table.row_names(frame)
        rows, width = len(frame), len(self.names)
        columns = fitted_columns(frame, self.dtypes)
        check_design_size(rows, {term.label: len(term.names) for term in self.terms})
        matrix, offset = np.full((rows, width), np.nan), np.full(rows, np.nan)
        if rows == 0:
            return NewRows(matrix, offset, frame, names)
        audit, values = RowAudit(names), {}
        for source, expression in self.expressions.items():
            values[source] = learning.replay(expression, columns, rows, self.states[source])
            audit.inspect(expression, values[source], columns)
        usable = audit.usable_rows()
        arrays = {s: coding.conform(values[s], self.variables[s], usable) for s in values}
        matrix[usable] = coding.fill_matrix(self.terms, arrays, len(offset[usable]))
        offset[usable] = sum(arrays[source] for source in self.offsets)
        return NewRows(matrix, offset, frame, names)


def fitted_columns(frame: pd.DataFrame, dtypes: Mapping[str, Any]) -> dict[str, pd.Series]:
    """New rows' columns, each of the kind that it had in the fit."""
    columns = pick_columns(frame, dtypes, "The new data")
    return {name: like_fitted(column, name, dtypes[name]) for name, column in columns.items()}


def like_fitted(column: pd.Series, name: str, dtype: Any) -> pd.Series:
    fitted = kind_of(pd.Series([], dtype=dtype))
    if fitted == "category":
        codes = categories.known_codes(column, dtype.categories, name)
        return categories.from_codes(codes, dtype.categories, dtype.ordered).rename(name)
    if column.isna().all():
        return pd.Series([None] * len(column), dtype=dtype, name=name)
    if kind_of(column) == "category":
        column = normalise(column.astype(object))
    if fitted == "number" and kind_of(column) == "logical":
        return as_numbers(column, name)
    if fitted == "logical" and column.dropna().isin([0, 1]).all():
        return column.astype("boolean")
    if kind_of(column) != fitted:
        raise DataError(
            f"The column {name!r} was of kind {fitted} in the fit but is of kind "
            f"{kind_of(column)} in the new data (such as {column.dropna().iloc[0]!r})."
        )
    return column
