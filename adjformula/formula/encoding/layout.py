"""The third step: from what the kept rows show of each variable to the recipe for its columns."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import TreatmentContrasts

from adjformula.common.findings import Finding, similar_labels
from adjformula.common.wording import label_text, listing
from adjformula.errors import FormulaError
from adjformula.formula.encoding import coding
from adjformula.formula.encoding.coding import Shape, Variable
from adjformula.formula.encoding.spec import Spec
from adjformula.formula.frames.groupings import Grouping, TermRecipe
from adjformula.formula.frames.precision import DOUBLE
from adjformula.formula.functions.evaluation import State
from adjformula.formula.syntax.expression import Expression
from adjformula.formula.syntax.limits import check_design_size
from adjformula.formula.syntax.reading import Reading
from adjformula.numerics.arrays import Floats

# A category with more levels is quicker to eliminate than to carry as dummies.
MOST_DUMMY_LEVELS = 40


@dataclass(frozen=True)
class Layout:
    """`held_out` has the categories that get no columns, by source and as yet without rows."""

    spec: Spec
    held_out: Mapping[str, Grouping]
    precision: Floats
    response_precision: float
    findings: tuple[Finding, ...]


def lay_out(
    reading: Reading,
    shapes: Mapping[str, Shape],
    states: Mapping[str, State],
    dtypes: Mapping[str, Any],
    rounding: Mapping[str, float],
    rows: int,
    hold_out: bool | tuple[str, ...],
) -> Layout:
    """`rows` is the most that will be encoded at once. `hold_out` may name small categories to be
    treated as large ones."""
    also = () if isinstance(hold_out, bool) else hold_out
    large = _large_categories(reading, shapes, also) if hold_out and reading.case_level else []
    variables, findings = {}, []
    for source, shape in shapes.items():
        label = reading.covariates[source].label
        if shape.contrasts is not None and shape.fields is not None:
            if source not in large:  # before naming every level
                check_design_size(rows, {label: len(shape.fields) - 1})
            if shape.fields.dtype.kind == "O":
                findings += similar_labels(label, shape.fields.tolist())
        variables[source] = coding.describe(shape, label)

    def dtypes_of(*items: Expression) -> dict[str, Any]:
        return {name: dtypes[name] for item in items for name in item.columns.values()}

    def precision_of(*items: Expression) -> float:
        return max([DOUBLE, *(rounding[name] for name in dtypes_of(*items))])

    dense = {s: item for s, item in reading.covariates.items() if s not in large}
    sources = [term for term in reading.terms.terms if term[0] in dense]
    terms = coding.lay_out(sources, variables, reading.terms.intercept or reading.case_level, rows)
    widths = {source: len(term.names) for source, term in zip(sources, terms, strict=True)}
    if reading.terms.intercept and not reading.case_level:
        terms = (coding.Term(coding.INTERCEPT, ()), *terms)
    spec = Spec(
        terms,
        reading.terms.offsets,
        dense,
        {source: states[source] for source in dense},
        {source: variables[source] for source in dense},
        dtypes_of(*dense.values()),
        tuple(name for group in reading.groups for name in group if reading.case_level),
    )
    _check_spec(spec)

    held_out, position = {}, 0
    for term in reading.terms.terms:
        position += widths.get(term, 0)
        if (source := term[0]) in large:
            item = reading.covariates[source]
            recipe = TermRecipe(item, states[source], dtypes_of(item))
            held_out[source] = _held_out(
                reading, recipe, variables[source], shapes[source].fields, position
            )
    precision = np.repeat(
        [precision_of(*(dense[p.source] for p in t.parts if p.coding is None)) for t in terms],
        [len(term.names) for term in terms],
    )
    return Layout(spec, held_out, precision, precision_of(*reading.responses), tuple(findings))


def _large_categories(
    reading: Reading, shapes: Mapping[str, Shape], also: tuple[str, ...]
) -> list[str]:
    uses = Counter(source for term in reading.terms.terms for source in term)
    return [
        source
        for source, *others in reading.terms.terms
        if not others
        and uses[source] == 1
        and type(shapes[source].contrasts) is TreatmentContrasts
        and (shapes[source].size > MOST_DUMMY_LEVELS or reading.covariates[source].label in also)
    ]


def _held_out(
    reading: Reading, recipe: TermRecipe, variable: Variable, levels: Any, position: int
) -> Grouping:
    label, fields, contrasts = variable.label, variable.fields or (), variable.contrasts
    assert isinstance(contrasts, TreatmentContrasts)
    base = fields[0] if contrasts == TreatmentContrasts() else label_text(contrasts.base)
    if base not in fields:
        raise FormulaError(
            f"The contrasts of {label} do not fit its levels: {base!r} is not among them."
        )
    first = fields.index(base)
    return Grouping(
        name=label,
        columns=tuple(name for name in reading.used_columns if str(name) in recipe.dtypes),
        codes=np.empty(0, np.intp),
        labels=levels[np.r_[first, 0:first, first + 1 : len(fields)]].rename(label),
        term=label,
        column_names=tuple(f"{label}[T.{field}]" for field in fields if field != base),
        position=position,
        recipe=recipe,
    )


def _check_spec(spec: Spec) -> None:
    names = pd.Index(spec.names)
    if names.has_duplicates:
        repeated = listing(names[names.duplicated()], quote=True)
        raise FormulaError(f"Two columns of the design would be named {repeated}. Rename one.")
    for source in spec.offsets:
        if spec.variables[source].fields is not None:
            raise FormulaError(f"{source} must be a single column of numbers.")
