"""A formula's own covariates, as they can be read back from the columns of its design."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from adjformula.errors import AdjformulaError
from adjformula.formula.encoding.spec import Spec, pick_columns
from adjformula.formula.frames.columns import as_numbers
from adjformula.formula.functions import learning
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.expression import Expression, Scope, read_expression
from adjformula.numerics.arrays import Floats, Ints

# From the names of some columns of the data: those columns, and the same rows of the design.
Rows = Callable[[Sequence[str]], tuple[pd.DataFrame, Floats]]
_ONE_TO_ONE = frozenset(
    {"C", "factor", "as.factor", "ordered", "relevel", "scale", "center", "as.numeric"}
    | {"log", "log2", "log10", "log1p", "sqrt", "exp"}
)


@dataclass(frozen=True)
class Covariate:
    """Its value is `origin` plus the design's columns `at`, times `weights`.

    source:  how a formula writes it.
    columns: the data's columns that it is made from.
    levels:  for a category, each level's label, by a value that only tells the levels apart.
    """

    source: str
    columns: frozenset[str]
    at: Ints
    weights: Floats
    origin: float
    levels: dict[float, str] = field(default_factory=dict)

    @classmethod
    def category(
        cls, source: str, columns: frozenset[str], at: Ints, coding: Floats, labels: Sequence[str]
    ) -> "Covariate":
        """`coding` has a row for each level: its values in the columns `at`."""
        weights = np.sqrt(np.arange(len(at)) + np.pi)
        levels = dict(sorted(zip((coding @ weights).tolist(), labels, strict=True)))
        return cls(source, columns, at, weights, 0.0, levels)

    @property
    def label(self) -> str:
        return lexicon.bare_name(self.source) or self.source

    @property
    def column(self) -> str | None:
        """The source of the column whose values correspond one to one with the covariate's."""
        source = self.source
        while (call := lexicon.outer_call(source)) and call[0] in _ONE_TO_ONE:
            source = call[1][0]
        return source if lexicon.bare_name(source) else None

    def values(self, matrix: Floats) -> Floats:
        """Column by column, so that equal rows get exactly equal values."""
        result = self.weights[0] * matrix[:, self.at[0]] + self.origin
        for column, weight in zip(self.at[1:], self.weights[1:], strict=True):
            result += weight * matrix[:, column]
        return result

    def level(self, value: float) -> str:
        return self.levels[min(self.levels, key=lambda known: abs(known - value))]


def read_covariates(
    spec: Spec, names: pd.Index, centre: Floats, rows: Rows | None
) -> list[Covariate]:
    """Returns the covariates of a design that has the columns `names`, less `centre`.

    One that only stands inside a call, as in ns(x, 3), is found among that call's columns if there
    are `rows`. Of numbers made from the same columns, such as x and I(x^2), the plainest is kept.
    """
    found: dict[tuple[frozenset[str], bool], Covariate] = {}
    for covariate in sorted(_own_terms(spec, names, centre), key=lambda c: c.column is None):
        found.setdefault((covariate.columns, bool(covariate.levels)), covariate)
    known = {columns for columns, is_category in found if not is_category}
    for covariate in _inside_terms(spec, names, known, rows) if rows else ():
        found.setdefault((covariate.columns, False), covariate)
    return list(found.values())


def columns_of_terms(spec: Spec, names: pd.Index, wanted: Callable[[set[str]], bool]) -> Ints:
    """Returns the design's columns for the terms whose columns of the data are `wanted`."""
    chosen = [
        name
        for term in spec.terms
        if wanted({c for p in term.parts for c in spec.expressions[p.source].columns.values()})
        for name in term.names
    ]
    return np.flatnonzero(names.isin(chosen))


def _own_terms(spec: Spec, names: pd.Index, centre: Floats) -> Iterator[Covariate]:
    for part in (term.parts[0] for term in spec.terms if len(term.parts) == 1):
        at = np.array([names.get_loc(name) if name in names else -1 for name in part.names])
        kept, fields = at >= 0, spec.variables[part.source].fields
        columns = frozenset(spec.expressions[part.source].columns.values())
        if fields and part.coding is not None and kept.any():
            coding = part.coding[:, kept] - centre[at[kept]]
            yield Covariate.category(part.source, columns, at[kept], coding, fields)
        elif fields is None and kept.all():
            yield Covariate(part.source, columns, at, np.ones(1), float(centre[at[0]]))


def _inner_sources(spec: Spec) -> Iterator[str]:
    """The numbers that are only in interactions, and the arguments of calls with many columns."""
    alone = {term.parts[0].source for term in spec.terms if len(term.parts) == 1}
    for source, variable in spec.variables.items():
        if variable.contrasts is not None or source in spec.offsets:
            continue
        if variable.fields is not None:
            arguments = (lexicon.outer_call(source) or ("", []))[1]
            yield from (text for text in arguments if "=" not in lexicon.outside_brackets(text))
        elif source not in alone:
            yield source


def _inside_terms(
    spec: Spec, names: pd.Index, known: set[frozenset[str]], rows: Rows
) -> Iterator[Covariate]:
    """Splines and polynomials hold the straight line, so least squares finds it exactly."""
    wanted: dict[frozenset[str], Expression] = {}
    used = {c for item in spec.expressions.values() for c in item.columns.values()}
    categories = {s for s, variable in spec.variables.items() if variable.contrasts is not None}
    for source in _inner_sources(spec):
        if source in categories or source.startswith("factor("):
            continue
        try:
            expression = read_expression(source, Scope(dict.fromkeys(used), {}, None))
        except AdjformulaError:  # it needs the caller's own objects
            continue
        if (columns := frozenset(expression.columns.values())) and columns not in known:
            wanted.setdefault(columns, expression)
    if not wanted:
        return
    frame, matrix = rows(sorted(set().union(*wanted)))
    for columns, expression in wanted.items():
        try:
            value = learning.learn(expression, pick_columns(frame, columns), len(frame))[0]
            if not isinstance(value, pd.Series):
                continue
            values = as_numbers(value, expression.source).to_numpy()
        except AdjformulaError:  # it is no number
            continue
        at = columns_of_terms(spec, names, columns.__le__)
        part = matrix[:, at] - matrix[:, at].mean(axis=0)
        sizes = np.maximum(np.linalg.norm(part, axis=0), 1e-300)
        if not (np.isfinite(values).all() and len(at) < len(values) - 1):
            continue
        weights = np.linalg.lstsq(part / sizes, values - values.mean())[0] / sizes
        if np.std(values - part @ weights) < 1e-8 * values.std():
            needed = np.abs(weights) * sizes > 1e-9 * values.std()
            origin = float(np.mean(values - matrix[:, at] @ weights))
            yield Covariate(expression.source, columns, at[needed], weights[needed], origin)
