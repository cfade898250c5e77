"""Tests that compare two deviances, and when they may be used."""

from typing import NamedTuple

import numpy as np

from adjformula.common.arguments import check_choice
from adjformula.common.findings import warn
from adjformula.errors import DataError
from adjformula.inference.wald import Test
from adjformula.modelling.protocol import Basis, Regression
from adjformula.remedies import Phrase, Text

TOO_MANY = (
    "A test is missing where the covariance rests on too few cases or clusters for so many "
    "coefficients, or where a factor has too many levels for a Wald test or some without events."
)


class Choice(NamedTuple):
    """`name` is for a table's heading."""

    is_wald: bool
    name: str
    notes: list[str]


def choose(regression: Regression, test: str | None, is_f: bool = True) -> Choice:
    """Return the test that was asked for; by default R's, unless it would not hold.

    `is_f` says that a linear model's likelihood ratio is to be given as an F test.
    """
    basis, notes = regression.basis, regression.cautions()
    if test is not None:
        check_choice("test", test, ("wald", "lr"))
    objection = basis.no_ratio_test or ("" if basis.is_linear else basis.doubt)
    ratio = "F test" if basis.is_linear and is_f else "likelihood ratio test"
    if test == "wald" or (test is None and objection):
        if test is None:
            notes.append(Text(f"The usual {ratio} is not used, since ", objection, "."))
        return Choice(True, f"Wald tests with {basis.covariance} errors", notes)
    remedy = Text(
        " ", Phrase("test='wald'", "The choice 'wald'"), " uses the fit's own covariance."
    )
    if basis.no_ratio_test:
        raise DataError(f"The {ratio} does not hold here: ", basis.no_ratio_test, ".", remedy)
    if basis.doubt:
        notes.append(Text(f"The {ratio} may not hold: ", basis.doubt, ".", remedy))
        if objection:
            warn(notes[-1])
    return Choice(False, f"{ratio}s", notes)


def deviance_test(drop: float, df: int, basis: Basis, df_resid: int) -> Test:
    """Return R's `anova` test of a `drop` in deviance: F for a linear model, else chi-square."""
    if not df:
        return Test(np.nan, 0)
    scaled = max(drop, 0) / basis.dispersion
    return Test(scaled / df, df, df_resid) if basis.is_linear else Test(scaled, df)


def columns_of(test: Test) -> dict[str, float]:
    return {"df": test.df, "statistic": test.statistic, "p_value": test.p_value}


def distribution_of(tests: list[Test]) -> str:
    """Return the name of the statistics' distribution, as a clause of a heading."""
    names = {"chi-square" if np.isinf(t.denominator) else "F" for t in tests if t.p_value >= 0}
    return "; " + " or ".join(sorted(names)) + " statistics" if names else ""
