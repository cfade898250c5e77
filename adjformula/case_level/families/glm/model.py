"""The generalised linear families' fit, behind the model protocol."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.classical import SMALL_UNIT
from adjformula.case_level.covariance.counts import DesignBased, ModelBased
from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.case_level.families.distribution import Distribution
from adjformula.case_level.families.gaussian import require_degrees_of_freedom
from adjformula.case_level.families.glm import newton
from adjformula.case_level.families.glm.biases import biases
from adjformula.case_level.families.glm.count_errors import CountFit
from adjformula.case_level.families.glm.risks import slope_curvature
from adjformula.case_level.families.glm.wild_slopes import require_usable_slopes
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.families.protocol import Family, Fit
from adjformula.common.findings import Finding
from adjformula.common.labels import few_in_units, name_units
from adjformula.common.wording import listing, p_phrase
from adjformula.errors import DataError
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.estimates import OfRates
from adjformula.inference.events.overdispersed_rates import OverdispersedRates
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Bools, Floats
from adjformula.numerics.checks import Check
from adjformula.remedies import Call, Option, Part


class GeneralisedLinear(Family):
    """A family that is fitted by Newton's method: link(mean) = f(case) + unit effect."""

    cov_types: tuple[str, ...] = ("classical", "auto", "quasi")
    residual_name = "Pearson residual"
    why_not_linear = (
        "resampled residuals would not be possible outcomes, and say nothing about a unit without "
        "events"
    )
    has_expected_counts = has_exposure = offset_is_standard = True
    # A sentence that names the family for outcomes that vary more than this one allows.
    for_overdispersion: tuple[Part, ...] = ()

    def fit(self, problem: Problem) -> "GeneralisedModel":
        census = problem.census
        if not 0 < census.outcomes.sum() < self.support.high * census.totals.sum():
            raise DataError(
                f"The response {problem.response} is constant, so there is nothing to compare."
            )
        if not problem.fit.totals.any():
            raise DataError(
                "The units and the levels of the further factors predict every outcome exactly, "
                "so nothing is left to compare. Merge levels, or leave a factor out."
            )
        log_exposures = _log_exposures(problem)
        start = newton.starting_point(problem, self.distribution, self.link, log_exposures)
        try:
            fit = self.estimate(problem, start)
        except newton.NoMaximumError as failure:
            raise _no_maximum(failure, problem.names, self.offers_firth) from None
        require_usable_slopes(problem, fit.point.slopes, self.link)
        model = self.model(fit, log_exposures)
        if problem.settings.cov_type == "quasi" or problem.outcomes.not_whole:
            require_degrees_of_freedom(problem, model.df_resid)
        return model

    def estimate(self, problem: Problem, start: newton.Point) -> CountFit:
        """Returns the maximum of the likelihood, with the errors that go with it."""
        maximise = newton.maximise_penalised if problem.settings.firth else newton.maximise
        return CountFit(self, problem, *maximise(problem, start))

    def model(self, fit: Any, log_exposures: Floats) -> "GeneralisedModel":
        """Returns what `estimate` found, behind the model protocol."""
        return GeneralisedModel(self, fit.problem, fit, log_exposures)


def _log_exposures(problem: Problem) -> Floats:
    """Each unit's log mean exp(offset)."""
    census, units = problem.census, problem.levels.units
    if not problem.has_offset:
        return np.zeros(units)
    top = census.offset_range.high

    def sums(block: Block) -> Floats:
        return block.unit_sums(block.weighted(np.exp(block.offset - top)), units)

    return top + np.log(
        np.maximum(problem.cases.summarise("exposures", sums) / census.totals, 1e-300)
    )


def _no_maximum(failure: newton.NoMaximumError, names: pd.Index, offers_firth: bool) -> DataError:
    blamed = listing(names[failure.columns]) or "the factors' levels"
    cause = {
        "unidentified": f"The effect of {blamed} cannot be estimated: it varies only within "
        "units where nobody, or everybody, had the event.",
        "separation": f"Separation by {blamed}: the outcome of some cases is predicted "
        "perfectly, so the coefficient is infinite.",
        "stalled": f"The fit did not converge; still moving: {blamed}.",
    }[failure.reason]
    if not offers_firth:
        return DataError(f"{cause} Drop that term, or merge its rare levels.")
    return DataError(
        f"{cause} Drop that term, merge its rare levels, or use ", Option("firth", True), "."
    )


