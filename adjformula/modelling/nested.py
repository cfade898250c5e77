"""`anova` of several fits: tests of each against the one before."""

from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from adjformula.errors import DataError
from adjformula.formula.encoding.coding import INTERCEPT
from adjformula.inference.wald import Test, outside_span
from adjformula.modelling import ratio_tests
from adjformula.modelling.printing import with_heading
from adjformula.modelling.protocol import Regression, Term, variable_names
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Call, Phrase, Text


def difference_in_data(first: Regression, second: Regression) -> str:
    """Return a clause that says why two fits' likelihoods cannot be compared, or nothing."""
    if variable_names([first.response]) != variable_names([second.response]):
        return f"their responses differ ({first.response} and {second.response})"
    if first.nobs != second.nobs:
        return f"they were fitted to different rows ({first.nobs:,} and {second.nobs:,})"
    if first.basis.strata != second.basis.strata:
        return "their units or strata differ, and so do their risk sets"
    ours, theirs = first.fingerprint, second.fingerprint
    for name in ours.keys() & theirs.keys():
        a, b = ours[name], theirs[name]
        if a.shape != b.shape or not np.allclose(a, b, rtol=1e-7, atol=1e-9):
            return "their rows, values or weights differ"
    return ""


def nested_table(fits: list[Regression], test: Literal["wald", "lr"] | None) -> pd.DataFrame:
    """Return R's table. As there, F tests take the variance of the largest model."""
    _check_alike(fits)
    largest = min(fits, key=lambda fit: fit.full.df_resid)
    choice, basis = ratio_tests.choose(largest, test), largest.basis
    if not choice.is_wald:
        for fit in (fit for fit in fits if fit.basis.no_ratio_test):
            ratio_tests.choose(fit, "lr")
    rows = [{"df_resid": fit.full.df_resid, "deviance": fit.full.deviance} for fit in fits]
    tests = []
    for number, (before, after) in enumerate(pairwise(fits), 1):
        smaller, larger = sorted((before, after), key=lambda fit: -fit.full.df_resid)
        df, names = smaller.full.df_resid - larger.full.df_resid, f"{number} and {number + 1}"
        nesting = _Nesting(smaller, larger, names)
        if choice.is_wald:
            tests.append(nesting.wald(df))
        else:
            choice.notes.extend(nesting.check())
            drop = smaller.full.deviance - larger.full.deviance
            if basis.has_shape:  # each deviance has its own theta
                drop = 2 * (larger.likelihood().value - smaller.likelihood().value)
            tests.append(ratio_tests.deviance_test(drop, df, basis, largest.full.df_resid))
        signed = tests[-1].df * (1 if larger is after else -1)
        rows[number] |= ratio_tests.columns_of(tests[-1]) | {"df": signed}
    if any(test.df and np.isnan(test.statistic) for test in tests):
        choice.notes.append(ratio_tests.TOO_MANY)
    kind = choice.name + ratio_tests.distribution_of(tests) * choice.is_wald
    heading = [
        f"Analysis of {'Variance' if basis.is_linear else 'Deviance'} Table ({kind})",
        "",
        *(f"Model {number}: {fit.formula}" for number, fit in enumerate(fits, 1)),
        "",
    ]
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(fits) + 1, name="model"))
    return with_heading(table, heading, choice.notes)


def _check_alike(fits: list[Regression]) -> None:
    for number, fit in enumerate(fits[1:], 2):
        start, first = f"Models 1 and {number} cannot be tested against each other", fits[0]
        if (fit.units is None) != (first.units is None):
            raise DataError(f"{start}: one is of cases, and the other of units.")
        if reason := difference_in_data(first, fit):
            raise DataError(
                f"{start}: {reason}. If a term has missing values, fit both to the complete rows, "
                "or call ",
                Call("drop1"),
                " on the larger, which keeps its rows.",
            )
        if fit.basis.family != first.basis.family:
            raise DataError(
                f"{start}: their families differ ({first.basis.family} and {fit.basis.family}). ",
                Call("compare_models"),
                " sets any fits side by side, with their AIC.",
            )


class _Nesting:
    """How a smaller model lies within a larger: by its terms or, failing that, by its columns."""

    def __init__(self, smaller: Regression, larger: Regression, names: str) -> None:
        self.smaller, self.larger, self.names = smaller, larger, names
        self.own, self.others = _all_terms(smaller), _all_terms(larger)

    @property
    def _extra(self) -> list[Term] | None:
        """The larger model's further terms, if it has all those of the smaller."""
        own, others = ({term.variables for term in side} for side in (self.own, self.others))
        constants = {INTERCEPT in fit.columns_by_term for fit in (self.smaller, self.larger)}
        if self.smaller.offsets != self.larger.offsets or len(constants) > 1 or not own <= others:
            return None
        return [term for term in self.others if term.variables not in own]

    def _columns(self) -> Floats | None:
        """The smaller model's columns as combinations of the larger's. None if that cannot be
        worked out, and an error if they are no such thing."""
        size = 100 + 4 * sum(len(term.columns) for term in self.others)
        (absorbed, inner), (also, outer) = (f.sketch(size) for f in (self.smaller, self.larger))
        if absorbed != also or self.smaller.offsets != self.larger.offsets:
            return None
        norms = np.linalg.norm(outer, axis=0)
        relation = np.linalg.lstsq(outer / norms, inner)[0] / norms[:, None]
        left = np.linalg.norm(inner - outer @ relation, axis=0)
        if (left > 1e-5 * np.linalg.norm(inner, axis=0)).any():
            raise self._not_nested()
        return relation

    def _not_nested(self) -> DataError:
        return DataError(
            f"Models {self.names} are not nested, or their rows are in different orders: "
            f"{self.smaller.formula!r} is no special case of {self.larger.formula!r}. ",
            Call("compare_models"),
            " sets any fits side by side, with their AIC.",
        )

    def check(self) -> list[str]:
        """Raise unless the models may be nested, and return a note if that is not certain."""
        if self._extra is not None or self._columns() is not None:
            return []
        ours, theirs = (set(map(str, f.covariate_columns)) for f in (self.smaller, self.larger))
        theirs = theirs.union(*(term.variables for term in self.others))
        is_worse = self.larger.full.deviance > self.smaller.full.deviance * (1 + 1e-9)
        if (is_worse and not self.larger.basis.has_shape) or (
            not ours <= theirs and self.smaller.offsets == self.larger.offsets
        ):
            raise self._not_nested()
        return [
            f"Models {self.names} differ in their factors or offsets, so it was not checked that "
            "one is a special case of the other. The test holds only if it is."
        ]

    def wald(self, df: int) -> Test:
        larger = self.larger
        if (extra := self._extra) is not None and larger.units not in extra:
            return larger.full.wald_of_terms([term.label for term in extra]) or Test(np.nan, df)
        if (relation := self._columns()) is None:
            raise DataError(
                f"Models {self.names} differ in their units or offsets, which a Wald test cannot "
                "compare. Write the larger as the smaller plus further terms",
                Text(", or use ", Phrase("test='lr'", "--anova lr"))
                if not larger.basis.no_ratio_test
                else "",
                ".",
            )
        sizes = 1 / np.linalg.norm(larger.sketch(100 + 4 * len(relation))[1], axis=0)
        return larger.wald_of_columns(outside_span(relation, relation.shape[1], sizes))


def _all_terms(fit: Regression) -> list[Term]:
    return [*filter(None, [fit.units]), *fit.full.terms]
