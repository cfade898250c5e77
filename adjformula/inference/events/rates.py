"""Units' rates with their bounds, from their counts and the cases' risks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from adjformula.inference.contrasts import Effects
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.events.dispersion import Counts, Dispersion
from adjformula.inference.events.rate_curve import RateCurve
from adjformula.inference.mover import KNOTS, LopsidedErrorModel, Margins
from adjformula.numerics.arrays import Bools, Floats, Ints, blocks
from adjformula.numerics.parallel import parallel_map

_Z95 = KNOTS[4]
_SLIGHT_BEND = 0.005
_WORTH_A_THREAD = 5000  # limits
_SIDES = np.array([-1, 1])[:, None, None]


def common_intercepts(curve: RateCurve, events: Floats, sets: Ints) -> Floats:
    """For each unit, the one parameter that gives all its set's cases their observed total."""
    pooled, totals = curve.pooled(sets), np.bincount(sets, events)
    most = pooled.sizes * curve.link.upper_limit * (1 - 1e-12)
    return pooled.intercepts_for(np.clip(totals, 1e-12 * pooled.sizes, most))[sets]


@dataclass(frozen=True)
class Rates:
    """events:     among the cases that are no certainties; `certain` counts the other events.
    intercepts: infinite where a unit's outcomes are all at one end of their range.
    rate_errors: the errors of the rates at given parameters, as the shifts of those parameters
                that would change the rates as much.
    link_errors: the errors of the parameters themselves.
    curvature:  how far the slopes' errors can bend a rate, on the link scale, for a score of 1.
    are_counts: a total's variance is of the order of its mean, as no amount's need be.
    is_weighted: the cases count by their precision, so `events` are not the observed totals.
    """

    curve: RateCurve
    events: Floats
    certain: Floats
    intercepts: Floats
    sets: Ints
    dispersion: Dispersion
    rate_errors: Callable[[Floats], ErrorModel]
    link_errors: Callable[[], ErrorModel]
    curvature: float
    are_counts: bool = field(default=True, kw_only=True)
    is_weighted: ClassVar[bool] = False

    @property
    def interior(self) -> Bools:
        return np.isfinite(self.intercepts)

    @cached_property
    def common(self) -> Floats:
        return common_intercepts(self.curve, self.events, self.sets)

    @cached_property
    def estimates(self) -> Floats:
        return self.curve.rate(self.intercepts)

    @cached_property
    def averages(self) -> Floats:
        return self.curve.rate(self.common)

    @property
    def of_totals(self) -> "Rates":
        """The rates that the units' plain totals give: these, unless the cases are weighed."""
        return self

    @property
    def observed(self) -> Floats:
        return self.events + self.certain

    @cached_property
    def expected(self) -> Floats:
        """What each unit's own cases would give in an average unit."""
        return self.curve.expected(self.common) + self.certain

    @cached_property
    def shares(self) -> Floats:
        """Each unit's part in the error of its set's average."""
        information = np.maximum(self.curve.information(self.common), 1e-300)
        return information / np.bincount(self.sets, information)[self.sets]

    @cached_property
    def _finite(self) -> Floats:
        return np.where(self.interior, self.intercepts, self.common)

    @cached_property
    def counts(self) -> Counts:
        curve, events = self.curve, self.events
        if curve.link.is_multiplicative:
            endless, usual = np.full(len(events), np.inf), curve.expected(self.common)
            return Counts(events, endless, np.ones(len(events)), self.dispersion, usual)
        trials, fitted = curve.sizes, curve.expected(self._finite)
        steadier = (
            fitted * (1 - fitted / trials) / np.maximum(curve.information(self._finite), 1e-300)
        )
        events = np.where(events > trials * (1 - 1e-12), trials, events)
        gain = np.where((events > 0) & (events < trials), np.clip(steadier, 1, 4), 1)
        return Counts(events, trials, gain, self.dispersion)

    def design_effects(self, intercepts: Floats) -> Floats:
        """Returns each count's variance over its information, if the effects were these. Only a
        family that knows how that changes with the mean takes it anywhere but at the average."""
        return self._usual_effects

    @cached_property
    def _usual_effects(self) -> Floats:
        return replace(self.dispersion, pivot=None).design_effect(self.curve.expected(self.common))

    @property
    def added_kurtosis(self) -> Floats | float:
        """Of each count, beyond that of a binomial or Poisson count with its design effect."""
        return self.dispersion.kurtosis

    def own_limits(self, scores: Floats) -> Floats:
        """Sides by scores by units: limits for the parameters, given the slopes."""
        counts, curve = self.counts, self.curve

        def limits(some: slice) -> Any:
            return [list(map(curve.intercepts_for, side)) for side in counts.limits(scores[some])]

        return np.hstack(
            parallel_map(limits, blocks(len(scores), _WORTH_A_THREAD // len(self.events)))
        )

    def _widened(self, limits: Floats, scores: Floats, shared: Any) -> Floats:
        """By a further margin on the link scale. A unit at the edge counts its own error as 1."""
        own = np.where(
            self.interior, np.maximum(_SIDES * (limits - self._finite), 0), scores[:, None]
        )
        is_open = np.isinf(own) | np.isinf(limits)
        own = np.where(is_open, 0, own)
        start = np.where(self.interior & ~is_open, self._finite + _SIDES * own, limits)
        return start + _SIDES * (np.hypot(own, shared) - own)

    @cached_property
    def _shift_errors(self) -> ErrorModel:
        return self.rate_errors(self._finite)

    @cached_property
    def _shared(self) -> Floats:
        """The standard errors that come through the slopes and further factors, as shifts."""
        return np.sqrt(self._shift_errors.shared_variance(Effects()) + 0 * self.events)

    @cached_property
    def _bend(self) -> float:
        return max(self.curvature, float(np.average(self._shared**2, weights=self.shares)))

    @cached_property
    def _reach(self) -> Floats:
        """Far from the average a logistic curve flattens, and hides how far the slopes can move a
        rate. Where that could matter, their pull is also taken at the average."""
        if self.curve.link.is_multiplicative or self._bend < _SLIGHT_BEND:
            return self._shared
        at_average = self.rate_errors(self.common).shared_variance(Effects())
        return np.maximum(self._shared, np.sqrt(at_average))

    def _doubt(self, scores: Floats) -> Floats:
        """From 0 to 1: how little the shape of the fitted risks can be trusted at these scores."""
        return np.minimum((self._bend * scores**2) ** 2, 1)

    def _gaps(self, scores: Floats, steps: slice = slice(None)) -> list[Floats]:
        """From the rates to their limits: without the shared errors, with them, and bent too."""
        limits, link = self.own_limits(scores), self.curve.link
        shared, bend = scores[:, None] * self._reach, self._bend * scores[:, None] ** 2 / 2
        bend = bend * np.maximum(_SIDES * (1 - 2 * self.averages / link.upper_limit), 0)
        margins = [0 * shared, shared, shared + bend][steps]
        wider = [self._widened(limits, scores, margin) for margin in margins]
        rates = parallel_map(self.curve.rate, wider)
        if steps.stop is None and not link.is_multiplicative:
            # Risks that are spread by a wrong slope flatten the curve. With none it is steepest.
            steepest = link.mean(link.link(self.averages) + wider[-1] - self.common)
            further = np.maximum(_SIDES * (steepest - rates[-1]), 0)
            rates[-1] = rates[-1] + _SIDES * further * self._doubt(scores)[:, None]
        return [np.maximum(_SIDES * (rate - self.estimates), 0) for rate in rates]

    @cached_property
    def _derivative(self) -> Floats:
        return self.curve.derivative(self.intercepts)

    @cached_property
    def _margins(self) -> Margins:
        # Widened past rounding, which would decide where a rate is many powers above its limit.
        own, straight, bent = ((gap * (1 + 1e-11)) ** 2 for gap in self._gaps(KNOTS[1:]))
        first_order, doubt = self._shared * self._derivative, self._doubt(KNOTS)
        has_slope = first_order > 1e-12 * self.estimates
        through = np.maximum(straight - own + doubt[1:, None] * (bent - straight), 0) * has_slope
        stretch = np.sqrt(through) / np.where(has_slope, first_order, 1) / KNOTS[1:, None]
        own, at_zero = np.sqrt(np.maximum(bent - through, 0)), ((0, 0), (1, 0), (0, 0))
        return Margins(np.pad(own, at_zero), np.pad(stretch, at_zero), doubt)

    def margins(self) -> Margins:
        return self._margins

    @cached_property
    def error_model(self) -> ErrorModel:
        """By the delta method. A unit at the edge gets the error that its 95% limit implies."""
        model = self._shift_errors.times(self._derivative)
        own = model.own
        if not self.interior.all():
            edge = self._gaps(np.array([_Z95]), slice(1))[0].max(axis=0)[0] / _Z95
            own = np.where(self.interior, own, edge**2)
        own = np.maximum(own, 1e-20 * np.median(own) + 1e-300)
        return LopsidedErrorModel.of(replace(model, own=own), self.margins)

    def bounds(self, score: float, link: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """Estimate, standard error, lower and upper bound, as rates or as parameters."""
        scores = np.array([score])
        if link:
            model = self.link_errors()
            shared = score * np.sqrt(model.shared_variance(Effects()))
            lower, upper = self._widened(self.own_limits(scores), scores, shared)[:, 0]
            se = np.where(self.interior, np.sqrt(model.variance(Effects())), np.nan)
            return self.intercepts, se, lower, upper
        down, up = self._gaps(scores, slice(2, None))[0][:, 0]
        se = np.sqrt(self.error_model.variance(Effects()))
        return self.estimates, se, self.estimates - down, self.estimates + up
