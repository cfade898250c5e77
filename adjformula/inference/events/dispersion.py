"""Limits for the units' expected counts, when counts may be overdispersed.

A count O with the design effect D has D times the mid-p limits of a count O / D, out of n / D
trials (Korn and Graubard, 1998; Lancaster, 1961). With a pivot, the limits are the means m that
solve (O - m)^2 = q^2 (u V + (1 - u) D(m) m (1 - m / n)) for its quantiles q, as Wilson's
(1927) do for u = 0; V is the unit's own variance. They are never narrower than the mid-p limits at
the `least` design effect. The pivot and that floor are this project's own.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from adjformula.inference.events import count_limits
from adjformula.inference.mover import KNOTS
from adjformula.numerics.arrays import Floats

# A variance that grows with the square of the mean can leave no upper limit. This keeps one.
_MOST_GROWTH = 0.8
# With fewer effective events than the first, a unit's residuals say nothing of its variance.
# From the second on, they are trusted in full.
_FEW_EVENTS = 3, 8


@dataclass(frozen=True)
class Pivot:
    """(count - mean) / sqrt(weight * own + (1 - weight) * the pooled variance) has `quantiles`.
    They already allow for the pooled variance's `df` degrees of freedom."""

    quantiles: Floats
    weight: Floats
    own: Floats
    df: float = np.inf


@dataclass(frozen=True)
class Dispersion:
    """A unit's count has `constant` + `growth` * mean times its model-based variance, and at
    `least` that multiple. The estimate has `df` degrees of freedom. Unequal sampling weights add
    `kurtosis` to that of a count with this design effect. In a sum over all units, the variances
    may be too small by the factor `shortfall`."""

    constant: Any = 1.0
    growth: Any = 0.0
    least: Any = 1.0
    df: Any = np.inf
    pivot: Pivot | None = None
    kurtosis: Any = 0.0
    shortfall: float = 1.0

    @property
    def pooled_df(self) -> float:
        """Of the design effects without the pivot."""
        return float(np.min(self.df if self.pivot is None else self.pivot.df))

    def design_effect(self, mean: Floats) -> Floats:
        """At this expected count."""
        pooled = self.constant + self.growth * mean
        if self.pivot is not None:
            own = self.pivot.own / np.maximum(mean, 1e-300)
            pooled = pooled + self.pivot.weight * (np.minimum(own, 1e6 * pooled) - pooled) * (
                mean > 0
            )
        return np.maximum(pooled, self.least)


@dataclass(frozen=True)
class Counts:
    """`trials` is infinite for Poisson counts. Unequal risks make a count steadier than a binomial
    one, as `gain` times as many trials would. `usual` is the count in an average unit."""

    events: Floats
    trials: Floats
    gain: Floats
    dispersion: Dispersion
    usual: Any = 0.0

    def limits(self, scores: Floats, mid_p: bool = True) -> Floats:
        """Lower and upper, by scores, by units."""
        dispersion, events = self.dispersion, self.events
        t = np.minimum(-scipy.special.stdtrit(dispersion.df, _tails(scores[:, None])), 30)
        if dispersion.pivot is None:
            if not np.any(dispersion.growth):
                return self._from_distribution(t, dispersion.design_effect(events), mid_p)
            near = self._by_variance(np.array([t, t]), 0.0, 0.0)
            return self._from_distribution(t, dispersion.design_effect(near), mid_p)

        pivot = dispersion.pivot
        quantiles = scipy.interpolate.make_interp_spline(KNOTS, pivot.quantiles, k=1, axis=1)
        limits = self._by_variance(quantiles(scores), pivot.weight, pivot.own)
        pooled = replace(dispersion, pivot=None).design_effect(np.maximum(events, self.usual))
        scarce = np.interp(np.minimum(events, self.trials - events) / pooled, _FEW_EVENTS, (1, 0))
        least = np.maximum(dispersion.least, 1e-4 * pooled)
        floor = self._from_distribution(scores[:, None], least + scarce * (pooled - least), mid_p)
        return np.array([np.minimum(limits[0], floor[0]), np.maximum(limits[1], floor[1])])

    def _from_distribution(self, scores: Floats, design_effect: Floats, mid_p: bool) -> Floats:
        """As if there were fewer cases, by the design effect."""
        tail, worth = _tails(scores), self.gain / design_effect
        down, up = worth if worth.ndim == 3 else (worth, worth)
        events, trials = self.events, self.trials
        if np.isinf(trials).any():
            lower = count_limits.poisson_limit(events * down, tail, False, mid_p) / down
            return np.array(
                [lower, count_limits.poisson_limit(events * up, tail, True, mid_p) / up]
            )
        lower = count_limits.binomial_lower(events * down, trials * down, tail, mid_p)
        upper = 1 - count_limits.binomial_lower((trials - events) * up, trials * up, tail, mid_p)
        return np.array([lower, upper]) * trials

    def _by_variance(self, quantiles: Floats, weight: Any, own: Any) -> Floats:
        """The means from which the count lies this many standard deviations up, and down."""
        events, squares = self.events, quantiles**2
        linear = squares * (1 - weight) * self.dispersion.constant / self.gain
        growth = squares * (1 - weight) * self.dispersion.growth - linear / self.trials
        growth[1] = np.minimum(growth[1], _MOST_GROWTH)
        a, b, c = 1 - growth, 2 * events + linear, events**2 - squares * weight * own
        far = b + np.sqrt(np.maximum(b**2 - 4 * a * c, 0))
        lower = np.maximum(2 * c[0], 0) / np.maximum(far[0], 1e-300)
        return np.array(
            [np.minimum(lower, events), np.clip(far[1] / (2 * a[1]), events, self.trials)]
        )


def _tails(scores: Floats) -> Floats:
    return scipy.special.ndtr(-scores)
