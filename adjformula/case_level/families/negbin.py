"""The negative binomial family, for counts that vary more than Poisson counts do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.distribution import Support
from adjformula.case_level.families.gaussian import require_degrees_of_freedom
from adjformula.case_level.families.glm.newton import Point
from adjformula.case_level.families.glm.quadratic import (
    Quadratic,
    QuadraticFamily,
    likeliest,
    linear_step,
)
from adjformula.case_level.families.glm.quadratic_errors import QuadraticFit
from adjformula.case_level.families.glm.score_moments import Variance
from adjformula.case_level.families.poisson import PoissonCount
from adjformula.case_level.families.problem import Problem, Response, Settings
from adjformula.case_level.families.responses import count_multipliers, is_fractional, refuse_rows
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.errors import DataError
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Option, Options

# Counts whose variance exceeds the Poisson's by less than this share are Poisson counts.
_LEAST_EXCESS = 1e-4
_LEAST_THETA = 1e-6
# The step in log theta for a derivative.
_NUDGE = 1e-3


@dataclass(frozen=True)
class NegativeBinomialCount(Quadratic):
    """With p = mean / (mean + theta), a count y has the chance
    Gamma(y + theta) / (Gamma(theta) y!) p^y (1 - p)^theta, and the variance mean + mean^2 / theta.

    An infinite theta gives the Poisson distribution.
    """

    theta: float = np.inf
    unbiased_theta: float | None = None

    support = Support(0, np.inf, has_boundary=True)

    @property
    def terms(self) -> Variance:
        return Variance(1.0, 1 / self.theta)

    @property
    def shape(self) -> dict[str, float]:
        return {"theta": self.theta}

    @property
    def unbiased(self) -> Self:
        return self.with_shape(theta=self.unbiased_theta or self.theta)

    def draw(
        self, random: np.random.Generator, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        if np.isfinite(self.theta):
            mean = random.gamma(self.theta * weights, mean / (self.theta * weights))
        return random.poisson(mean * weights) / weights

    def _log_ratio(self, outcome: Floats, mean: Floats) -> Floats:
        """(y + theta) log(1 + mean / theta), which tends to the mean."""
        return (
            mean if np.isinf(self.theta) else (outcome + self.theta) * np.log1p(mean / self.theta)
        )

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        fall = self._log_ratio(outcome, mean) - self._log_ratio(outcome, outcome)
        return 2 * (scipy.special.rel_entr(outcome, mean) + fall)

    def log_density(
        self, outcome: Floats, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        theta, special = self.theta, scipy.special
        if np.isinf(theta):
            return PoissonCount().log_density(outcome, mean, weights, dispersion)
        ways = -np.log(theta + outcome) - special.betaln(theta, outcome + 1)
        logs = special.xlogy(outcome, mean / theta) - self._log_ratio(outcome, mean)
        return weights * (ways + logs)

    def loss(self, linear: Floats, mean: Floats, outcome: Floats) -> Floats:
        return self._log_ratio(outcome, mean) - outcome * linear


class NegativeBinomial(QuadraticFamily):
    """Overdispersed counts, by log-linear regression."""

    name, title = "negbin", "negative binomial"
    distribution = NegativeBinomialCount()
    scale_name, ratio_of = "log rate", "rate"
    counts_events = True

    def read(self, frame: ModelFrame, settings: Settings) -> Response:
        name, outcome = frame.response_name, frame.outcome()
        refuse_rows(frame, outcome < 0, f"With family='negbin', {name} must be a count: 0 or more.")
        fractional = is_fractional(outcome, frame)
        if (weights := count_multipliers(frame, settings)) is not None:
            fractional &= is_fractional(outcome * weights, frame)
        refuse_rows(
            frame,
            fractional,
            f"With family='negbin', {name} must be a count: a whole number. Give exposure as "
            "offset(log(exposure)). For amounts such as costs, use ",
            Option("family", "gamma"),
            " or, if some are 0, ",
            Options(family="poisson", cov_type="auto"),
            ".",
        )
        return Response(outcome)

    def estimate(self, problem: Problem, start: Point) -> QuadraticFit:
        """The coefficients are those at the likeliest theta, as in R's glm.nb. That theta is too
        large where levels are small, so the errors rest on the one that is likeliest given the
        levels' totals. That is exact where a level's cases have one mean, and for large totals it
        is Cox and Reid's (1987) adjustment, l - log det(information) / 2."""
        require_degrees_of_freedom(problem, round(problem.census.cases.sum()) - problem.fit.rank)
        poisson = likeliest(problem, start, self.distribution)
        point = _Profile(problem, poisson, is_adjusted=False).peak(1e-7)[1]
        step = linear_step(problem, point)
        unbiased = _Profile(problem, point, is_adjusted=True, step=step).peak(0.02)[0]
        distribution = NegativeBinomialCount(_theta_of(point), unbiased)
        label = f"mid-p, negative binomial with theta {unbiased:.3g}"
        variances = distribution.terms, distribution.unbiased.terms
        point = replace(point, distribution=distribution)
        return QuadraticFit(self, problem, point, step, *variances, 1.0, label)


