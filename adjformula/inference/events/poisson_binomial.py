"""Limits for a count of events among cases of unequal risk, by the saddlepoint method."""

import numpy as np
import scipy

from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats


def poisson_binomial_limits(rates: Rates, score: float, mid_p: bool) -> Floats:
    """Lower and upper limits for each unit's mean count, as all its cases' odds move together."""
    curve, events = rates.curve, rates.events
    edge = 1 * (rates.counts.events == curve.sizes) - (events == 0)
    interior = edge == 0
    start = rates.counts.limits(np.array([score]), mid_p)[:, 0]
    fitted = np.where(interior, curve.intercepts_for(events), 0)
    # No count can have a probability above 1, which the normal curve would give it.
    root = np.sqrt(np.maximum(curve.information(fitted), 1 / (2 * np.pi)))
    owners = np.repeat(np.arange(len(events)), np.diff(curve.units.indptr))
    risks = curve.nodes[curve.units.indices]

    def cumulant(intercepts: Floats, sign: int = 1) -> Floats:
        """Minus the log chance of no event; with a sign of -1, of nothing but events."""
        return curve.own_sums(np.logaddexp(0, sign * (intercepts[owners] + risks)))

    def shortfall(side: int, at: Floats) -> tuple[Floats, Floats]:
        """How far the score of this tail falls short of `score`, and its rate of change."""
        mean, gap = curve.expected(at), np.maximum(side * (at - fitted), 1e-9)
        deviance = 2 * (cumulant(at) - at_best - (at - fitted) * events)
        r = np.sqrt(np.maximum(deviance, 1e-18))
        u = root * (2 * np.tanh(gap / 2) if mid_p else -np.expm1(-gap))
        missing, slope = score - r - np.log(u / r) / r, np.abs(mean - events) / r
        if not interior.all():  # at the edge, the tail is one term
            end = np.maximum(cumulant(at, side), 1e-300)
            missing = np.where(interior, missing, np.log(surprise / end))
            slope = np.where(interior, slope, np.abs(mean - events) / end)
        return missing, np.maximum(slope, 1e-9)

    at_best, surprise = cumulant(fitted), -np.log((1 + mid_p) * scipy.special.ndtr(-score))
    limits = []
    for side, guess in zip((-1, 1), start, strict=True):
        at = curve.intercepts_for(guess)
        is_open = np.isinf(at) | (edge == side)
        at = np.where(is_open, fitted + side, at)
        for _ in range(50):
            missing, slope = shortfall(side, at)
            reach = np.where(interior, np.abs(at - fitted) / 2, 2)
            step = np.clip(missing / slope, -reach, 2) * ~is_open
            at = at + side * step
            if np.abs(step).max() < 1e-8:
                break
        limits.append(np.where(is_open, guess, curve.expected(at)))
    return np.array(limits)
