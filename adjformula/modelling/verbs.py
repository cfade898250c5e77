"""The methods that the results of `two_way` and `adjust` share for building a model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, Literal, Self

import pandas as pd

from adjformula.common.arguments import check_choice, check_fraction
from adjformula.errors import DataError
from adjformula.modelling import hypotheses, measures, term_tables
from adjformula.modelling.nested import nested_table
from adjformula.modelling.protocol import Regression
from adjformula.modelling.refitting import refitted
from adjformula.storage.records import Recorded

TestName = Literal["wald", "lr"]


class ModelVerbs(Recorded, ABC):
    """R's verbs for a fitted model."""

    @property
    @abstractmethod
    def _regression(self) -> Regression: ...

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._regression.formula

    @property
    def llf(self) -> float:
        """The log likelihood, as R's `logLik`; for a time to an event, the stratified partial one.

        It is an error where there is none, as with sampling weights or `cov_type="quasi"`.
        """
        return float(measures.likelihood(self._regression).value)

    @property
    def aic(self) -> float:
        """-2 llf + 2 k, where k counts the units' effects and any variance or theta too."""
        return measures.aic(measures.likelihood(self._regression))

    @property
    def bic(self) -> float:
        """-2 llf + k log n. For a time to an event, n is the number of events."""
        return measures.bic(measures.likelihood(self._regression))

    @property
    def deviance(self) -> float:
        """R's deviance: the residual sum of squares of a linear model, and -2 llf for Cox's."""
        return float(self._regression.full.deviance)

    @property
    def rsquared(self) -> float:
        """The share of a linear model's sum of squares that its terms and any units explain."""
        return measures.rsquared(self._regression)

    @property
    def rsquared_adj(self) -> float:
        """R-squared, with each sum of squares over its degrees of freedom."""
        return measures.rsquared(self._regression, adjusted=True)

    @property
    def model(self) -> SimpleNamespace:
        """`endog_names` and `exog_names`, for `summary_col` and other makers of tables."""
        regression = self._regression
        names = list(regression.coefficients.names)
        return SimpleNamespace(endog_names=regression.response, exog_names=names)

    def update(self, formula: str | None = None, **options: Any) -> Self:
        """Fit again with another formula, `data=` or any other option, and return the new results.

        A dot stands for what was there, as in R: `". ~ . + sex"`, `"log(.) ~ ."` or
        `". ~ . | . + year"`. What follows the bar stays, unless the new formula has a bar.
        """
        return refitted(self._record, formula, options, self._regression.covariate_columns)

    def drop1(self, test: TestName = "wald", alpha: float = 0.05) -> pd.DataFrame:
        """Return a test of each term that no other contains, and what leaving it out would move.

        test: "wald" uses the fit's own covariance; "lr" is the likelihood ratio of R's `drop1`.
        `rank_shift` is the mean number of places by which the units move. `flags_changed` counts
        the units whose flag in `compare(alpha=alpha)` changes. All models keep this fit's rows.
        """
        return term_tables.drop1(self._regression, test, check_fraction("alpha", alpha))

    def anova(self, test: TestName | None = None) -> pd.DataFrame:
        """Return R's sequential table: the units first, then further factors, then each term.

        The tests are F for a linear model and otherwise likelihood ratios. Where those would not
        hold, as with clusters, or with `test="wald"`, they are Wald tests with the fit's errors.
        """
        if isinstance(test, ModelVerbs):
            raise DataError("To test one fit against another, call adjformula.anova(a, b).")
        return term_tables.sequential(self._regression, test)

    def wald_test(self, hypothesis: str | Sequence[str]) -> pd.Series:
        """Test linear equations in the coefficients, as "a = b, c = 0", or that a term is 0.

        Returns `statistic`, `df` and `p_value`. The Series' name says whether the statistic is F
        or chi-square, and `attrs["df_denominator"]` has an F's second degrees of freedom.
        """
        return hypotheses.wald_test(self._regression, hypothesis)

    def tidy(self, alpha: float = 0.05, exponentiate: bool = False) -> pd.DataFrame:
        """Return broom's table of coefficients. `exponentiate` applies to estimates and bounds."""
        return measures.tidy(self._regression, alpha, exponentiate)

    def glance(self) -> pd.DataFrame:
        """Return broom's one row about the fit. A figure that does not exist is missing."""
        return measures.glance(self._regression)

    def augment(self, scale: Literal["link", "response"] = "link") -> pd.DataFrame:
        """Return the rows that were used, with broom's `.fitted`, `.resid`, `.hat` and `.cooksd`.

        As in broom, a generalised linear model gives its linear predictor and deviance residuals;
        `scale="response"` gives `fittedvalues` and `resid`. On Dask the table is lazy, and has
        only the added columns.
        """
        check_choice("scale", scale, ("link", "response"))
        return self._regression.augmented(self._record.arguments.get("data"), scale)

    def explain(self) -> pd.DataFrame:
        """Return each unit's raw figure, what each term adds to it, and the adjusted figure.

        The columns before the last add up to the last, whatever the order of the terms.
        """
        return self._regression.explanation().table()


def regression_of(results: Any, caller: str) -> Regression:
    if not isinstance(results, ModelVerbs):
        raise DataError(
            f"{caller} takes the results of two_way or adjust, not a {type(results).__name__}."
        )
    return results._regression


def anova(*models: ModelVerbs, test: TestName | None = None) -> pd.DataFrame:
    """Test nested fits, each against the one before, and return R's table with a row for each.

    The tests are F for linear models and otherwise likelihood ratios. Where those would not hold,
    as with clusters, or with `test="wald"`, they are Wald tests with the larger fit's covariance.
    Fits of different rows or responses, or that are not nested, are an error. One fit alone gives
    its sequential table.

    >>> import adjformula as adj
    >>> small = adj.two_way("log(los) ~ age | hospital", adj.datasets.hospitals())  # simulated
    >>> list(adj.anova(small, small.update(". ~ . + type")).columns)
    ['df_resid', 'deviance', 'df', 'statistic', 'p_value']
    """
    fits = [regression_of(model, "anova") for model in models]
    if not fits:
        raise DataError("anova needs a fit, or several nested ones.")
    return nested_table(fits, test) if fits[1:] else term_tables.sequential(fits[0], test)
