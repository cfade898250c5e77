"""`reliability=` and `error_sd=`: which covariates are noisy, and how noisy."""

import math
import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.cases.rows import CaseTable
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.common.arguments import is_number
from adjformula.common.wording import count, listing, nearest, plain
from adjformula.errors import DataError
from adjformula.formula.encoding.coding import Term
from adjformula.formula.encoding.spec import Spec
from adjformula.formula.frames.columns import as_numbers, check_column, normalise
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Option

Reliabilities = Mapping[str, float]
ErrorSds = Mapping[str, float | str]
_EXAMPLES = {"reliability": {"pretest": 0.85}, "error_sd": {"pretest": 2.5}}
# On Dask, each case's error goes to every task, so there must not be too many.
_MOST_SENT = 5_000_000


@dataclass(frozen=True)
class Noisy:
    """One covariate. `option` gave it the `value`. `column` is its place among the fitted ones."""

    term: str
    column: int
    option: str
    value: Any

    @property
    def has_own_errors(self) -> bool:
        return isinstance(self.value, str)


def check_options(reliability: Any, error_sd: Any) -> None:
    """Raises unless both are None, or map terms to values that they could have."""
    for option, given in (("reliability", reliability), ("error_sd", error_sd)):
        if given is not None and not isinstance(given, Mapping):
            raise DataError(
                f"{option} must name its covariate, as in ",
                Option(option, _EXAMPLES[option]),
                f", but it is {plain(given)!r}.",
            )
    for term, value in (reliability or {}).items():
        if not (is_number(value) and 0 < value <= 1):
            raise DataError(
                f"The reliability of {term} must be above 0 and at most 1, not {plain(value)!r}. "
                "It is the share of the covariate's variance that is not error."
            )
    for term, value in (error_sd or {}).items():
        if not (isinstance(value, str) or (is_number(value) and value >= 0)):
            raise DataError(
                f"The error_sd of {term} must be a number of 0 or more, or the name of a column, "
                f"not {_described(value)}."
            )
    if both := [term for term in reliability or {} if term in (error_sd or {})]:
        raise DataError(f"{listing(both)} has both a reliability and an error_sd. Give one.")


def _described(value: Any) -> str:
    return repr(plain(value)) if np.ndim(value) == 0 else f"a {type(value).__name__}"


def noisy_covariates(
    options: Mapping[str, Mapping[str, Any] | None], spec: Spec, problem: Problem
) -> list[Noisy]:
    """Returns the covariates that these options give any error, in the order of their columns."""
    found: dict[int, Noisy] = {}
    for option, given in options.items():
        for name, value in (given or {}).items():
            term = _term_named(str(name), option, spec)
            if value == {"reliability": 1, "error_sd": 0}[option]:
                continue
            _check_alone(term, option, spec, problem.response)
            if term.names[0] not in problem.names:
                raise DataError(
                    f"{term.label} was dropped from the model, as it does not vary within units "
                    f"or follows from other terms. Take it out of {option}."
                )
            column = list(problem.names).index(term.names[0])
            if is_yes_or_no(problem.fit, problem.centre, column):
                raise _category(option, term.label)
            if column in found:
                raise DataError(f"The error of {term.label} is given twice. Give it once.")
            found[column] = Noisy(term.label, column, option, value)
    return [found[column] for column in sorted(found)]


def total_variance(fit: WithinFit, column: int) -> float:
    """Returns a centred covariate's weighted mean square, within and between the levels."""
    within = np.sum(fit.within.factor[:-1, column] ** 2)
    return float((within + fit.equations.squares(fit.level_means[:, column])) / fit.totals.sum())


def is_yes_or_no(fit: WithinFit, centre: Floats, column: int) -> bool:
    """Tells whether a covariate is all 0 and 1, as it is if its mean square equals its mean."""
    return math.isclose(total_variance(fit, column), centre[column] * (1 - centre[column]))


def _category(option: str, name: str) -> DataError:
    return DataError(
        f"{option} is for a number that is measured with error, and {name} is a category. The "
        "errors of a category go with its true value, so this correction would be wrong for it."
    )


