"""The two-way model for yes/no and count outcomes, on arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.inference import count_limits
from adjformula.case_level.inference.contrasts import Effects
from adjformula.case_level.inference.error_model import score_to_t
from adjformula.case_level.inference.mover import KNOTS, RateErrorModel
from adjformula.case_level.least_squares.within import Cases, WithinFit
from adjformula.case_level.models.families import Family
from adjformula.case_level.models.newton import Maximum
from adjformula.case_level.models.rate_curve import RateCurve, logit_intercepts
from adjformula.numerics.arrays import Bools, Floats, row_dots
from adjformula.numerics.parallel import parallel_map

_Z95 = KNOTS[4]


@dataclass(frozen=True)
class GeneralisedModel:
    cases: Cases
    maximum: Maximum
    outcome: Floats
    offset: Floats | None
    family: Family
    cov_type: str

    slope_degrees = np.inf

    @property
    def fit(self) -> WithinFit:
        return self.maximum.last_step

    @property
    def slopes(self) -> Floats:
        return self.maximum.slopes

    @property
    def intercepts(self) -> Floats:
        return self.maximum.intercepts

    @property
    def df_resid(self) -> int:
        return len(self.outcome) - self.cases.units - len(self.slopes)

    @property
    def interior(self) -> Bools:
        return np.isfinite(self.intercepts)

    @property
    def noise(self) -> float:
        return 1e-10 * float(self.estimates.max())

    @cached_property
    def events(self) -> Floats:
        return self.cases.sums(self.outcome)

    @cached_property
    def risk(self) -> Floats:
        """The linear predictor without the unit's parameter."""
        return self.cases.linear(self.slopes) + (0 if self.offset is None else self.offset)

    @cached_property
    def residuals(self) -> Floats:
        return self.outcome - self.family.mean(self.intercepts[self.cases.codes] + self.risk)

    @cached_property
    def scaled_residuals(self) -> Floats:
        """Pearson's; 0 in units that are fitted at infinity."""
        information = self.fit.root_weights()
        prior = 1 if self.cases.weights is None else self.cases.weights
        return self.residuals * prior / np.where(information > 0, information, 1)

    @cached_property
    def pearson(self) -> tuple[float, int]:
        """The statistic and its degrees of freedom."""
        df = int(self.cases.counts[self.interior].sum() - self.interior.sum() - len(self.slopes))
        return float(self.scaled_residuals @ self.scaled_residuals), df

    @property
    def variance(self) -> float:
        """The dispersion in use. Never below 1: underdispersion is too often an accident."""
        if self.cov_type != "quasi":
            return 1.0
        return max(1.0, self.pearson[0] / max(self.pearson[1], 1))

    def predict(self, matrix: Floats, offset: Floats, codes: np.ndarray) -> Floats:
        linear = (matrix - self.cases.centre) @ self.slopes + offset
        return self.family.mean(linear + self.intercepts[codes])

    def slope_covariance(self) -> Floats:
        return self.variance * self.fit.whitener @ self.fit.whitener.T

    @property
    def slope_inflation(self) -> float:
        """About how much too large logit slopes are, with a parameter for every few cases."""
        if self.family.name != "binomial":
            return 0.0
        units = self.interior.sum()
        return float(units / max(self.cases.totals[self.interior].sum() - units, 1))

    @cached_property
    def curve(self) -> RateCurve:
        return RateCurve(self.family, self.cases, self.risk)

    @cached_property
    def estimates(self) -> Floats:
        return self.curve.rate(self.intercepts)

    def count_limits(self, tail: Any, mid_p: bool, gain: Any = 1.0) -> Floats:
        """Lower and upper limits for each unit's expected number of events."""
        worth = gain / self.variance
        events, trials = self.events * worth, self.cases.totals * worth
        if self.family.name == "poisson":
            sides = [count_limits.poisson_limit(events, tail, up, mid_p) for up in (False, True)]
            return np.array(sides) / worth
        lower = count_limits.binomial_lower(events, trials, tail, mid_p)
        upper = 1 - count_limits.binomial_lower(trials - events, trials, tail, mid_p)
        return np.array([lower, upper]) * self.cases.totals

    def _own_limits(self, scores: Floats) -> Floats:
        """Sides by scores by units: mid-p limits for the parameters, given the slopes."""
        cases, tail = self.cases, scipy.special.ndtr(-scores)[:, None]
        if self.family.name == "poisson":
            exposure = cases.sums(np.exp(self.risk - self.risk.max()))
            return self.family.link(self.count_limits(tail, True) / exposure) - self.risk.max()
        # Unequal risks make a count steadier than a binomial one, as more trials would.
        binomial = self.events * (1 - self.events / cases.totals)
        information = np.where(self.interior, self.fit.moments.totals, 1)
        gain = np.where(self.interior, np.clip(binomial / information, 1, 4), 1)
        rates = np.clip(self.count_limits(tail, True, gain) / cases.totals, 0, 1)
        risk = self.risk
        solved = parallel_map(
            lambda row: logit_intercepts(cases.codes, cases.weights, risk, row),
            list(rates.reshape(-1, cases.units)),
        )
        return np.reshape(solved, rates.shape)

    def _rate_margins(self, scores: Floats) -> Floats:
        limits = self._own_limits(scores)
        rates = parallel_map(self.curve.rate, list(limits.reshape(-1, self.cases.units)))
        lower, upper = np.reshape(rates, limits.shape)
        return np.maximum([self.estimates - lower, upper - self.estimates], 0)

    @cached_property
    def _knot_margins(self) -> Floats:
        return np.pad(self._rate_margins(KNOTS[1:]), ((0, 0), (1, 0), (0, 0)))

    def knot_margins(self) -> Floats:
        return self._knot_margins

    @cached_property
    def _derivative(self) -> Floats:
        return self.curve.derivative(self.intercepts)

    @cached_property
    def error_model(self) -> RateErrorModel:
        """By the delta method. A unit at the edge gets the error that its 95% limit implies."""
        information = np.where(self.interior, self.fit.moments.totals, 1)
        own = self.variance * self._derivative**2 / information
        if not self.interior.all():
            edge = self._rate_margins(np.array([_Z95])).max(axis=0)[0] / _Z95
            own = np.where(self.interior, own, edge**2)
        gradient = self.curve.slope_gradient(self.intercepts)
        gradient = gradient - self._derivative[:, None] * self.fit.unit_means
        shared = np.sqrt(self.variance) * np.ascontiguousarray((gradient @ self.fit.whitener).T)
        own = np.maximum(own, 1e-20 * own.mean())
        return RateErrorModel(own, shared, shared[:0], np.inf, own_margins=self.knot_margins)

    def effect_bounds(self, score: Floats, link: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """Estimate, standard error, lower and upper bound, as rates or as parameters."""
        z, inner = float(score_to_t(score, np.inf)), self.interior
        if link:
            shared = self.variance * row_dots(self.fit.case_mix, self.fit.case_mix)
        else:
            shared = row_dots(*[self.error_model.shared.T] * 2)
            shared /= np.maximum(self._derivative**2, 1e-300)
        limits = self._own_limits(np.array([z]))[:, 0]
        own = np.maximum((limits[:, inner] - self.intercepts[inner]) * [[-1], [1]], 0)
        margins = np.sqrt(own**2 + z**2 * shared[inner])
        limits[:, inner] = self.intercepts[inner] + margins * [[-1], [1]]
        if link:
            information = np.where(inner, self.fit.moments.totals, np.nan)
            return (
                self.intercepts,
                np.sqrt(self.variance / information + shared),
                limits[0],
                limits[1],
            )
        se = np.sqrt(self.error_model.variance(Effects()))
        return self.estimates, se, self.curve.rate(limits[0]), self.curve.rate(limits[1])

    @cached_property
    def common_intercept(self) -> float:
        """The one parameter for all units that reproduces the total number of events."""
        rate = self.events.sum() / self.cases.totals.sum()
        if self.family.name == "poisson":
            return float(np.log(rate) - self.curve.nodes[0])
        everyone = np.zeros(len(self.risk), np.intp)
        return float(logit_intercepts(everyone, self.cases.weights, self.risk, np.array([rate]))[0])

    def expected_events(self) -> Floats:
        return self.cases.sums(self.family.mean(self.common_intercept + self.risk))
