"""The Cox family behind the model protocol."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.case_level.families.cox import findings
from adjformula.case_level.families.cox.baseline import Baseline
from adjformula.case_level.families.cox.curves import AdjustedSurvival
from adjformula.case_level.families.cox.design_effects import design_effects
from adjformula.case_level.families.cox.few_pieces import Corrected, corrected_sandwich
from adjformula.case_level.families.cox.outcome_terms import outcome_in_covariates
from adjformula.case_level.families.cox.overdispersion import WHY_WIDENED, dispersion_check
from adjformula.case_level.families.cox.proportional import Drifts
from adjformula.case_level.families.cox.ratios import Ratios, ratios_of
from adjformula.case_level.families.cox.response import survival_response
from adjformula.case_level.families.cox.slopes import SlopeFit, fit_slopes
from adjformula.case_level.families.cox.stratified import StratifiedSurvival
from adjformula.case_level.families.glm.overdispersion import SUSPECT_DISPERSION
from adjformula.case_level.families.poisson import PoissonCount
from adjformula.case_level.families.problem import Problem, Response, Settings
from adjformula.case_level.families.protocol import Family, Fit
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within import WithinFit, linear_predictor, solve_within
from adjformula.common.findings import Finding
from adjformula.errors import DataError
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.estimates import OfRates
from adjformula.inference.events.dispersion import Dispersion
from adjformula.numerics.arrays import Bools, Floats
from adjformula.numerics.checks import Check
from adjformula.numerics.links import Log

_ABSURD_RATIO = 1e12


class Cox(Family):
    """Times to an event. Given the baseline, each case's event is a Poisson count."""

    name, title = "cox", "Cox"
    distribution, link = PoissonCount(), Log()
    cov_types = ("classical", "auto")
    response_calls = ("Surv",)
    scale_name, ratio_of = "log hazard ratio", "hazard"
    residual_name = "Martingale residual"
    plots = ()
    why_not_linear = (
        "resampled residuals would not be possible survival times, and say nothing about a unit "
        "without events"
    )
    has_expected_counts = has_survival = counts_events = True

    def read(self, frame: ModelFrame, settings: Settings) -> Response:
        return survival_response(frame, settings)

    def fit(self, problem: Problem) -> "CoxModel":
        if not problem.census.outcomes.any():
            raise DataError(
                f"There are no events in {problem.response}: every case is censored, so there is "
                "nothing to compare. The status is read as 0/1, 1/2 or False/True, the second "
                "being the event."
            )
        try:
            baseline = Baseline.pooled(fit_slopes(problem))
        except DataError as error:  # often that is the real cause
            if finding := outcome_in_covariates(problem):
                raise DataError(f"{finding.message} As it is, the fit fails: {error}") from None
            raise
        if not baseline.has_overlap:
            raise DataError(
                f"In {problem.response}, no two units have cases at risk at the time of any event, "
                "so they cannot be compared. Measure time from an origin that all cases share, "
                "such as the day of admission."
                + " The strata must not separate the units."
                * baseline.fit.has_strata
            )
        if (problem.census.outcomes > _ABSURD_RATIO * baseline.expected).any():
            raise DataError(
                "The adjustment is absurd: some units have over a trillion times their expected "
                "events. That happens when a covariate differs widely between units but hardly "
                "within them, so that its slope is a guess. Drop that term."
            )
        effects = None
        if not baseline.fit.is_independent:
            effects = design_effects(baseline, False).design_effect(baseline.expected)
        return CoxModel(self, problem, baseline.allowing_for_units(effects))


@dataclass(frozen=True)
class _SlopeCovariance:
    fit: SlopeFit
    method: Method

    @cached_property
    def leverage_corrected(self) -> Corrected | None:
        return None if self.fit.is_independent else corrected_sandwich(self.fit)

    @property
    def _corrected(self) -> Corrected | None:
        """Other choices than "auto" keep the errors of coxph and svycoxph."""
        is_auto = self.fit.problem.settings.cov_type == "auto"
        return self.leverage_corrected if is_auto else None

    @property
    def slope_degrees(self) -> Floats | float:
        return self._corrected.degrees if self._corrected else np.inf

    @property
    def slope_covariance(self) -> Floats:
        if self._corrected:
            return self._corrected.covariance
        root = self.fit.root[:, : len(self.fit.problem.names)]
        return root.T @ root

    def of(self, functions: Functions) -> ErrorModel:
        """The units have no coefficients in the likelihood: their errors are the rates'."""
        dummies, gradient = self.fit.dummies, functions.gradient
        if gradient is None:
            gradient = np.zeros((len(functions), len(self.fit.problem.names)))
        levels = (
            functions.own[:, dummies] + functions.mixing @ functions.common[:, dummies].toarray()
        )
        shared = self.fit.root @ np.hstack([gradient, levels]).T
        return ErrorModel(np.zeros(len(functions)), shared, shared[:0], np.inf)


