"""The one road from a formula and a table to the arrays that every model starts from."""

import math
from collections import ChainMap
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.arguments import check_choice
from adjformula.errors import DataError, FormulaError
from adjformula.findings import Finding, calling_frame, similar_labels
from adjformula.formula import encoding, evaluation, factors, lexicon
from adjformula.formula.columns import as_frame, as_numbers, column_named, kind_of, normalise
from adjformula.formula.expression import Expression, Scope, read_expression
from adjformula.formula.rows import ZERO_WEIGHT, RowAudit
from adjformula.formula.spec import Spec, pick_columns
from adjformula.formula.terms import Terms, parse_terms, split_sides
from adjformula.numerics.arrays import Floats
from adjformula.wording import listing

_LOG_BASES = {"log": math.e, "log2": 2.0, "log10": 10.0}
# Beyond this range, sums of squares and their products leave floating point.
_LARGEST_VALUE = 1e60


@dataclass(frozen=True)
class ModelFrame:
    """The usable rows: those of `data` first, as `index` labels them, then those of `past`."""

    formula: str
    spec: Spec
    matrix: Floats
    responses: Mapping[str, pd.Series]
    offset: Floats | None
    weights: Floats | None
    data: pd.DataFrame
    rows: Any
    index: pd.Index
    unit_labels: pd.Series | None
    findings: tuple[Finding, ...]

    @property
    def response_name(self) -> str:
        return next(iter(self.responses))

    def outcome(self) -> Floats:
        name = self.response_name
        values = as_numbers(self.responses[name], f"The response {name}").to_numpy(copy=True)
        _check_magnitude(values[:, None], [name])
        return values

    def varying_outcome(self) -> Floats:
        values = self.outcome()
        if np.ptp(values) <= 4e-16 * abs(values[0]) and self.offset is None:
            raise DataError(
                f"The response {self.response_name} is constant ({values[0]:g} in every row), "
                "so there is nothing to compare."
            )
        return values

    @property
    def log_base(self) -> float | None:
        """The base, if the response is a logarithm."""
        name, arguments = lexicon.outer_call(self.response_name) or ("", [])
        name = name.removeprefix("np.").removeprefix("numpy.")
        if name == "log" and len(arguments) == 2:
            try:
                return float(arguments[1].rpartition("=")[2])
            except ValueError:
                return None
        return _LOG_BASES.get(name)


def model_frame(
    formula: str,
    data: Any,
    *,
    unit: Hashable | None = None,
    weights: Hashable | None = None,
    past: Any = None,
    missing: str = "drop",
    case_level: bool = False,
    responses: str = "one",
) -> ModelFrame:
    """`responses` is "one", "optional" or "several". At case level, units replace the intercept."""
    check_choice("missing", missing, ("drop", "raise"))
    sides = split_sides(formula)
    frame = as_frame(data)
    unit = _unit_name(sides.unit, unit, frame, case_level)
    if sides.response is None and responses != "optional":
        raise FormulaError(f"The formula {formula!r} needs a response before the '~'.")
    if len(frame) == 0:
        raise DataError("The data have no rows.")
    labels = None if unit is None else column_named(frame, unit, "unit")
    if weights is not None:
        column_named(frame, weights, "weights")

    scope = _scope(frame)
    sources = [sides.response] if sides.response else []
    if sides.response and responses == "several":
        sources = lexicon.split_outside_brackets(sides.response, "+")
    left = [read_expression(source, scope) for source in sources]
    reserved = [str(name) for name in (unit, weights) if name is not None]
    terms, right = _read_terms(sides.covariates, left, reserved, scope)

    needed = [name for item in (*left, *right.values()) for name in item.columns.values()]
    columns, index = _gather(frame, past, needed + ([] if weights is None else [str(weights)]))
    audit = RowAudit(index)
    if labels is not None:
        audit.note_gap(str(unit), np.pad(labels.isna().to_numpy(), (0, len(index) - len(frame))))
    weight_values = None if weights is None else _weights(columns[str(weights)], audit)
    outcomes = {item.label: _response(item, columns, audit) for item in left}
    values, states = {}, {}
    for source, expression in right.items():
        value, states[source] = evaluation.learn(expression, columns, len(index))
        values[source] = encoding.settle_kind(value, expression.label)
        audit.inspect(expression, values[source], columns)

    rows = audit.usable_rows(missing)
    own_rows = rows if isinstance(rows, slice) else rows[rows < len(frame)]
    kept_index = frame.index[own_rows]
    if len(kept_index) == 0:
        raise DataError(f"No row is complete: of {len(index):,}, there are {audit.reasons()}.")
    size = len(index) if isinstance(rows, slice) else len(rows)
    variables, arrays = {}, {}
    for source, value in values.items():
        variables[source], arrays[source] = encoding.describe(value, right[source].label, rows)
    layout = encoding.lay_out(terms.terms, variables, terms.intercept or case_level, size)
    if terms.intercept and not case_level:
        layout = (encoding.Term(encoding.INTERCEPT, ()), *layout)
    dtypes = {
        name: columns[name].dtype for item in right.values() for name in item.columns.values()
    }
    spec = Spec(layout, terms.offsets, right, states, variables, dtypes)
    _check_layout(spec)
    matrix = encoding.fill_matrix(layout, arrays, size)
    _check_magnitude(matrix, spec.names)

    findings = [*terms.findings, *audit.findings(_vanished(frame, labels, own_rows))]
    for variable in variables.values():
        if variable.contrasts is not None:
            findings += similar_labels(variable.label, variable.fields or ())
    return ModelFrame(
        formula=formula,
        spec=spec,
        matrix=matrix,
        responses={name: column.iloc[rows] for name, column in outcomes.items()},
        offset=np.sum([arrays[s] for s in terms.offsets], axis=0) if terms.offsets else None,
        weights=None if weight_values is None else weight_values[rows].copy(),
        data=frame,
        rows=own_rows,
        index=kept_index,
        unit_labels=None if labels is None else labels.iloc[own_rows],
        findings=tuple(findings),
    )