def _theta_of(point: Point) -> float:
    return point.distribution.shape["theta"]


@dataclass
class _Profile:
    """The likelihood of theta, with the other parameters at their best. `point` is the last best,
    and `step` its linear step, once that is known."""

    problem: Problem
    point: Point
    is_adjusted: bool
    step: WithinFit | None = None

    def _sums(self, terms: Callable[..., Floats]) -> Floats:
        if self.is_adjusted and self.step is None:
            self.step = linear_step(self.problem, self.point)
        return self.problem.cases.summarise("theta", partial(_summed, terms, self.point, self.step))

    def _slope(self, theta: float) -> Floats:
        """The first two derivatives by log theta, the second with the means held."""
        if theta != _theta_of(self.point):
            self.point = likeliest(self.problem, self.point, NegativeBinomialCount(theta))
            self.step = None
        here, beside = self._sums(partial(_scores, theta))
        return np.array([here, (beside - here) / _NUDGE])

    def peak(self, tolerance: float) -> tuple[float, Point]:
        """Returns theta, and the best point for one whose logarithm is within `tolerance`."""
        first = self.point
        excess, squares, means = self._sums(_excess_variance)
        most, theta = squares / means / _LEAST_EXCESS, _theta_of(first)
        if np.isinf(theta):
            if excess * most <= squares:
                return theta, first
            theta = max(squares / excess, 0.05)
        low, high, before = np.log(_LEAST_THETA), np.inf, None
        for _ in range(100):  # Newton's method, then secants, and bisection where they stray
            at, (slope, curvature) = np.log(theta), self._slope(theta)
            low, high = (at, high) if slope > 0 else (low, at)
            if before is not None and abs(at - before[0]) < 0.3:
                curvature = (slope - before[1]) / (at - before[0])
            move = np.clip(-slope / curvature, -2, 2) if curvature < 0 else np.sign(slope)
            if not low <= at + move <= high:
                move = (low + high) / 2 - at
            if abs(move) < tolerance:
                return float(theta * np.exp(move)), self.point
            before, theta = (at, slope), float(theta * np.exp(move))
            if theta > most and np.isinf(high):
                return np.inf, likeliest(self.problem, first, NegativeBinomialCount())
        raise DataError(
            "The estimate of theta did not converge. Use ",
            Options(family="poisson", cov_type="auto"),
            ".",
        )


def _summed(
    terms: Callable[..., Floats], point: Point, step: WithinFit | None, block: Block
) -> Floats:
    """Without a `step` a weight multiplies a case's log likelihood, as in R. With one, a case of
    precision w is the mean of w counts, and the leverages are given."""
    mean, weights, ones = (
        point.mean(block),
        block.weighted(np.ones(len(block))),
        np.ones(len(block)),
    )
    if step is None:
        return terms(block.outcome, mean, ones, 0.0) @ weights
    multiples = block.copies if block.sampling is None else block.sampling
    information = weights * mean / (1 + mean / _theta_of(point))
    leverage = step.leverage(replace(block, weights=information)) / block.copies
    precision = weights / multiples
    return terms(precision * block.outcome, precision * mean, precision, leverage) @ multiples


def _excess_variance(count: Floats, mean: Floats, precision: Floats, leverage: Floats) -> Floats:
    """The first is twice the score of 1 / theta at 0, and the second twice its information."""
    excess = ((count - mean) ** 2 - count + leverage * mean) / precision
    return np.array([excess, (mean / precision) ** 2, mean / precision**2])


def _scores(
    theta: float, count: Floats, mean: Floats, precision: Floats, leverage: Floats
) -> Floats:
    """Of log theta: at theta, and a nudge above. A case of leverage h is taken as one of 1 / h
    equal ones, whose total is given: it loses its part of that total's score."""
    size = np.array([[theta], [theta * np.exp(_NUDGE)]]) * precision
    scores = _score(size, count, mean)
    if np.ndim(leverage):
        cases = 1 / np.maximum(leverage, 1e-6)
        scores -= leverage * _score(cases * size, cases * mean, cases * mean)
    return scores


def _score(size: Floats, count: Floats, mean: Floats) -> Floats:
    rise = scipy.special.digamma(count + size) - scipy.special.digamma(size)
    return size * (rise - np.log1p(mean / size) + (mean - count) / (size + mean))
