"""Observed over expected as rates. The baseline makes the expected events sum to the observed."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property, partial

import numpy as np
import scipy

from adjformula.case_level.families.cox.baseline import Baseline
from adjformula.inference.contrasts import Contrasts, Effects
from adjformula.inference.error_model import ErrorModel, Spread
from adjformula.inference.events.dispersion import Counts, Dispersion
from adjformula.inference.events.rate_curve import RateCurve
from adjformula.inference.events.rates import Rates
from adjformula.inference.mover import LopsidedErrorModel
from adjformula.numerics.arrays import Floats
from adjformula.numerics.links import Log


@dataclass(frozen=True)
class _StoppedCounts(Counts):
    """Counts whose events end the time at risk. If nobody is censored, the time is a sum of so many
    waits, for which the exact lower limit is no longer cautious, and the mid-p one is too high."""

    stopping: float = field(kw_only=True)

    def limits(self, scores: Floats, mid_p: bool = True) -> Floats:
        limits = super().limits(scores, mid_p)
        if mid_p:
            limits[0] += self.stopping * (super().limits(scores, False)[0] - limits[0])
        return limits


@dataclass(frozen=True)
class _StoppedRates(Rates):
    """`stopping` is 0 if events are rare, and 1 if all have one. Given the total, a unit's share of
    the events is binomial, whatever the baseline."""

    stopping: float = field(kw_only=True)
    is_total_given: bool = field(default=False, kw_only=True)

    @cached_property
    def counts(self) -> Counts:
        ones = np.ones(len(self.events))
        trials = ones * (self.events.sum() if self.is_total_given else np.inf)
        return _StoppedCounts(self.events, trials, ones, self.dispersion, stopping=self.stopping)


@dataclass(frozen=True)
class _RatioErrors(LopsidedErrorModel):
    """The average ratio is 1 by construction, so a ratio less it has the bounds of one `alone`."""

    alone: Callable[[], ErrorModel] = field(kw_only=True)

    def spread(self, contrasts: Contrasts) -> Spread:
        units = np.arange(len(self.own))
        added, removed = contrasts.sides(units * 1.0, units * 1.0)
        if np.ndim(removed):
            return super().spread(contrasts)
        return self.alone().spread(Effects().only(np.isin(units, added)))


@dataclass(frozen=True)
class Ratios(_StoppedRates):
    """The units' own limits take the baseline's level as known. That serves pairs, from which its
    error all but cancels; a ratio's own bounds and the covariance count it."""

    @cached_property
    def error_model(self) -> ErrorModel:
        """A ratio's error is its own, less the ratio times the error of the average."""
        model, shares = Rates.error_model.func(self), self.shares  # type: ignore[attr-defined]
        own = model.own * self.interior
        spread = np.sqrt(shares**2 @ own)
        overlap = shares * own / spread
        shared = np.vstack([model.shared, spread * self.estimates - overlap])
        values = {f.name: getattr(model, f.name) for f in fields(model)}
        values.update(shared=shared, overlap=overlap[None])
        return _RatioErrors(**values, alone=lambda: self.given_the_total.error_model)

    @cached_property
    def given_the_total(self) -> Rates:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return _StoppedRates(**{**values, "is_total_given": True})

    def bounds(self, score: float, link: bool) -> tuple[Floats, Floats, Floats, Floats]:
        estimates, _, lower, upper = self.given_the_total.bounds(score, link)
        se = np.sqrt(self.error_model.variance(Effects()))
        if link:
            se = se / np.where(self.interior, self.estimates, np.nan)
        return estimates, se, lower, upper


def ratios_of(baseline: Baseline, dispersion: Dispersion) -> Ratios:
    fit, link = baseline.fit, Log()
    events, expected = fit.problem.census.outcomes, baseline.expected
    curve = RateCurve(link, np.zeros(1), np.ones(1), scipy.sparse.csr_array(expected[:, None]))
    intercepts = link.link(events / curve.sizes)
    loadings = -fit.root @ baseline.gradients().T
    errors = partial(_errors, curve.sizes, dispersion, np.vstack([loadings, baseline.loadings()]))
    # A log ratio bends with the slopes as far as the units' case mixes differ.
    shares = events / events.sum()
    between = (loadings - (loadings @ shares)[:, None]) * np.sqrt(shares)
    return Ratios(
        curve=curve,
        events=events,
        certain=np.zeros(len(events)),
        intercepts=intercepts,
        sets=fit.problem.levels.sets,
        dispersion=dispersion,
        rate_errors=errors,
        link_errors=partial(errors, intercepts),
        stopping=baseline.stopping,
        curvature=float(np.linalg.eigvalsh(between @ between.T).max(initial=0)),
    )


def _errors(expected: Floats, dispersion: Dispersion, loadings: Floats, at: Floats) -> ErrorModel:
    """Of the log ratios, if they were these."""
    counts = expected * np.exp(at)
    own = dispersion.design_effect(counts) / np.where(counts > 0, counts, np.inf)
    return ErrorModel(own, loadings, loadings[:0], np.inf)
