"""Confidence limits for one count: mid-p, or exact (Clopper-Pearson and Garwood).

Counts need not be whole, so that they can be scaled to an effective sample size.
"""

from typing import Any

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats

_SMALLEST_LOG = -700.0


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
    limit = _beta_quantile(some, rest + 1, tail)
    if mid_p:
        beta, positive = scipy.special.betainc, np.maximum(rest, 1e-9)
        limit = _solve(
            lambda p, x, m, tail: (beta(x, m + 1, p) + beta(x + 1, m, p)) / 2 - tail,
            (limit, _beta_quantile(some + 1, positive, tail)),
            (some, positive, tail),
        )
        limit = np.where(rest > 0, limit, (2 * tail) ** (1 / trials))
    return np.where(events > 0, limit, 0)


def poisson_limit(events: Any, tail: Any, upper: bool, mid_p: bool = True) -> Floats:
    """For the mean count."""
    events, tail = np.broadcast_arrays(events, tail)
    some = np.maximum(events, 1e-9)
    gamma = scipy.special.gammaincc if upper else scipy.special.gammainc
    inverse = scipy.special.gammainccinv if upper else scipy.special.gammaincinv
    ends = inverse(some, tail), inverse(events + 1, tail)
    if not mid_p:
        return ends[1] if upper else np.where(events > 0, ends[0], 0)
    limit = _solve(
        lambda m, x, tail: (gamma(x, m) + gamma(x + 1, m)) / 2 - tail, ends, (some, tail)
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
