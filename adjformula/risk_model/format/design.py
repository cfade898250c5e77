"""A risk model's columns, each a product of variables, and their values on new cases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats, Ints
from adjformula.risk_model.format.entries import Entry
from adjformula.risk_model.format.variables import Variable

_MOST_FACTORS = 20


@dataclass(frozen=True)
class Column:
    """For each variable, `product` has None for a number, the position of a basis's column, or a
    value for each of a category's levels."""

    name: str
    centre: float
    product: Mapping[str, int | Floats | None]

    @classmethod
    def read(cls, entry: Entry, variables: Mapping[str, Variable]) -> "Column":
        parts = entry["product"].named()
        if not 0 < len(parts) <= _MOST_FACTORS or not all(name in variables for name in parts):
            raise entry["product"].wrong(f"must name 1 to {_MOST_FACTORS} of the variables")
        product = {name: _selector(part, variables[name]) for name, part in parts.items()}
        return cls(entry["name"].text(), entry["centre"].number(), product)

    def values(self, arrays: Mapping[str, Any]) -> Floats:
        """Returns it as it is, not centred."""
        result: Any = 1.0
        for name, selector in self.product.items():
            if isinstance(selector, np.ndarray):
                result = result * selector[arrays[name]]
            else:
                result = result * (arrays[name] if selector is None else arrays[name][:, selector])
        return result

    @property
    def dummy(self) -> tuple[str, int] | None:
        """The category and the level, if the column only marks one level."""
        (name, selector), *others = self.product.items()
        if (
            others
            or not isinstance(selector, np.ndarray)
            or selector[selector != 0].tolist() != [1]
        ):
            return None
        return name, int(selector.argmax())


def _selector(entry: Entry, variable: Variable) -> int | Floats | None:
    if (levels := variable.levels) is None:
        position = entry.whole(variable.width or 1) - 1
        return position if variable.width else None
    if isinstance(entry.value, list):
        return entry.numbers(len(levels))
    if entry.text() not in levels:
        raise entry.wrong("is not one of the variable's levels")
    return 1.0 * (np.arange(len(levels)) == levels.get_loc(entry.value))


def sparse_design(columns: Sequence[Column], arrays: Mapping[str, Any], rows: int) -> Any:
    """Returns cases by columns, not centred. A large category costs one number a case."""
    groups: dict[str, tuple[Ints, Ints]] = {}
    parts: list[tuple[Ints, Floats]] = [(np.zeros(0, np.int32), np.zeros(0))]
    for column in columns:
        if (dummy := column.dummy) is None:
            at = np.flatnonzero(values := column.values(arrays))
            parts.append((at.astype(np.int32), values[at]))
            continue
        name, level = dummy
        if name not in groups:
            by_level = np.argsort(arrays[name], kind="stable")
            groups[name] = by_level.astype(np.int32), arrays[name][by_level]
        order, codes = groups[name]
        members = order[slice(*np.searchsorted(codes, [level, level + 1]))]
        parts.append((members, np.ones(len(members))))
    starts = np.cumsum([len(at) for at, _ in parts])
    at, values = map(np.concatenate, zip(*parts, strict=True))
    return scipy.sparse.csc_array((values, at, starts), (rows, len(columns)))


@dataclass(frozen=True)
class Redundant:
    """A column that the fit dropped: centred, it `equals` a mix of the others, within `slack`."""

    column: Column
    equals: Floats
    slack: float

    @classmethod
    def read(cls, entry: Entry, variables: Mapping[str, Variable], width: int) -> "Redundant":
        entry.having("name", "centre", "product", "equals", "slack")
        column = Column.read(entry, variables)
        return cls(column, entry["equals"].numbers(width), entry["slack"].number())
