"""The results of `two_way` and of its bootstraps."""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from importlib import import_module
from typing import Any, Literal

import numpy as np
import pandas as pd

import adjformula
from adjformula.case_level.analyses import prediction, unit_terms
from adjformula.case_level.analyses.hidden import HiddenPerformance
from adjformula.case_level.analyses.mundlak import mundlak
from adjformula.case_level.analysis import Analysis
from adjformula.case_level.coefficients import MOST_WITH_COVARIANCE
from adjformula.case_level.covariance import bootstrap
from adjformula.case_level.covariance.resampling import MULTIPLIERS
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.case_level.regression.adapter import CaseRegression
from adjformula.case_level.results.base import UnitResults
from adjformula.common.arguments import Seed, check_choice, check_reps, seed_number
from adjformula.common.choices import DEFAULT_SEED, Multipliers
from adjformula.errors import DataError
from adjformula.inference.coefficients import Coefficients, HasCoefficients
from adjformula.modelling.measures import rsquared_within
from adjformula.modelling.verbs import ModelVerbs
from adjformula.numerics.arrays import memory_limit
from adjformula.remedies import Option
from adjformula.results import check_table, labelled, public
from adjformula.storage.records import step
from adjformula.unit_level.results.adjustment import AdjustmentResults


@public
class TwoWayResults(UnitResults, HasCoefficients, ModelVerbs):
    """Unit effects from case-level data. Made by `two_way`."""

    @property
    def _coefficients(self) -> Coefficients:
        return self._fit.terms.of_all

    @property
    def _regression(self) -> CaseRegression:
        return CaseRegression(self._fit)

    @property
    def params(self) -> pd.Series:
        """The covariates' coefficients, on the link scale. `effects` has the units' own."""
        return self._fit.terms.values.copy()

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        if len(self._fit.terms.values) > max(MOST_WITH_COVARIANCE, len(self._fit.model.slopes)):
            raise DataError(
                f"The covariance matrix of {len(self._fit.terms.values):,} coefficients is too "
                "large. bse has their standard errors; or put the large category after the bar."
            )
        return super().cov_params()

    @property
    def nobs(self) -> int:
        """The number of cases that were fitted, with the repeats of frequency weights."""
        return round(self._fit.model.problem.census.cases.sum())

    @property
    def df_resid(self) -> int:
        """The cases less the parameters, of which each unit has one."""
        return self._fit.model.df_resid

    @property
    def scale(self) -> float:
        """The residual variance; for events, counts and amounts, the dispersion in use."""
        return self._fit.model.variance

    @property
    def theta(self) -> float:
        """Of family="negbin": a count's variance is mean + mean^2 / theta.

        Unlike that of R's glm.nb, it is corrected for the units' effects. It is infinite where the
        counts vary no more than Poisson counts do.
        """
        shape = self._fit.model.distribution.unbiased.shape
        if "theta" not in shape:
            raise AttributeError("Only a fit with family='negbin' has a theta. See scale.")
        return shape["theta"]

    @property
    def rsquared_within(self) -> float:
        """The share that the terms explain of what the factors after the bar leave. Gaussian."""
        return rsquared_within(self._regression)

    @property
    def resid(self) -> pd.Series:
        """Each case's outcome less its fitted value: for a time to an event, the martingale's."""
        return self._fit.model.fitted("residual", np.subtract)

    @property
    def fittedvalues(self) -> pd.Series:
        """Each case's expected outcome: for a time to an event, the events of its time at risk."""
        return self._fit.model.fitted("fitted", lambda outcome, fitted: fitted)

    @property
    def leverage(self) -> pd.Series:
        """Each case's hat value; with frequency weights, that of one of a row's cases."""
        return self._fit.model.residuals.leverages()

    @property
    def df_effects(self) -> pd.Series:
        """The degrees of freedom behind each effect's interval."""
        return labelled(self._fit.model.error_model.df, self._fit.study.labels, "df").astype(float)

    @property
    def aliased(self) -> tuple[str, ...]:
        """Columns dropped as combinations of earlier ones."""
        return self._fit.study.aliased

    @property
    def absorbed(self) -> tuple[str, ...]:
        """Columns dropped because, alone or with earlier ones, they are constant within units."""
        return self._fit.study.absorbed

    def predict(self, new: Any, *, units: bool = True) -> pd.Series:
        """Return each new case's expected outcome in its unit; NaN where a value is missing.

        With `units=False` it is that in an average unit, and `new` needs no unit column. For a
        time to an event, it is the hazard over that of the mean case in an average unit.
        """
        return prediction.expected_outcomes(self._fit.study, self._fit.model, new, units)

    def risk_model(self, *, keep: str | Collection[str] | None = None) -> "adjformula.RiskModel":
        """Return the `RiskModel`: the fit without its cases and units, to share and to score with.

        It holds the levels of further factors. One with under 30 cases a level may be of people,
        and is refused unless `keep` names its column.
        """
        # A risk model's scores are TwoWayResults in turn, so its module cannot be imported here.
        return import_module("adjformula.risk_model.model").frozen(self._fit, self._record, keep)

    def survival_at(self, t: float | Iterable[float], alpha: float = 0.05) -> pd.DataFrame:
        """Return each unit's chance of no event by time `t`, if it had the whole case mix.

        It rests on the unit's own baseline hazard, so it is missing outside the unit's follow-up.
        A list of times gives a row for each unit and time, with `time` as the index's last level.
        """
        return self._fit.survival_at(t, alpha)

    def cov_effects(self) -> pd.DataFrame:
        """Return the units-by-units covariance matrix of the estimates in `effects`."""
        labels = self._fit.study.labels
        if 16 * len(labels) ** 2 > memory_limit():
            raise DataError(
                f"The covariance matrix of {len(labels):,} units is too large for memory. "
                "effects(), compare() and pairwise(units=...) give standard errors without it."
            )
        return pd.DataFrame(self._fit.model.error_model.covariance(), labels.copy(), labels.copy())

    def diagnostics(self) -> pd.DataFrame:
        """Return the tests behind the warnings, each with the size of the departure."""
        return check_table(self._fit.examination.checks)

    def standardized(
        self,
        alpha: float = 0.05,
        method: Literal["mid-p", "exact"] = "mid-p",
        *,
        rescale: bool = True,
    ) -> pd.DataFrame:
        """Return observed and expected events and their ratio, with "mid-p" or "exact" bounds.

        Expected is what the unit's own cases would give in an average unit or, with
        `rescale=False`, what the offset alone says: an outside standard, taken as it is.
        """
        return self._fit.standardized(alpha, method, rescale)

    def calibration(self) -> pd.DataFrame:
        """Return cases and events by tenth of the risk that the model gives without the units.

        `attrs` holds that model's "c_statistic" and "brier" score.
        """
        return self._fit.calibration().copy()

    def adjust_units(self, formula: str, data: Any = None) -> AdjustmentResults:
        """Return the effects' regression on unit-level terms, such as `"~ C(region)"`.

        The terms come from the cases, or from `data`, which then needs the unit column.
        """
        return unit_terms.adjust_effects(self._fit.tables, formula, data, self._fit.voiding)

    def hidden_performance(self) -> HiddenPerformance:
        """Return what a regression on the units' mean covariates would have swallowed."""
        model, tables = self._fit.model, self._fit.tables
        if not model.family.is_linear:
            raise DataError(
                f"hidden_performance is not valid for family={model.family.name!r}: a mean outcome "
                "is then not linear in the mean covariates."
            )
        test = mundlak(model, self._fit.study.measurement)
        table = tables.frame(
            {
                "raw_mean": model.raw_means,
                "residual": test.residuals,
                "estimate": model.estimates,
                "raw_rank": tables.raw_ranks,
                "residual_rank": tables.rank(test.residuals),
                "two_way_rank": tables.ranks,
            }
        )
        figures = {"share": test.share, "statistic": test.statistic, "p_value": test.p_value}
        return HiddenPerformance(self._fit.study.request.formula, table, df=test.df, **figures)

    @step
    def wild_bootstrap(
        self, reps: int = 1999, multipliers: Multipliers = "rademacher", seed: Seed = DEFAULT_SEED
    ) -> "BootstrapResults":
        """Return results with studentised intervals, for unequal spreads and symmetric errors.

        `multipliers` is "rademacher", "webb", "mammen" or "normal".
        """
        check_choice("multipliers", multipliers, MULTIPLIERS)
        run = partial(bootstrap.wild_bootstrap, multipliers=multipliers)
        return self._resampled("wild_bootstrap", run, reps, seed)

    @step
    def residual_bootstrap(self, reps: int = 1999, seed: Seed = DEFAULT_SEED) -> "BootstrapResults":
        """Return results whose intervals have equal tails, for skewed errors of one shape."""
        return self._resampled("residual_bootstrap", bootstrap.residual_bootstrap, reps, seed)

    def _resampled(
        self, name: str, run: Callable[..., bootstrap.Bootstrap], reps: int, seed: Seed
    ) -> "BootstrapResults":
        family = self._fit.model.family
        if not family.is_linear:
            raise DataError(
                f"{name} is not valid for family={family.name!r}: {family.why_not_linear}. The "
                "intervals already allow for small counts; for extra variation use ",
                Option("cov_type", "auto"),
                ".",
            )
        work: Callable[[Residuals], bootstrap.Bootstrap]
        work = partial(run, reps=check_reps(reps), seed=seed_number(seed))
        model = self._fit.model.resampled(work)
        return BootstrapResults(Analysis.of(self._fit.study, model, self._fit.examination))


@public
class BootstrapResults(UnitResults):
    """The same questions as `TwoWayResults`, answered from bootstrap replicates."""

    @property
    def reps(self) -> int:
        """The number of bootstrap replicates."""
        return self._fit.model.method.reps or 0
