"""A risk model's variables: how each comes from the columns of new cases."""

import copy
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import label_text
from adjformula.errors import DataError
from adjformula.formula.encoding.spec import fitted_columns, pick_columns
from adjformula.formula.frames.columns import as_numbers, kind_of
from adjformula.formula.frames.groupings import group_by
from adjformula.formula.frames.rows import RowAudit
from adjformula.formula.functions import categories, learning
from adjformula.formula.functions.evaluation import State
from adjformula.formula.syntax.expression import Expression
from adjformula.risk_model.format.entries import Entry
from adjformula.risk_model.format.learnt import plain_levels, read_levels, read_state
from adjformula.risk_model.format.whitelist import read_safely

_MOST_SOURCE = 50_000
_DTYPES = {
    "number": "float64",
    "logical": "boolean",
    "text": "object",
    "date": "datetime64[us]",
    "duration": "timedelta64[us]",
}


def plain_column(dtype: Any) -> dict[str, Any]:
    kind = "duration" if dtype.kind == "m" else kind_of(pd.Series([], dtype=dtype))
    if kind != "category":
        return {"kind": kind}
    return {"kind": kind, **plain_levels(dtype.categories), "ordered": bool(dtype.ordered)}


def read_dtype(entry: Entry) -> Any:
    if (kind := entry["kind"].choice([*_DTYPES, "category"])) != "category":
        entry.having("kind")
        return pd.api.types.pandas_dtype(_DTYPES[kind])
    entry.having("kind", "levels", "ordered", optional=["codes"])
    return pd.CategoricalDtype(read_levels(entry), entry["ordered"].flag())


def _holds_codes(dtype: Any) -> bool:
    """Whether a reader would spoil its values by taking them for numbers, as it would '01'."""
    if isinstance(dtype, pd.CategoricalDtype):
        return any(re.match("0[0-9]", level) for level in dtype.categories)
    return dtype == np.dtype(object)


def read_constants(document: Entry) -> dict[str, Any]:
    return {name: _constant(entry) for name, entry in document.get("constants", {}).named().items()}


def _constant(entry: Entry) -> Any:
    def single(item: Entry) -> Any:
        if isinstance(item.value, bool | str):
            return item.flag() if isinstance(item.value, bool) else item.text()
        return item.number()

    return list(map(single, entry.items())) if isinstance(entry.value, list) else single(entry)


@dataclass(frozen=True)
class Computed:
    """An expression: a category with these `levels`, a basis of this `width`, or else a number."""

    expression: Expression
    state: State
    dtypes: Mapping[str, Any]
    levels: pd.Index | None
    width: int | None

    @classmethod
    def read(
        cls, source: str, entry: Entry, dtypes: Mapping[str, Any], constants: Mapping[str, Any]
    ) -> "Computed":
        entry.having(optional=("learnt", "levels", "width"))
        if "levels" in entry and "width" in entry:
            raise entry.wrong("cannot have both levels and a width")
        expression = read_safely(source, dtypes, constants)
        variable = cls(
            expression,
            read_state(expression, entry.get("learnt", [])),
            {name: dtypes[name] for name in expression.columns.values()},
            read_levels(entry) if "levels" in entry else None,
            entry["width"].whole() if "width" in entry else None,
        )
        variable._rehearse(entry)
        return variable

    @property
    def label(self) -> str:
        return self.expression.label

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.dtypes)

    @property
    def label_columns(self) -> list[str]:
        return [name for name, kind in self.dtypes.items() if _holds_codes(kind)]

    def _rehearse(self, entry: Entry) -> None:
        """On rows of missing values, so that a fault shows at loading, and costs no memory."""
        state = copy.deepcopy(self.state)
        blank = {name: pd.Series([None] * 3, dtype=kind) for name, kind in self.dtypes.items()}
        value = learning.replay(self.expression, blank, 3, state)
        if (value.shape[1] if isinstance(value, pd.DataFrame) else None) != self.width:
            raise entry.wrong("does not have the width that it is said to have")

    def evaluate(self, frame: pd.DataFrame, audit: RowAudit) -> Any:
        """Returns its values, and tells the `audit` of those that are missing or impossible."""
        columns = fitted_columns(frame, self.dtypes)
        value = learning.replay(self.expression, columns, len(frame), copy.deepcopy(self.state))
        audit.inspect(self.expression, value, columns)
        return value.values if isinstance(value, categories.Coded) else value

    def array(self, value: Any) -> Any:
        """Returns the numbers, or the levels' codes, of values none of which is missing."""
        if self.levels is not None:
            return categories.known_codes(value, self.levels, self.label)
        return (value if self.width else as_numbers(value, self.label)).to_numpy(float)


@dataclass(frozen=True)
class Labels:
    """A further factor, whose `levels` are the labels of a column, or several joined by ' / '."""

    label: str
    columns: tuple[str, ...]
    levels: pd.Index
    width = None

    @staticmethod
    def marks(entry: Container[str]) -> bool:
        return "labels" in entry

    @property
    def label_columns(self) -> list[str]:
        return list(self.columns)

    @classmethod
    def read(cls, name: str, entry: Entry) -> "Labels":
        if not (columns := entry.having("labels", "levels")["labels"].texts()):
            raise entry["labels"].wrong("must name a column")
        return cls(name, tuple(columns), read_levels(entry))

    def evaluate(self, frame: pd.DataFrame, audit: RowAudit) -> pd.Series:
        found = group_by(list(pick_columns(frame, self.columns, "The new data").values()))
        audit.note_gap(self.label, found.codes < 0)
        texts = np.array([*map(label_text, found.labels), None], object)
        return pd.Series(texts[found.codes], dtype=object)

    def array(self, value: pd.Series) -> Any:
        return categories.known_codes(value, self.levels, self.label)


Variable = Computed | Labels


def read_variables(document: Entry, constants: Mapping[str, Any]) -> dict[str, Variable]:
    dtypes = {name: read_dtype(entry) for name, entry in document["columns"].named().items()}
    entries = document["variables"].named()
    if sum(map(len, entries)) > _MOST_SOURCE:
        raise DataError(f"Its expressions are too long: the limit is {_MOST_SOURCE:,} characters.")
    return {
        name: Labels.read(name, entry)
        if Labels.marks(entry)
        else Computed.read(name, entry, dtypes, constants)
        for name, entry in entries.items()
    }
