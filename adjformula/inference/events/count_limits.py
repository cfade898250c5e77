"""Confidence limits for one count: mid-p, or exact (Clopper-Pearson and Garwood).

Counts need not be whole, so that they can be scaled to an effective sample size.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats

_SMALLEST_LOG = -700.0
# The chance of a larger count loses too many digits, so a slower search in a bracket takes over.
_MOST_FOR_HALLEY = 1e7


def _solve(excess: Any, ends: tuple[Floats, Floats], arguments: tuple[Floats, ...]) -> Floats:
    """The root between two exact limits, sought on the log scale."""
    from scipy.optimize.elementwise import find_root

    low, high = (np.log(np.maximum(end, np.exp(_SMALLEST_LOG))) for end in ends)
    found = find_root(
        lambda x, *rest: excess(np.exp(x), *rest),
        (low, high),
        args=arguments,
        tolerances={"xatol": 1e-11},
    )
    return np.exp(np.where(found.success, found.x, low))


def _halley(tails: Callable[..., Any], start: Floats, *arguments: Floats) -> Floats:
    """Returns where the log of a tail meets that of the last argument; NaN if that is not found.

    `tails` gives the tail, its derivative and that of the derivative's logarithm, at points on the
    link scale. With the last, a step triples the digits, which spares some slow tails.
    """
    result, at, rows = np.full(start.size, np.nan), start.ravel(), np.arange(start.size)
    *rest, goal = (np.ravel(values) for values in arguments)
    with np.errstate(all="ignore"):
        for _ in range(12):
            tail, slope, bend = tails(at, *(values[rows] for values in rest))
            misfit = np.log(goal[rows] / tail)
            step = misfit * tail / slope
            at = at + step / np.clip(1 + (step * bend - misfit) / 2, 0.5, 2)
            # The step just taken leaves about the cube.
            is_found = np.maximum(np.abs(misfit), np.abs(step)) < 1e-4
            result[rows[is_found]] = at[is_found]
            remains = ~is_found & np.isfinite(at)
            if not remains.any():
                break
            at, rows = at[remains], rows[remains]
    return result.reshape(start.shape)


def _binomial_tails(logit: Floats, events: Floats, rest: Floats) -> tuple[Floats, ...]:
    special, trials = scipy.special, events + rest
    p = np.exp(log_p := special.log_expit(logit))
    ways = -np.log1p(trials) - special.betaln(events + 1, rest + 1)
    mass = np.exp(ways + trials * log_p - rest * logit)
    mixed = events * (1 - p) + rest * p
    bend = events - trials * p + (rest - events) * p * (1 - p) / mixed
    return special.betainc(events + 1, rest, p) + mass / 2, mass * mixed / 2, bend


def _poisson_tails(upper: bool, log_mean: Floats, events: Floats) -> tuple[Floats, ...]:
    special, mean = scipy.special, np.exp(log_mean)
    mass = np.exp(events * log_mean - mean - special.gammaln(events + 1))
    beyond = special.gammaincc(events, mean) if upper else special.gammainc(events + 1, mean)
    bend = events - mean + mean / (events + mean)
    return beyond + mass / 2, mass * (events + mean) / (-2 if upper else 2), bend


def _beta_quantile(a: Floats, b: Floats, tail: Floats) -> Floats:
    """scipy gives NaN in some tails below 1e-100, where the series' first term is enough."""
    exact = scipy.special.betaincinv(a, b, tail)
    if not np.isnan(exact).any():
        return exact
    logarithm = (np.log(tail) + np.log(a) + scipy.special.betaln(a, b)) / a
    return np.where(np.isnan(exact), np.exp(np.minimum(logarithm, 0)), exact)


def binomial_lower(events: Any, trials: Any, tail: Any, mid_p: bool = True) -> Floats:
    """For the proportion. The upper limit is one minus that of the non-events."""
    events, trials, tail = np.broadcast_arrays(events, trials, tail)
    some, rest = np.maximum(events, 1e-9), np.maximum(trials - events, 0)
    if not mid_p:
        return np.where(events > 0, _beta_quantile(some, rest + 1, tail), 0)
    limit, inside = np.where(events > 0, (2 * tail) ** (1 / trials), 0), (events > 0) & (rest > 0)
    limit[inside] = _binomial_mid_p(some[inside], np.maximum(rest[inside], 1e-9), tail[inside])
    return limit


def _binomial_mid_p(events: Floats, rest: Floats, tail: Floats) -> Floats:
    """Solves P(X > events) + P(X = events) / 2 = tail (Lancaster, 1961)."""
    start = np.log((events + 0.5) / (rest + 0.5))
    start += scipy.special.ndtri(tail) * np.sqrt(1 / (events + 0.5) + 1 / (rest + 0.5))
    limit = scipy.special.expit(_halley(_binomial_tails, start, events, rest, tail))
    if (lost := ~(limit > 0) | (events + rest > _MOST_FOR_HALLEY)).any():
        beta, x, m, tail = scipy.special.betainc, events[lost], rest[lost], tail[lost]
        limit[lost] = _solve(
            lambda p, x, m, tail: (beta(x, m + 1, p) + beta(x + 1, m, p)) / 2 - tail,
            (_beta_quantile(x, m + 1, tail), _beta_quantile(x + 1, m, tail)),
            (x, m, tail),
        )
    return limit


def poisson_limit(events: Any, tail: Any, upper: bool, mid_p: bool = True) -> Floats:
    """For the mean count."""
    events, tail = np.broadcast_arrays(events, tail)
    some = np.maximum(events, 1e-9)
    gamma = scipy.special.gammaincc if upper else scipy.special.gammainc
    inverse = scipy.special.gammainccinv if upper else scipy.special.gammaincinv
    if not mid_p:
        return inverse(events + 1, tail) if upper else np.where(events > 0, inverse(some, tail), 0)
    shape, score = some + 0.5, scipy.special.ndtri(tail) * (-1 if upper else 1)
    root = np.maximum(1 - 1 / (9 * shape) + score / np.sqrt(9 * shape), 0.1)  # Wilson and Hilferty
    start = np.where(events > 0, np.log(shape * root**3), np.nan)
    limit = np.array(np.exp(_halley(partial(_poisson_tails, upper), start, some, tail)))
    if (lost := (events > 0) & (~(limit > 0) | (events > _MOST_FOR_HALLEY))).any():
        x, level = some[lost], tail[lost]
        limit[lost] = _solve(
            lambda m, x, tail: (gamma(x, m) + gamma(x + 1, m)) / 2 - tail,
            (inverse(x, level), inverse(x + 1, level)),
            (x, level),
        )
    return np.where(events > 0, limit, -np.log(2 * tail) if upper else 0)


def control_limits(expected: Floats, rate: float, tail: float) -> Floats:
    """The ratios of observed to expected whose mid-p value is `tail`, below and above.

    The count is binomial with this rate, or Poisson if the rate is 0. A limit is NaN where no
    possible count is that extreme.
    """

    def at_least(count: Floats) -> Floats:
        if rate == 0:
            return scipy.special.gammainc(count, expected)
        return scipy.special.betainc(count, np.maximum(expected / rate - count + 1, 1e-12), rate)

    low = np.full((2, len(expected)), 1e-12)
    high = low + (expected / rate if rate else expected + 10 * np.sqrt(expected) + 20)
    ends = low[0], high[0]
    for _ in range(50):
        middle = (low + high) / 2
        too_low = (at_least(middle) + at_least(middle + 1)) / 2 > np.array([[1 - tail], [tail]])
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.where((low == ends[0]) | (high == ends[1]), np.nan, low / expected)
