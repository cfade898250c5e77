"""The units' own hazards, as far as the baseline must allow for them: a shared gamma frailty.

Units with a high hazard lose their cases early, so a baseline that takes all units to be alike
falls with time, and makes a ratio depend on how long its unit was followed. One free parameter for
each unit mends that, but biases the baseline where units are small. So each unit's multiple is

    m = (O + a d) / (E + a d),

for its observed and expected events O and E and its design effect d. That is the posterior mean of
a gamma frailty with variance 1 / a, which is estimated by maximum marginal likelihood, as by R's
coxph(~ offset(risk) + frailty(unit), ties="breslow"). Dividing the counts by d is this project's
own. If the units do not differ, a is infinite and every m is 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats

_SHAPES = 4.0 ** np.arange(-3, 11)
_MOST_CYCLES, _TOLERANCE = 200, 1e-9


class Frailty(NamedTuple):
    """For each unit: its multiple of the baseline, and the share of that which is its own."""

    multiples: Floats
    reliabilities: Floats


def fit_frailty(events: Floats, expect: Callable[[Floats], Floats], effects: Floats) -> Frailty:
    """`expect` gives the units' expected events under the baseline that some multiples imply.
    `effects` are the design effects. The multiples are scaled so that these sum to the events."""

    def step(logs: Floats) -> tuple[Floats, Floats]:
        expected = expect(np.exp(logs))
        prior = effects * _shape(events / effects, expected / effects)
        multiples = (1 + events / prior) / (1 + expected / prior)
        # Their mean is 1 at the solution, and would get there slowest of all.
        multiples /= np.average(multiples, weights=effects * (expected > 0))
        return np.log(multiples), expected / (expected + prior)

    logs = np.zeros(len(events))
    for _ in range(_MOST_CYCLES):  # the EM algorithm, with squared extrapolation (SQUAREM)
        once, reliabilities = step(logs)
        if np.abs(first := once - logs).max() < _TOLERANCE:
            break
        bend = step(once)[0] - once - first
        reach = np.clip(np.sqrt(events @ first**2 / max(events @ bend**2, 1e-300)), 1, 1000)
        leap = 2 * reach * first + reach**2 * bend
        logs = step(logs + (leap if np.abs(leap).max() < 2 else 2 * first + bend))[0]
    if not reliabilities.any():
        return Frailty(np.ones(len(events)), reliabilities)
    multiples = np.exp(once)
    return Frailty(multiples * (expect(multiples).sum() / events.sum()), reliabilities)


def _shape(events: Floats, expected: Floats) -> float:
    """Returns the a that maximises the negative binomial likelihood of the counts."""
    counts, repeats = np.unique(events, return_counts=True)

    def score(log_shape: float) -> float:
        shape, digamma = np.exp(log_shape), scipy.special.digamma
        rest = (expected - events) / (shape + expected) - np.log1p(expected / shape)
        return float(shape * (repeats @ (digamma(shape + counts) - digamma(shape)) + rest.sum()))

    ends = np.log(_SHAPES)
    place = next((k for k, end in enumerate(ends) if score(end) < 0), None)
    if not place:
        return np.inf if place is None else float(_SHAPES[0])
    return float(np.exp(scipy.optimize.brentq(score, ends[place - 1], ends[place], xtol=1e-10)))
