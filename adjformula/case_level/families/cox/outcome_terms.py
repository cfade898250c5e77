"""Covariates that are made from the survival time itself."""

import re

from adjformula.case_level.families.problem import Problem
from adjformula.common.findings import Finding
from adjformula.common.wording import listing
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.sides import response_call

_LEVEL = re.compile(r"\[[^\]]*\]")


def outcome_in_covariates(problem: Problem) -> Finding | None:
    """What is known at entry may be used: the start, or the origin in `exit - entry`."""
    *starts, stop, _ = response_call(problem.response)[1]
    ending = _names(re.sub(r"-\s*(`[^`]*`|[\w.]+)(?![\w.(])", "", stop)) - _names(" ".join(starts))
    terms = dict.fromkeys(_LEVEL.sub("", str(name)) for name in problem.names)
    if not ending or not (blamed := [term for term in terms if ending <= _names(term)]):
        return None
    remedy = (
        "Unless the rows are split at every event time, use the start of each row instead."
        if starts
        else "For an effect that changes with time, split each case's time into periods, and "
        "write 'Surv(start, stop, status) ~ x + x:I(start >= 30)'."
    )
    return Finding.of(
        "time_in_covariate",
        f"The survival time {stop} is the outcome, but it also stands in {listing(blamed)}. That "
        "adjusts for how long each case went on to last, which nobody knew while it was at risk, "
        f"and so distorts both the coefficients and the units. {remedy}",
        voids=not starts,
    )


def _names(source: str) -> set[str]:
    """The columns' names, as against those of functions and of their options."""
    found = lexicon.lexemes(source)
    following = [*(lexeme[0] for lexeme in found[1:]), ""]
    return {
        lexeme[0].strip("`")
        for lexeme, after in zip(found, following, strict=False)
        if lexeme.lastgroup in ("word", "backticked") and after not in ("(", "=")
    }
