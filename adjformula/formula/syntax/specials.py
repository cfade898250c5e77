"""`cluster()` and `strata()`: they stand among the terms as in coxph, but are no covariates."""

from collections.abc import Hashable
from itertools import pairwise
from typing import Any, NamedTuple

from adjformula.errors import FormulaError
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.sides import response_call, split_sides
from adjformula.remedies import Call, Option


class Resolved(NamedTuple):
    formula: str
    cluster: Hashable | None


def resolve_specials(formula: str, unit: Any, cluster: Hashable | None) -> Resolved:
    """Moves `cluster(id)` to the option, as coxph does. Where no unit is named, the one `strata()`
    of a survival model is the unit, since the fit is stratified by that anyway."""
    sides = split_sides(formula)
    covariates, clusters = _without("cluster", sides.covariates)
    for arguments in clusters:
        if len(arguments) != 1 or (name := lexicon.bare_name(arguments[0])) is None:
            raise FormulaError(
                f"cluster({', '.join(arguments)}) must name one column, as in cluster(patient). "
                "Cases of different units are never in one cluster, so labels may repeat there."
            )
        if cluster is not None and str(cluster) != name:
            raise FormulaError(
                f"The clusters are given twice, as {cluster!r} and as cluster({name}). Keep one: "
                "if one kind lies within the other, the larger."
            )
        cluster = name if cluster is None else cluster
    left, right = lexicon.split_outside_brackets(formula, "~")
    after_bar = lexicon.split_outside_brackets(right, "|")[1:]
    if unit is None and not after_bar and response_call(left)[0] == "Surv":
        rest, strata = _without("strata", covariates)
        if len(strata) == 1 and all(map(lexicon.bare_name, strata[0])):
            covariates, after_bar = rest, [":".join(strata[0])]
    if covariates == sides.covariates:
        return Resolved(formula, cluster)
    return Resolved(f"{left} ~ {' | '.join([covariates, *after_bar])}", cluster)


def take_strata(covariates: str, call: str | None) -> tuple[str, list[str]]:
    """Returns the other terms, and the expressions in `strata()`. `call` is the response's."""
    if _without("cluster", covariates)[1]:
        raise FormulaError(
            "cluster() groups the cases within units, so it is for ",
            Call("two_way"),
            ", which also takes it as ",
            Option("cluster"),
            ". With one row for each unit, leave it out.",
        )
    rest, strata = _without("strata", covariates)
    sources = list(dict.fromkeys(source for arguments in strata for source in arguments))
    if sources and call != "Surv":
        raise FormulaError(
            "strata() gives each level a baseline hazard of its own, so it needs a time to an "
            f"event, as in 'Surv(time, status) ~'. To adjust for it here, write C({sources[0]}), "
            "or put its column after the bar, behind the unit."
        )
    return rest, sources


def special_columns(covariates: str) -> list[str]:
    """The columns that these calls name outright, which hold labels."""
    calls = (found for name in ("cluster", "strata") for found in _without(name, covariates)[1])
    return [name for arguments in calls for name in map(lexicon.bare_name, arguments) if name]


def _without(function: str, covariates: str) -> tuple[str, list[list[str]]]:
    """The terms without the calls of this function, and each call's arguments."""
    if function not in covariates:
        return covariates, []
    kept, calls = [], []
    for piece in lexicon.split_outside_brackets(covariates, "+"):
        first, *removed = lexicon.split_outside_brackets(piece, "-")
        name, arguments = lexicon.outer_call(lexicon.without_packages(first)) or ("", [])
        if name == function:
            calls.append(_checked(function, arguments))
            piece = " - ".join(["1", *removed]) if removed else ""
        words = [lexeme[0] for lexeme in lexicon.lexemes(piece)]
        if (function, "(") in pairwise(words):
            slopes = " For a slope in each stratum, write 'x:C(g) + strata(g)'."
            raise FormulaError(
                f"{function}() must be a term of its own, which it is not in {piece!r}."
                f"{slopes * (function == 'strata')}"
            )
        kept += [piece] * bool(piece)
    return (" + ".join(kept) or "1") if calls else covariates, calls


def _checked(function: str, arguments: list[str]) -> list[str]:
    if not all(arguments) or any("=" in lexicon.outside_brackets(text) for text in arguments):
        raise FormulaError(
            f"{function}({', '.join(arguments)}) must name columns, and takes no options."
        )
    return arguments