@dataclass(frozen=True)
class GeneralisedModel(Fit, OfRates):
    family: GeneralisedLinear
    fit: CountFit
    log_exposures: Floats

    @property
    def distribution(self) -> Distribution:
        return self.fit.point.distribution

    @property
    def slopes(self) -> Floats:
        return self.fit.point.slopes

    @property
    def coefficients(self) -> Floats:
        return self.fit.point.coefficients

    @property
    def predictor(self) -> Callable[[Block], Floats]:
        return self.fit.point.mean

    @property
    def df_resid(self) -> int:
        parameters = (
            self.fit.free_levels + len(self.slopes) + np.count_nonzero(self.problem.boundary)
        )
        return round(self.problem.census.cases.sum()) - int(parameters)

    @property
    def varies(self) -> Bools:
        return self.rates.interior

    @property
    def raw_means(self) -> Floats:
        return self.problem.census.outcomes / self.problem.census.totals

    @property
    def exposures(self) -> Floats:
        return np.ones(len(self.sizes)) if self.family.has_trials else np.exp(self.log_exposures)

    @property
    def residuals(self) -> Residuals:
        return self.fit.residuals

    @property
    def covariance(self) -> ModelBased | DesignBased:
        return self.fit.covariance

    def checks(self) -> list[Check]:
        return [check for check in (self.fit.dispersion_check, self.fit.growth_check) if check]

    @property
    def method(self) -> Method:
        return self.covariance.method

    @property
    def variance(self) -> float:
        return self.covariance.scale

    def _errors_of(self, functions: Functions) -> ErrorModel:
        """A unit at the edge has no error of its own on this scale."""
        levels = self.problem.levels
        model, interior = self.covariance.of(functions), self.problem.boundary[: levels.units] == 0
        if levels.eliminated:
            return model.times(interior * 1.0)
        return replace(model, own=model.own * interior)

    @cached_property
    def rates(self) -> Rates:
        rates = self._rates()
        is_moderated = self.family.link.is_multiplicative and rates.dispersion.pivot is not None
        return OverdispersedRates.of(rates, caution=self.fit.caution) if is_moderated else rates

    def _rates(self) -> Rates:
        levels, risks = self.problem.levels, self.fit.risks
        effects = Functions.effects(levels)
        return Rates(
            risks.curve,
            risks.events,
            risks.certain,
            self.fit.intercepts,
            levels.sets,
            self.covariance.dispersion,
            lambda at: self._errors_of(risks.rate_functions(effects, at)),
            partial(self._errors_of, effects),
            slope_curvature(self.fit.step, self.covariance.slope_covariance),
            are_counts=self.fit.varies_as_counts,
        )

    @property
    def noise(self) -> float:
        return 1e-10 * float(self.estimates.max())

    def findings(
        self, labels: pd.Index, nameable: Bools, fired: dict[str, Check]
    ) -> Iterator[Finding]:
        if (check := fired.get("dispersion")) and check.code not in self.method.allows:
            yield Finding.of(
                "overdispersed",
                f"The counts vary {check.effect:.1f} times as much as the {self.family.title} "
                f"model allows ({p_phrase(check.p_value)}), so the intervals are too narrow and "
                "too many units are flagged. Use ",
                Option("cov_type", "auto"),
                f", which widens them about {np.sqrt(check.effect):.1f} times (",
                Option("cov_type", "quasi"),
                " does so too, but allows for no skewness).",
                *self.family.for_overdispersion,
                voids=True,
            )
        # A vast count raises its own fitted mean, so skewness can pass for this.
        if (check := fired.get("dispersion by mean")) and "skewness" not in fired:
            yield Finding.of(
                "heteroscedastic",
                f"The dispersion rises with the expected count ({p_phrase(check.p_value)}), so the "
                f"rows' spreads differ by about {check.effect:.0%}. These intervals assume one "
                "dispersion, so those of units with large counts are too narrow. Use ",
                Option("cov_type", "auto"),
                ".",
                voids=True,
            )
        yield from biases(self.fit, self.rates, labels, nameable)
        at_edge = ~self.rates.interior & nameable
        if at_edge.any():
            named, units = name_units(labels, at_edge)
            yield Finding.of(
                "boundary_units",
                f"Nobody{', or everybody,' * self.family.has_trials} had the event in "
                f"{named}. Their estimates lie at the end of the range and take the extreme ranks, "
                "often by chance. Judge them by their one-sided intervals, or use ",
                Call("shrink"),
                ".",
                units=units,
            )
        yield from self._small_units(labels, nameable)

    def _small_units(self, labels: pd.Index, nameable: Bools) -> Iterator[Finding]:
        census, is_clustered = self.problem.census, self.problem.settings.is_clustered
        pieces = census.clusters if is_clustered else np.maximum(census.cases, census.trials)
        if (small := (pieces <= SMALL_UNIT) & nameable).any():
            few, units = few_in_units(labels, small, pieces, "cluster" if is_clustered else "case")
            basis = (
                "rest on how the other units' clusters vary"
                if is_clustered
                else "come from the distribution of the count, and are wide unless it is large"
                if self.family.counts_events
                else "rest on the other units' dispersion, and are wide"
            )
            code = "few_clusters" if is_clustered else "small_units"
            yield Finding(code, f"{few}. Such intervals {basis}.", tuple(units))
