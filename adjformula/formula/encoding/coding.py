"""From evaluated variables to the columns of the design matrix, coded as R codes them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts, PolyContrasts, TreatmentContrasts

from adjformula.common.wording import label_text
from adjformula.errors import DataError, FormulaError
from adjformula.formula.frames.columns import as_numbers, kind_of
from adjformula.formula.functions import categories
from adjformula.formula.functions.contrasts import Sized
from adjformula.formula.functions.evaluation import Value
from adjformula.formula.syntax.limits import check_design_size
from adjformula.numerics.arrays import Floats
from adjformula.numerics.parallel import parallel_map

INTERCEPT = "Intercept"
_ROWS_WORTH_THREADS = 50_000


@dataclass(frozen=True)
class Variable:
    """A category has `contrasts`, and its `fields` are the levels. A lone number has no fields."""

    label: str
    fields: tuple[str, ...] | None = None
    contrasts: Contrasts | None = None


@dataclass(frozen=True)
class Part:
    """One variable within one term. `coding` maps a category's levels to columns."""

    source: str
    names: tuple[str, ...]
    coding: Floats | None


@dataclass(frozen=True)
class Term:
    label: str
    parts: tuple[Part, ...]

    @property
    def names(self) -> list[str]:
        """The first variable varies fastest, as in R."""
        combinations = itertools.product(*(part.names for part in reversed(self.parts)))
        return [":".join(reversed(names)) or INTERCEPT for names in combinations]

    @property
    def is_categorical(self) -> bool:
        return bool(self.parts) and all(part.coding is not None for part in self.parts)


def decide_kind(value: Value, label: str) -> Value:
    """Numbers as floats, and everything else as a category with contrasts."""
    if isinstance(value, categories.Coded):
        return value
    if isinstance(value, pd.DataFrame):
        return value.apply(lambda column: as_numbers(column, label))
    if kind_of(value) in ("number", "date"):
        return as_numbers(value, label)
    category = categories.as_category(value)
    return categories.Coded(
        category, PolyContrasts() if category.cat.ordered else TreatmentContrasts()
    )


@dataclass(frozen=True)
class Shape:
    """What the kept rows show of a variable: a matrix's columns, or the levels that occur."""

    fields: pd.Index | None = None
    contrasts: Contrasts | Sized | None = None

    @property
    def size(self) -> int:
        return 1 if self.fields is None else len(self.fields)


def observe(value: Value, rows: Any) -> tuple[Shape, Any]:
    """The variable's shape on the kept rows, and their numbers or level codes."""
    if not isinstance(value, categories.Coded):
        fields = value.columns if isinstance(value, pd.DataFrame) else None
        return Shape(fields), value.to_numpy()[rows]
    category = value.values.cat
    codes, used = categories.occurring(category.codes.to_numpy(np.intp)[rows], category.categories)
    return Shape(used, value.contrasts), codes


def describe(shape: Shape, label: str) -> Variable:
    if shape.fields is None:
        return Variable(label)
    plain = shape.contrasts is None or shape.fields.dtype.kind in "iu"
    fields = tuple(map(str if plain else label_text, shape.fields.tolist()))
    if shape.contrasts is not None and len(set(fields)) < len(fields):
        raise DataError(f"{label} holds the same label both as a number and as text. Use one type.")
    given = shape.contrasts
    return Variable(
        label, fields, given.for_levels(fields, label) if isinstance(given, Sized) else given
    )


def conform(value: Value, variable: Variable, rows: Any) -> Any:
    """New rows' numbers or level codes, as the fitted variable defines them."""
    if variable.contrasts is not None:
        values = value.values if isinstance(value, categories.Coded) else value
        return categories.known_codes(values.iloc[rows], variable.fields, variable.label)
    numbers = value if isinstance(value, pd.DataFrame) else as_numbers(value, variable.label)
    return numbers.to_numpy(float)[rows]


def lay_out(
    terms: Sequence[tuple[str, ...]], variables: Mapping[str, Variable], intercept: bool, rows: int
) -> tuple[Term, ...]:
    """R's rule: a category gets contrasts where an earlier term holds the rest of its term."""
    reduced: dict[tuple[tuple[str, ...], str], bool] = {}
    spare_intercept = not intercept
    holders: dict[str, set[int]] = {source: set() for source in variables}
    earlier: set[frozenset[str]] = set()
    for position, term in enumerate(terms):
        for source in term:
            if variables[source].contrasts is None:
                continue
            rest = frozenset(term) - {source}
            covered = (
                not rest or rest in earlier or bool(set.intersection(*(holders[s] for s in rest)))
            )
            if spare_intercept and (covered or position == 0):
                covered = spare_intercept = False
            # A lone level keeps its column, to be reported as aliased instead of vanishing.
            reduced[term, source] = covered and len(variables[source].fields or ()) > 1
        earlier.add(frozenset(term))
        for source in term:
            holders[source].add(position)

    labels = [":".join(variables[source].label for source in term) for term in terms]
    widths = (
        math.prod(len(variables[s].fields or [""]) - reduced.get((term, s), 0) for s in term)
        for term in terms
    )
    check_design_size(rows, dict(zip(labels, widths, strict=True)))
    return tuple(
        Term(label, tuple(_part(s, variables[s], reduced.get((term, s), False)) for s in term))
        for label, term in zip(labels, terms, strict=True)
    )


def _part(source: str, variable: Variable, reduced: bool) -> Part:
    label, fields, contrasts = variable.label, variable.fields, variable.contrasts
    if fields is None:
        return Part(source, (label,), None)
    full_names = tuple(f"{label}[{field}]" for field in fields)
    if contrasts is None or not reduced:
        return Part(source, full_names, None if contrasts is None else np.eye(len(fields)))
    if isinstance(contrasts, TreatmentContrasts) and contrasts != type(contrasts)():
        contrasts = replace(contrasts, base=label_text(contrasts.base))
    try:
        coding: Any = contrasts.get_coding_matrix(list(fields), reduced_rank=True)
    except ValueError as error:
        raise FormulaError(f"The contrasts of {label} do not fit its levels: {error}") from None
    pattern = contrasts.get_factor_format(fields, reduced_rank=True)
    names = tuple(pattern.format(name=label, field=field) for field in coding.columns)
    return Part(source, names, np.asfortranarray(coding.to_numpy(float)))


def fill_matrix(terms: Sequence[Term], arrays: Mapping[str, Any], rows: int) -> Floats:
    """Each column is written once into its final place, so no second copy ever exists."""
    recipes = [
        list(zip(term.parts, reversed(choice), strict=True))
        for term in terms
        for choice in itertools.product(*(range(len(p.names)) for p in reversed(term.parts)))
    ]
    matrix = np.empty((rows, len(recipes)), order="F")

    def fill(columns: range) -> None:
        for column in columns:
            out = matrix[:, column]
            if not recipes[column]:
                out[:] = 1
            for position, (part, field) in enumerate(recipes[column]):
                values = arrays[part.source]
                if part.coding is None:
                    values = values if values.ndim == 1 else values[:, field]
                else:
                    target = None if position else out
                    values = part.coding[:, field].take(values, out=target, mode="clip")
                if position:
                    with np.errstate(over="ignore"):
                        out *= values
                elif values is not out:
                    out[:] = values

    step = 1 if rows >= _ROWS_WORTH_THREADS else max(1, len(recipes))
    parallel_map(fill, [range(j, j + step) for j in range(0, len(recipes), step)])
    return matrix
