"""Limits for totals whose variance is constant * mean + growth * mean^2.

Such a total is taken as `constant` times a negative binomial count of size 1 / growth. That is a
Poisson count if the growth is 0, and a gamma variable if the constant is.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from adjformula.inference.events import count_limits
from adjformula.inference.events.dispersion import Counts
from adjformula.numerics.arrays import Floats

# One part of the variance counts for at least this share of the other, which keeps betainc exact.
_SLIGHT = 1e-7
# In logarithms: a total of very little precision has all but no limit. This keeps one.
_FARTHEST = 60.0


def total_limits(
    totals: Floats, constant: Floats, growth: Floats, tail: Floats, mid_p: bool = True
) -> Floats:
    """Returns lower and upper limits for the means, each of which is missed with chance `tail`."""
    totals, constant, growth, tail = np.broadcast_arrays(totals, constant, growth, tail)
    if not growth.any():
        ends = (
            count_limits.poisson_limit(totals / constant, tail, up, mid_p) for up in (False, True)
        )
        return np.array(list(ends)) * constant
    if not constant.any():
        size, special = 1 / growth, scipy.special
        quantiles = np.array([special.gammainccinv(size, tail), special.gammaincinv(size, tail)])
        return totals / np.maximum(quantiles / size, np.exp(-_FARTHEST))
    constant = np.maximum(constant, _SLIGHT * growth * totals)
    count = totals / constant
    size = 1 / np.maximum(growth, _SLIGHT / (count + 1))
    return _limits_of_odds(count, size, tail, mid_p) * size * constant


def _limits_of_odds(count: Floats, size: Floats, tail: Floats, mid_p: bool) -> Floats:
    """For mean / size = p / (1 - p), where P(N >= count) is the beta function I_p(count, size)."""
    from scipy.optimize.elementwise import find_root

    special, sides = scipy.special, np.array([-1, 1]).reshape(2, *[1] * count.ndim)
    some = np.maximum(count, 1e-9)

    def beyond(logit: Floats, side: Any, least: Floats, size: Floats) -> Floats:
        """The chance of at least so many on the side -1, and of fewer on the side 1."""
        first, second = np.where(side < 0, least, size), np.where(side < 0, size, least)
        return special.betainc(first, second, special.expit(-side * logit))

    def excess(logit: Floats, side: Any, count: Floats, size: Floats, tail: Floats) -> Floats:
        if mid_p:
            chance = (beyond(logit, side, count, size) + beyond(logit, side, count + 1, size)) / 2
        else:
            chance = beyond(logit, side, count + (side > 0), size)
        return special.ndtri(np.clip(chance, 1e-300, 1 - 1e-16)) - special.ndtri(tail)

    # A bracket from the normal curve for the logit, with room for its exponential tails.
    centre, deviate = np.log((count + 0.5) / size), -special.ndtri(tail)
    error = np.sqrt(1 / (count + 0.5) + 1 / size)
    lightest = np.array([some, size])
    reach = np.minimum(2 * (deviate + 1) * error - np.log(tail / 2) / lightest, _FARTHEST)
    near, far = centre - sides * np.minimum(3 * error, _FARTHEST), centre + sides * reach
    found = find_root(
        excess,
        (np.minimum(near, far), np.maximum(near, far)),
        args=(sides, some, size, tail),
        tolerances={"xatol": 1e-10},
    )
    odds = np.exp(np.where(found.success, found.x, far))
    odds[0] *= count > 0
    return odds


@dataclass(frozen=True)
class OverdispersedCounts(Counts):
    """A pivot takes all cases' errors to have one shape. That fails where their means differ much:
    a few cases then decide a unit's total, and the shape changes with the mean. So the limits are
    at least those that the pooled variance gives, at `caution` times the score."""

    caution: Floats = field(kw_only=True)

    def limits(self, scores: Floats, mid_p: bool = True) -> Floats:
        dispersion, special = self.dispersion, scipy.special
        terms = self.events, dispersion.constant, dispersion.growth
        if dispersion.pivot is None:
            t = special.stdtrit(dispersion.df, special.ndtr(-scores[:, None]))
            return total_limits(*terms, special.ndtr(np.maximum(t, -30)), mid_p)
        limits = super().limits(scores, mid_p)
        if (some := self.caution > 0).any():
            tails = special.ndtr(-scores[:, None] * self.caution[some])
            totals, constant, growth = (term[some] for term in terms)
            lower, upper = total_limits(totals, constant, growth, tails, mid_p)
            limits[0][:, some] = np.minimum(limits[0][:, some], lower)
            limits[1][:, some] = np.maximum(limits[1][:, some], upper)
        return limits
