"""The first step: what a formula asks for, read against the names of the columns alone."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from adjformula.common.caller import caller_names
from adjformula.common.wording import is_stored_index
from adjformula.errors import FormulaError
from adjformula.formula.frames.columns import check_column
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.expression import Expression, Scope, read_expression
from adjformula.formula.syntax.sides import Sides, response_call, split_sides
from adjformula.formula.syntax.specials import special_columns, take_strata
from adjformula.formula.syntax.terms import Terms, parse_terms

Group = tuple[Hashable, ...]


@dataclass(frozen=True)
class Reading:
    """`groups` holds the columns of the unit, then those of each further factor.

    `named_columns` has, besides the `used_columns`, those that the formula only removes.
    """

    formula: str
    terms: Terms
    covariates: Mapping[str, Expression]
    responses: tuple[Expression, ...]
    response_name: str
    response_call: str | None
    groups: tuple[Group, ...]
    cluster: Hashable | None
    weights: Hashable | None
    case_level: bool
    used_columns: tuple[Hashable, ...]
    named_columns: tuple[Hashable, ...]

    @property
    def expressions(self) -> dict[str, Expression]:
        return {**{item.source: item for item in self.responses}, **self.covariates}

    @property
    def value_columns(self) -> list[str]:
        """The columns that are computed with, as against those that only label."""
        names = columns_of(self.expressions.values())
        return names if self.weights is None else list(dict.fromkeys([*names, str(self.weights)]))


def read_formula(
    formula: str,
    columns: Sequence[Hashable],
    rows: int | None,
    *,
    unit: Any = None,
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    case_level: bool = False,
    responses: str = "one",
) -> Reading:
    """`responses` is "one", "optional" or "several". `rows` is None where it is not yet known."""
    sides = split_sides(formula)
    groups = _groups(sides, unit, columns, case_level)
    if sides.response is None and responses != "optional":
        raise FormulaError(f"The formula {formula!r} needs a response before the '~'.")
    roles = [name for group in groups for name in group]
    for role, name in (("weights", weights), ("cluster", cluster)):
        if name is not None:
            check_column(columns, name, role)
            roles.append(name)

    scope = _scope(columns, rows)
    call, sources = _response_sources(sides.response, responses == "several", case_level)
    covariates, strata = take_strata(sides.covariates, call)
    left = [read_expression(source, scope) for source in [*sources, *strata]]
    terms, mentioned = _read_terms(covariates, left, [str(name) for name in roles], scope)
    right = _in_use(terms, mentioned)
    used = {*map(str, roles), *columns_of([*left, *right.values()])}
    named = {*used, *columns_of(mentioned.values())}
    return Reading(
        formula=formula,
        terms=terms,
        covariates=right,
        responses=tuple(left),
        response_name=left[0].label if left and not call else sides.response or "",
        response_call=call,
        groups=groups,
        cluster=cluster,
        weights=weights,
        case_level=case_level,
        used_columns=tuple(label for label in columns if str(label) in used),
        named_columns=tuple(label for label in columns if str(label) in named),
    )


def label_columns(formula: str, unit: Any, cluster: Hashable | None) -> list[Hashable]:
    """The columns that hold codes, which a file's reader must be told before it reads."""
    given = [*(unit if isinstance(unit, list | tuple) else [unit]), cluster]
    sides = split_sides(formula)
    given += special_columns(sides.covariates)
    return [*sides.label_columns, *(n for n in given if isinstance(n, str))]


def covariate_columns(source: str, frame: Any, unit: Any) -> list[Hashable]:
    """The columns that a right-hand side uses. `unit` is a column, or a list of them."""
    reserved = [str(name) for name in _as_group(unit, frame.columns)]
    expressions = _in_use(*_read_terms(source, [], reserved, _scope(frame.columns, len(frame))))
    used = set(columns_of(expressions.values()))
    return [label for label in frame.columns if str(label) in used]


def columns_of(expressions: Iterable[Expression]) -> list[str]:
    return list(dict.fromkeys(name for item in expressions for name in item.columns.values()))


def _scope(columns: Sequence[Hashable], rows: int | None) -> Scope:
    return Scope(dict.fromkeys(map(str, columns)), caller_names(), rows)


def _as_group(unit: Any, columns: Sequence[Hashable]) -> Group:
    several = isinstance(unit, list) or (isinstance(unit, tuple) and unit not in columns)
    return tuple(unit) if several else (unit,)


def _groups(
    sides: Sides, unit: Any, columns: Sequence[Hashable], case_level: bool
) -> tuple[Group, ...]:
    if not case_level and sides.groups:
        raise FormulaError(
            f"'| {sides.unit}' asks for unit effects from many cases a unit: use two_way for "
            f"that. With one row for each unit, pass unit={sides.groups[0][0]!r} instead."
        )
    given = () if unit is None else _as_group(unit, columns) if case_level else (unit,)
    if not sides.groups:
        if case_level and not given:
            raise FormulaError(
                "two_way needs to know the units: end the formula with '| hospital', "
                "or pass unit='hospital'."
            )
        for name in given:
            check_column(columns, name, "unit")
        return (tuple(dict.fromkeys(given)),) if given else ()
    if given and tuple(map(str, given)) != sides.groups[0]:
        raise FormulaError(f"The formula's unit is {sides.unit!r}, but unit={unit!r}. Give one.")
    labels = {str(label): label for label in columns}
    for name in sides.label_columns:
        read_expression(f"`{name}`", Scope(labels, {}, None))  # names a misspelling
    return tuple(tuple(labels[name] for name in group) for group in sides.groups)


def _response_sources(
    source: str | None, several: bool, case_level: bool
) -> tuple[str | None, list[str]]:
    if source is None:
        return None, []
    if case_level:
        return response_call(source)
    function = (lexicon.outer_call(lexicon.without_packages(source)) or ("", []))[0]
    if function == "Surv":
        raise FormulaError(
            f"The response {source} is a time to an event, which needs many cases a unit: "
            f"write '{source} ~ x | unit' and use two_way."
        )
    return None, lexicon.split_outside_brackets(source, "+") if several else [source]


def _read_terms(
    source: str, left: list[Expression], reserved: list[str], scope: Scope
) -> tuple[Terms, dict[str, Expression]]:
    taken = {*reserved, *columns_of(left)}
    others = [name for name in scope.columns if name not in taken and not is_stored_index(name)]
    terms = parse_terms(source, others)
    # Removed terms are read too, so that a misspelt '- id' does not leave id in.
    mentioned = {text: read_expression(text, scope) for text in terms.mentioned}
    responses = {item.label for item in left}
    for term in terms.terms:
        if len(term) == 1 and mentioned[term[0]].label in responses:
            raise FormulaError(f"{term[0]} is on both sides of the formula. Remove one of them.")
    return terms, mentioned


def _in_use(terms: Terms, mentioned: Mapping[str, Expression]) -> dict[str, Expression]:
    used = {*terms.offsets, *(text for term in terms.terms for text in term)}
    return {text: item for text, item in mentioned.items() if text in used}
