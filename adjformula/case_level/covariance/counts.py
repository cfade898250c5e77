"""The covariance in a model of events or counts: model-based, or allowing for extra variation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adjformula.case_level.covariance.informative_weights import WeightSums
from adjformula.case_level.covariance.linear_functions import (
    Functions,
    Meat,
    meat_errors,
    plain_errors,
)
from adjformula.case_level.covariance.moderated import ALLOWS, Moderated
from adjformula.case_level.covariance.pooled import Pooled, unit_spreads
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.case_level.covariance.sandwich import Sandwich
from adjformula.inference.error_model import Degrees, ErrorModel
from adjformula.inference.events.dispersion import Dispersion, Pivot
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class ModelBased:
    """Independent cases, with `scale` times the variance of their distribution.

    The covariance is scale (X'WX)^-1, with the working weights W (Wedderburn, 1974)."""

    residuals: Residuals
    method: Method
    scale: float = 1.0
    slope_degrees = np.inf

    @property
    def dispersion(self) -> Dispersion:
        return Dispersion(self.scale, least=self.scale)

    def of(self, functions: Functions) -> ErrorModel:
        return plain_errors(self.residuals.fit, functions, self.scale, np.inf)

    @property
    def slope_covariance(self) -> Floats:
        whitener = self.residuals.fit.whitener
        return self.scale * whitener @ whitener.T


@dataclass(frozen=True)
class DesignBased:
    """A design effect for each unit, from clusters, sampling weights or overdispersion.

    It is the variance of the unit's score over its information I (Kish, 1965), by the pooled model
    of the last linear step: sum(case Q + cluster W^2) / I. The count's limits are then those of a
    count that is so many times smaller (Rao and Scott, 1992; Korn and Graubard, 1998). It is at
    least sum(Q) / I, which is 1, or Kish's figure for the sampling weights, unless those go with
    the outcome. Its growth with the mean, and its moderation, are this project's own.

    reference: the residuals about shrunk effects, at which units without events have some too.
    can_grow:  whether the design effect may grow with the mean, as a Poisson count's does.
    is_count:  a count varies at least as much as its distribution says; an amount need not.
    """

    residuals: Residuals
    reference: Callable[[], Residuals]
    is_moderated: bool
    can_grow: bool
    is_count: bool
    seed: int

    @cached_property
    def _moderated(self) -> Moderated:
        return Moderated(self.reference(), self.seed)

    @cached_property
    def _informative(self) -> WeightSums | None:
        """Only if there are sampling weights, and they go with the outcome."""
        if not self.residuals.is_sampled:
            return None
        sums = WeightSums.of(self.residuals)
        return sums if sums.are_informative(self.is_count) else None

    @cached_property
    def dispersion(self) -> Dispersion:
        moderated = self._moderated
        pooled, spreads, totals = (
            moderated.pooled,
            moderated.spreads,
            moderated.residuals.fit.totals,
        )
        known = totals > 0

        def relative(sums: Floats) -> Floats:
            return np.where(known, sums / np.where(known, totals, 1), sums.sum() / totals.sum())

        least, whole = relative(spreads.case_part), relative(spreads.variance)
        constant = pooled.case * least if self.can_grow else whole
        growth = np.maximum(whole - constant, 0) / np.where(known, totals, totals.mean())
        least = least if self.is_count else 1e-6 * whole
        if self._informative is not None:
            return self._informative.dispersion(unit_spreads(self.residuals, Pooled()))
        if not self.is_moderated:
            return Dispersion(constant, growth, least, pooled.df)
        own = spreads.ratios * spreads.variance
        typical = moderated.typical_ratio
        pivot = Pivot(moderated.quantiles, moderated.own_weights, own, moderated.pooled_df)
        shortfall = max(1 / typical, 1.0)  # a typical unit's variance is below the mean
        return Dispersion(
            constant * typical, growth * typical, least, np.inf, pivot, shortfall=shortfall
        )

    @property
    def scale(self) -> float:
        """The typical design effect."""
        totals = self._moderated.residuals.fit.totals
        dispersion = replace(self.dispersion, pivot=None)
        return float(np.average(dispersion.design_effect(totals), weights=totals))

    @cached_property
    def _sandwich(self) -> Sandwich:
        is_survey = self.residuals.is_sampled and not self.is_moderated
        for_slopes = not is_survey and self._informative is None
        return Sandwich(self.residuals, "survey" if is_survey else "quick", for_slopes)

    @cached_property
    def _meat(self) -> Meat:
        moderated = self._moderated
        if not self._sandwich.for_slopes:
            return self._sandwich.meat
        ratios = moderated.ratios if self.is_moderated else np.ones(self.residuals.units)
        meat = moderated.pooled.meat(self.residuals, ratios, False)
        return meat.with_slopes(self._sandwich.slope_meat)

    def of(self, functions: Functions) -> ErrorModel:
        return meat_errors(self.residuals.fit, functions, self._meat, np.inf)

    @property
    def slope_covariance(self) -> Floats:
        return self._sandwich.slope_covariance

    @property
    def slope_degrees(self) -> Degrees:
        return self._sandwich.slope_degrees

    @property
    def leverage_corrected(self) -> tuple[Floats, Floats] | None:
        return self._sandwich.leverage_corrected

    @property
    def method(self) -> Method:
        if self._informative is not None:
            label = f"mid-p with each unit's own design effect (about {self.scale:.3g})"
            reason = "the sampling weights go with the outcome" * self.is_moderated
            allows = ALLOWS if self.is_moderated else frozenset({"overdispersed"})
            return Method("design-based", label, allows, reason)
        if self.is_moderated:
            label = f"moderated design effects (about {self.scale:.3g}), equal tails"
            return Method("moderated, equal tails", label, ALLOWS, self._moderated.reason)
        name = "design-based" if self.residuals.is_sampled else "design effect"
        label = f"mid-p with a design effect of about {self.scale:.3g}"
        return Method(name, label, frozenset({"overdispersed"}))