@dataclass(frozen=True)
class CoxModel(Fit, OfRates):
    baseline: Baseline

    @property
    def fit(self) -> SlopeFit:
        return self.baseline.fit

    @property
    def slopes(self) -> Floats:
        return self.fit.point.slopes[: len(self.problem.names)]

    @cached_property
    def coefficients(self) -> Floats:
        """A unit's is its log ratio, less the further factors' part in the average case's risk."""
        fit, levels, totals = self.fit, self.problem.levels, self.problem.census.totals
        result, named = np.zeros(levels.count), len(self.slopes)
        result[fit.dummies] = fit.point.slopes[named:]
        result[: levels.units] = np.where(self.rates.interior, self.rates.intercepts, 0)
        result[: levels.units] -= (
            totals @ fit.centres[:, named:] @ result[fit.dummies] / totals.sum()
        )
        return result

    @property
    def predictor(self) -> Callable[[Block], Floats]:
        """The hazard, over that of a case with the mean covariates in an average unit."""
        problem = self.problem
        values = np.where(problem.boundary == 0, self.coefficients, -np.inf)
        return partial(
            _hazard_ratio, problem.levels, self.slopes, values, problem.census.mean_offset
        )

    @cached_property
    def _dispersion_check(self) -> Check:
        return dispersion_check(self.baseline)

    @property
    def _widens_for_misfit(self) -> bool:
        """The check is weak with few events, so "auto" does not ask it to be significant."""
        is_auto = self.problem.settings.cov_type == "auto"
        return is_auto and self._dispersion_check.effect > SUSPECT_DISPERSION

    @cached_property
    def _dispersion(self) -> Dispersion:
        if self.fit.is_independent:
            return design_effects(self.baseline, False) if self._widens_for_misfit else Dispersion()
        return design_effects(self.baseline, self.problem.settings.cov_type == "auto")

    @property
    def variance(self) -> float:
        """The typical design effect."""
        events = self.problem.census.outcomes
        return float(np.average(self._dispersion.design_effect(events), weights=events))

    @cached_property
    def method(self) -> Method:
        is_auto = self.problem.settings.cov_type == "auto"
        pooled = f"mid-p with a design effect of about {self.variance:.3g}"
        if self.fit.is_independent and self._widens_for_misfit:
            return Method("design effect", pooled, reason=WHY_WIDENED)
        if self.fit.is_independent:
            reason = "a count of independent events has a known distribution"
            return Method("mid-p", "mid-p", reason=reason * is_auto)
        is_sampled = self.problem.settings.is_sampled
        if is_auto:
            label = f"mid-p with moderated design effects (about {self.variance:.3g})"
            reason = "the cases have sampling weights" if is_sampled else "the cases are clustered"
            return Method("moderated", label, reason=reason)
        return Method("design-based" if is_sampled else "design effect", pooled)

    @cached_property
    def covariance(self) -> _SlopeCovariance:
        return _SlopeCovariance(self.fit, self.method)

    @property
    def df_resid(self) -> int:
        parameters = len(self.fit.point.slopes) + self.problem.levels.units
        return max(round(self.problem.census.cases.sum()) - parameters, 0)

    @cached_property
    def rates(self) -> Ratios:
        return ratios_of(self.baseline, self._dispersion)

    @cached_property
    def survival(self) -> AdjustedSurvival:
        kind = StratifiedSurvival if self.fit.has_strata else AdjustedSurvival
        return kind(self.baseline, self._dispersion, self.rates.curvature)

    @property
    def noise(self) -> float:
        return 1e-10

    @property
    def informative(self) -> Bools:
        """Whether any of a unit's cases was at risk when anybody had the event."""
        return self.baseline.expected > 0

    @property
    def varies(self) -> Bools:
        return self.rates.interior

    @cached_property
    def raw_means(self) -> Floats:
        """Observed over expected without covariates: the log-rank test's, if units are alike."""
        expected = self.baseline.with_risks(self.fit.point.likelihood.weights).expected
        return self.problem.census.outcomes / np.where(expected > 0, expected, np.inf)

    @cached_property
    def residuals(self) -> Residuals:
        """The martingale residuals, as those of a linear model with the same terms."""
        problem, settings = self.problem, self.problem.settings
        positions, events, expected = self.survival.expected_events()
        values = np.empty(len(events))
        values[positions] = events - expected
        cases = problem.cases.derive(partial(_with_outcome, values))
        fit = solve_within(cases, problem.levels)[0]
        source = partial(cases.derive, partial(_as_residuals, fit))
        kinds = settings.is_clustered, settings.is_sampled
        return Residuals(source, fit, problem.census, *kinds, 1e-9)

    def fitted(self, name: str, pick: Callable[[Floats, Floats], Floats]) -> pd.Series:
        positions, events, expected = self.survival.expected_events()
        values = np.empty(len(events))
        values[positions] = pick(events, expected)
        return self.problem.cases.per_case(
            name, lambda part: (part.positions, values[part.row_numbers])
        )

    @cached_property
    def _drifts(self) -> Drifts:
        return Drifts(self.baseline)

    def checks(self) -> list[Check]:
        return self._drifts.checks() + ([self._dispersion_check] if self.fit.is_independent else [])

    def findings(
        self, labels: pd.Index, nameable: Bools, fired: dict[str, Check]
    ) -> Iterator[Finding]:
        if finding := outcome_in_covariates(self.problem):
            yield finding
        yield from findings.non_proportional(self._drifts, labels, nameable, fired)
        if (check := fired.get("dispersion")) and not self._widens_for_misfit:
            yield findings.overdispersed(check)
        yield from findings.many_levels(self.fit)
        yield from findings.separate_eras(self.baseline, labels, nameable)
        yield from findings.scarce_units(self.baseline, labels, nameable)


def _hazard_ratio(
    levels: Levels, slopes: Floats, coefficients: Floats, mean_offset: float, block: Block
) -> Floats:
    linear = linear_predictor(block, levels, slopes, coefficients)
    return np.exp(linear if block.offset is None else linear + block.offset - mean_offset)


def _with_outcome(values: Floats, block: Block) -> tuple[Block, float]:
    return replace(block, outcome=values[block.row_numbers], offset=None), 0.0


def _as_residuals(fit: WithinFit, part: tuple[Block, float]) -> Fitted:
    return Fitted(part[0], fit, part[0].outcome * part[0].root_weights)
