"""A new formula from an old one, where '.' stands for what was there, as in R's `update`."""

import keyword
from collections.abc import Hashable, Sequence

from adjformula.common.findings import announce
from adjformula.common.wording import nearest
from adjformula.errors import FormulaError
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.sides import split_sides
from adjformula.formula.syntax.terms import Terms, parse_terms
from adjformula.modelling.protocol import variable_names

Group = tuple[str, ...]
# Columns of these names keep their backticks.
_WORDS = frozenset({"TRUE", "FALSE", "NULL", "NA", "Inf", *keyword.kwlist})


def updated_formula(old: str, new: str, dot: Sequence[Hashable], unit: Group = ()) -> str:
    """Return `new` with its dots filled in. What it leaves out (response, bar) stays as it was.

    `dot` lists the columns that a '.' in the old formula stood for, and `unit` those of a unit
    that was given apart from it.
    """
    before = split_sides(old)
    if not isinstance(new, str):
        split_sides(new)  # says what a formula must be
    sides = lexicon.split_outside_brackets(new, "~")
    right, *bars = lexicon.split_outside_brackets(sides[-1], "|")
    if len(sides) != 2 or not right or len(bars) > 1:
        raise FormulaError(
            f"The formula {new!r} needs one '~' with terms after it, and at most one '|'. A dot "
            "stands for what was there, as in '. ~ . + x' or '. ~ . | . + year'."
        )
    split_sides(f"{sides[0]} ~ {right}")  # checks the brackets
    response = _with_dots(sides[0] or ".", before.response or "")
    covariates = _covariates(before.covariates, right, [str(name) for name in dot])
    groups = _groups(before.groups or (unit,) * bool(unit), bars[0]) if bars else before.groups
    return joined(response, covariates, groups)


def joined(response: str, covariates: str, groups: Sequence[Group]) -> str:
    after_bar = " + ".join(":".join(map(quoted, group)) for group in groups)
    return f"{response} ~ {covariates}" + f" | {after_bar}" * bool(groups)


def quoted(name: str) -> str:
    """Return a column's name as a formula must spell it."""
    return name if lexicon.bare_name(name) == name != "." else f"`{name}`"


def _has_dot(source: str) -> bool:
    return any(lexeme[0] == "." for lexeme in lexicon.lexemes(source))


def _with_dots(source: str, meaning: str) -> str:
    for lexeme in reversed(lexicon.lexemes(source)):
        if lexeme[0] == ".":
            source = source[: lexeme.start()] + meaning + source[lexeme.end() :]
    return source


def _covariates(old: str, new: str, dot: list[str]) -> str:
    if not _has_dot(new):
        return new
    if new == "." and not _has_dot(old):
        return old
    before = parse_terms(old, dot)
    after = parse_terms(_with_dots(new, f"({_written(before)})"), [])
    # R lets a misspelt '- term' pass, and so fits the same model again without a word.
    kept = {*after.offsets, *(source for term in after.terms for source in term)}
    known = variable_names(before.mentioned)
    for source in after.mentioned:
        if source not in kept and not variable_names([source]) <= known:
            raise FormulaError(
                f"{source} cannot be removed, since it is not in {old!r}."
                + nearest(source, before.mentioned)
            )
    announce(after.findings)
    return _written(after)


def _written(terms: Terms) -> str:
    parts = [":".join(map(_variable, term)) for term in terms.terms] + list(terms.offsets)
    if not parts:
        return "1" if terms.intercept else "0"
    return " + ".join(parts) + " - 1" * (not terms.intercept)


def _variable(source: str) -> str:
    """The parser takes the brackets off an expression such as (x > 2)."""
    if (name := lexicon.bare_name(source)) is not None:
        return name if name.isidentifier() and name not in _WORDS else source
    if lexicon.outer_call(source):
        return source
    is_comparison = lexicon.COMPARISONS.intersection(lexicon.outside_brackets(source))
    return f"({source})" if is_comparison else f"{{{source}}}"


def _groups(old: Sequence[Group], new: str) -> list[Group]:
    if not old and _has_dot(new):
        raise FormulaError("The old formula has no '|', so a dot after the bar stands for nothing.")
    groups: dict[frozenset[str], Group] = {}
    for summand in lexicon.split_outside_brackets(new, "+"):
        added, *removed = lexicon.split_outside_brackets(summand, "-")
        for group in old if added == "." else _read_groups(added, old):
            groups.setdefault(frozenset(group), group)
        for group in (group for source in removed for group in _read_groups(source, old)):
            if groups.pop(frozenset(group), None) is None:
                name, known = ":".join(group), [":".join(other) for other in groups.values()]
                raise FormulaError(
                    f"{name} cannot be removed, since it is not after the bar."
                    + nearest(name, known)
                )
    if not groups:
        raise FormulaError(f"'| {new}' leaves no unit after the bar.")
    return list(groups.values())


def _read_groups(source: str, old: Sequence[Group]) -> list[Group]:
    """'.:year' crosses each of the old factors with the year."""
    meanings = [":".join(map(quoted, group)) for group in old] if _has_dot(source) else [""]
    return [split_sides(f"~ 1 | {_with_dots(source, text)}").groups[0] for text in meanings]