def _scope(frame: pd.DataFrame) -> Scope:
    caller = calling_frame()[0]
    names = ChainMap(dict(caller.f_locals), caller.f_globals)
    return Scope([str(name) for name in frame.columns], names, len(frame))


def covariate_columns(source: str, frame: pd.DataFrame, unit: Hashable) -> list[Hashable]:
    """The columns that a right-hand side uses."""
    expressions = _read_terms(source, [], [str(unit)], _scope(frame))[1].values()
    used = {name for item in expressions for name in item.columns.values()}
    return [label for label in frame.columns if str(label) in used]


def _unit_name(in_formula: str | None, given: Any, frame: pd.DataFrame, case_level: bool) -> Any:
    if in_formula is None:
        if case_level and given is None:
            raise FormulaError(
                "two_way needs to know the units: end the formula with '| hospital', "
                "or pass unit='hospital'."
            )
        return given
    if not case_level:
        raise FormulaError(
            f"'| {in_formula}' asks for unit effects from many cases a unit: use two_way for "
            f"that. With one row for each unit, pass unit={in_formula!r} instead."
        )
    if given is not None and str(given) != in_formula:
        raise FormulaError(f"The formula's unit is {in_formula!r}, but unit={given!r}. Give one.")
    labels = {str(label): label for label in frame.columns}
    read_expression(f"`{in_formula}`", Scope(labels, {}, len(frame)))  # names a misspelling
    return labels[in_formula]


def _read_terms(
    source: str, left: list[Expression], reserved: list[str], scope: Scope
) -> tuple[Terms, dict[str, Expression]]:
    taken = {*reserved, *(name for item in left for name in item.columns.values())}
    terms = parse_terms(source, [name for name in scope.columns if name not in taken])
    # Removed terms are read too, so that a misspelt '- id' does not leave id in.
    mentioned = {text: read_expression(text, scope) for text in terms.mentioned}
    for term in terms.terms:
        if len(term) == 1 and mentioned[term[0]].label in [item.label for item in left]:
            raise FormulaError(f"{term[0]} is on both sides of the formula. Remove one of them.")
    used = {*terms.offsets, *(text for term in terms.terms for text in term)}
    return terms, {text: item for text, item in mentioned.items() if text in used}


def _gather(frame: pd.DataFrame, past: Any, names: list[str]) -> tuple[dict[str, Any], pd.Index]:
    columns = pick_columns(frame, names)
    if past is None or len(earlier := as_frame(past, "past")) == 0:
        return columns, frame.index
    for name, old in pick_columns(earlier, names, "past").items():
        new = columns[name]
        if kind_of(new) == "category":
            extra = pd.Index(old.dropna().unique().tolist()).difference(new.cat.categories)
            levels = [*new.cat.categories, *extra]
            codes = np.concatenate([factors.codes_in(part, levels) for part in (new, old)])
            columns[name] = factors.from_codes(codes, levels, new.cat.ordered).rename(name)
        else:
            columns[name] = normalise(pd.concat([new.astype(object), old.astype(object)]))
    labels = [*frame.index, *(f"{label} of past" for label in earlier.index)]
    return columns, pd.Index(labels, dtype=object, tupleize_cols=False)


def _weights(column: pd.Series, audit: RowAudit) -> Floats:
    values = as_numbers(column, f"The weights column {column.name!r}").to_numpy()
    audit.note_gap(str(column.name), np.isnan(values))
    audit.note_gap(ZERO_WEIGHT, values == 0)
    audit.note_fault(
        f"The weights in {column.name!r} are negative or infinite in {{rows}}. "
        "Weights must be positive, or 0 to leave a row out.",
        (values < 0) | np.isinf(values),
    )
    return values


def _response(item: Expression, columns: Mapping[str, pd.Series], audit: RowAudit) -> pd.Series:
    value = evaluation.learn(item, columns, len(audit.index))[0]
    audit.inspect(item, value, columns)
    if isinstance(value, pd.DataFrame):
        raise FormulaError(
            f"The response {item.source} has several columns, but one is needed. For events out "
            "of trials, write 'events / trials ~ ...' and pass weights='trials'."
        )
    return value.values if isinstance(value, factors.Coded) else value


def _vanished(frame: pd.DataFrame, labels: pd.Series | None, rows: Any) -> list[Any]:
    if isinstance(rows, slice):
        return []
    if labels is None:
        return frame.index.delete(rows).tolist()
    codes, units = factors.sorted_codes(labels)
    return units[np.bincount(codes[rows], minlength=len(units)) == 0].tolist()


def _check_layout(spec: Spec) -> None:
    names = pd.Index(spec.names)
    if names.has_duplicates:
        repeated = listing(names[names.duplicated()], quote=True)
        raise FormulaError(f"Two columns of the design would be named {repeated}. Rename one.")
    for source in spec.offsets:
        if spec.variables[source].fields is not None:
            raise FormulaError(f"{source} must be a single column of numbers.")


def _check_magnitude(matrix: Floats, names: list[str]) -> None:
    for name, column in zip(names, matrix.T, strict=True):
        with np.errstate(over="ignore", under="ignore"):
            size = math.sqrt(np.einsum("i,i->", column, column) / len(column))
        if size > _LARGEST_VALUE or (size < 1 / _LARGEST_VALUE and column.any()):
            raise DataError(
                f"{name} is too {'large' if size > 1 else 'small'} to compute with (it reaches "
                f"{np.abs(column).max():.1e}). Rescale it."
            )
