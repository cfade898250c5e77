"""Rates from totals whose variance grows with the square of their mean."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from adjformula.inference.error_model import ErrorModel
from adjformula.inference.events.dispersion import Counts, Dispersion
from adjformula.inference.events.overdispersed import OverdispersedCounts, total_limits
from adjformula.inference.events.rates import Rates
from adjformula.inference.mover import KNOTS, Margins
from adjformula.numerics.arrays import Floats

# Among fewer units, each one's own limits speak for it in the average.
_SEVERAL = 2


@dataclass(frozen=True)
class OverdispersedRates(Rates):
    """For a log link. `caution` is as in `OverdispersedCounts`."""

    caution: Floats = field(kw_only=True)

    @classmethod
    def of(cls, rates: Rates, **changes: Any) -> Self:
        return cls(**{f.name: getattr(rates, f.name) for f in fields(Rates)} | changes)

    @cached_property
    def counts(self) -> Counts:
        """Where the family says how a total varies, a low one is no scarce one."""
        ones = np.ones(len(self.events))
        usual = self._usual * (self.events == 0) if self.is_weighted else self._usual
        return OverdispersedCounts(
            self.events, ones * np.inf, ones, self.dispersion, usual, caution=self.caution
        )

    @cached_property
    def _usual(self) -> Floats:
        return np.maximum(self.curve.expected(self.common), 1e-300)

    def design_effects(self, intercepts: Floats) -> Floats:
        return replace(self.dispersion, pivot=None).design_effect(self.curve.expected(intercepts))

    @property
    def added_kurtosis(self) -> Floats:
        """The negative binomial's is 1 / variance + 6 / size. Of that, the scaled Poisson's holds
        the first term, and 1 / size."""
        return 5 * self.dispersion.growth

    @cached_property
    def _in_average(self) -> Floats:
        """Each unit's margins as a term of its set's average: those of a gamma sum of as many such
        units as would give the set's variance, each unit taking its part."""
        means = np.maximum(np.where(self.interior, self.events, self._usual), 1e-300)
        relative = self.dispersion.design_effect(means) / means
        variances, largest = relative * (means / means.max()) ** 2, np.zeros(self.sets.max() + 1)
        np.maximum.at(largest, self.sets, variances)
        rest = (np.bincount(self.sets, variances) - largest)[self.sets]
        copies = np.clip(rest / np.maximum(variances, 1e-300), 1, 1e9)
        tails = scipy.special.ndtr(-KNOTS[:, None])
        limits = total_limits(np.ones(1), np.zeros(1), relative / copies, tails)
        rates = np.where(self.interior, self.estimates, self.averages)
        margins = np.abs(limits - 1) * (KNOTS[:, None] > 0) * np.sqrt(copies) * rates
        return np.where(copies < _SEVERAL, self._margins.own, margins)

    def margins(self) -> Margins:
        return self._margins._replace(in_average=self._in_average)

    @cached_property
    def error_model(self) -> ErrorModel:
        """A unit without events can have a vast limit. Its error is at most an average unit's, so
        that it does not swamp the error of the average."""
        model, usual = Rates.error_model.func(self), self._usual  # type: ignore[attr-defined]
        most = self.design_effects(self.common) * self.averages**2 / usual
        return replace(model, own=np.where(self.interior, model.own, np.minimum(model.own, most)))


@dataclass(frozen=True)
class WeightedRates(OverdispersedRates):
    """Rates from totals in which each case counts by its precision.

    A unit's estimate solves sum v (y - mean) = 0, with v = mean / variance. It exceeds a value just
    when that sum, with v taken at the value, is positive (Daniels, 1983). So its limits are
    those of the total sum v y with v held fixed.

    `events` are those totals, scaled to equal the fitted ones. The plain totals stand beside them.
    """

    plain_events: Floats = field(kw_only=True)
    plain_dispersion: Dispersion = field(kw_only=True)
    is_weighted = True

    @cached_property
    def of_totals(self) -> Rates:
        events, dispersion = self.plain_events, self.plain_dispersion
        intercepts = self.curve.intercepts_for(events)
        return OverdispersedRates.of(
            self,
            events=events,
            intercepts=intercepts,
            dispersion=dispersion,
            caution=np.ones(len(events)),
        )

    @property
    def observed(self) -> Floats:
        return self.of_totals.observed

    @cached_property
    def expected(self) -> Floats:
        return self.of_totals.expected