def _columns_in(sources: Collection[str], spec: Spec) -> set[str]:
    return {name for source in sources for name in spec.expressions[source].columns.values()}


def _uses(term: Term, spec: Spec) -> set[str]:
    return _columns_in([part.source for part in term.parts], spec)


def _is_one_number(term: Term) -> bool:
    return len(term.parts) == len(term.names) == 1 and not term.is_categorical


def correctable_terms(spec: Spec) -> list[str]:
    """Returns the labels of the terms that could be given a reliability."""
    return [term.label for term in spec.terms if _is_one_number(term) and not _sharing(term, spec)]


def _sharing(term: Term, spec: Spec) -> list[str]:
    """The other terms and the offsets that use a column of this one."""
    own = _uses(term, spec)
    others = [other.label for other in spec.terms if other is not term and own & _uses(other, spec)]
    return others + [text for text in spec.offsets if own & _columns_in([text], spec)]


def _term_named(name: str, option: str, spec: Spec) -> Term:
    terms = {re.sub(r"[\s`]", "", term.label): term for term in spec.terms}
    term = terms.get(re.sub(r"[\s`]", "", name))
    if term is not None and _is_one_number(term):
        return term
    if term is not None and term.is_categorical:
        raise _category(option, name)
    users = [term] if term else [other for other in spec.terms if name in _uses(other, spec)]
    if len(users) == 1 and _is_one_number(users[0]):
        raise DataError(
            f"{name} is in the formula only as {users[0].label}. Give {option} for "
            f"{users[0].label!r}, on that term's scale, if its error is additive there."
        )
    if users:
        raise _not_straight(name, [user.label for user in users])
    numbers = [term.label for term in spec.terms if _is_one_number(term)]
    hint = nearest(name, numbers) or (f" It has {listing(numbers, quote=True)}." * bool(numbers))
    raise DataError(f"{option} names {name!r}, which is no numeric term of the formula.{hint}")


def _not_straight(name: str, terms: list[str]) -> DataError:
    return DataError(
        f"The error of {name} can be corrected only where it enters as one straight line, but the "
        f"formula has {listing(terms)}. Keep the noisy covariate out of splines, products and "
        "offsets; the other covariates may be in them."
    )


def _check_alone(term: Term, option: str, spec: Spec, response: str) -> None:
    """The error of any other function of the covariate is neither additive nor independent."""
    if others := _sharing(term, spec):
        raise _not_straight(term.label, others)
    if any(
        re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", response) for name in _uses(term, spec)
    ):
        raise DataError(
            f"The response {response} is made from {term.label}, and so shares its error, which "
            f"{option} cannot correct. For a gain, take the later measurement itself as the "
            "response: the units then differ by just as much."
        )


def own_variances(noisy: Noisy, table: CaseTable, problem: Problem) -> Floats:
    """Returns the squares of a column of standard errors, by the cases' positions."""
    name: Hashable = noisy.value
    check_column(table.columns, name, "error_sd")
    if not problem.cases.is_resident and problem.census.rows.sum() > _MOST_SENT:
        raise DataError(
            f"On Dask, error_sd takes a column for up to {_MOST_SENT:,} rows. Give the root of "
            f"the mean of {name}^2 as one number instead, which leads to all but the same fit."
        )
    taken = table.take([name], _everyone).sort_index()
    if name not in taken:
        raise DataError(f"The error_sd column {name!r} cannot be read as numbers.")
    errors: pd.Series = as_numbers(normalise(taken[name]), f"The error_sd column {name!r}")
    faults = {"missing": errors.isna(), "negative": errors < 0, "infinite": errors > 1e60}
    if found := [
        f"{fault} in {count(at.sum(), 'row')}" for fault, at in faults.items() if at.any()
    ]:
        raise DataError(
            f"The standard error of {noisy.term} in {name!r} is {listing(found)}. Each case needs "
            "one of 0 or more. Fill these in, or leave those rows out with ",
            Option("subset", f"{name} >= 0"),
            ".",
        )
    return errors.to_numpy() ** 2


def _everyone(codes: Any, positions: Any) -> Any:
    return np.ones(len(codes), bool)
