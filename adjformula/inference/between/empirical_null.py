"""The ordinary variation between units, estimated so that unusual ones do not move it."""

from dataclasses import dataclass

import numpy as np

from adjformula.inference.between.departures import Departures, centre_variances
from adjformula.inference.error_model import t_to_score
from adjformula.numerics.arrays import Floats

# A unit counts in full up to the first score, and not at all from the second.
_TAPER = 2.0, 4.0
# With more units than this, a variance near 0 is believed more and more.
_FEW = 10
_MEDIAN_STEPS = 20
_QUARTILE = 0.6744897501960817


def _counted(scores: Floats) -> Floats:
    beyond = np.clip((np.abs(scores) - _TAPER[0]) / (_TAPER[1] - _TAPER[0]), 0, 1)
    return 1 - beyond**2 * (3 - 2 * beyond)


_NORMAL = np.linspace(-5, 5, 2001)
_MASS = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()
# The mean square of normal scores, as they are counted.
_SQUARE = float(np.average(_NORMAL**2, weights=_MASS * _counted(_NORMAL)))


def _excess(scores: Floats) -> Floats:
    return _counted(scores) * (scores**2 - _SQUARE)


# How fast the mean excess rises with the log variance, and its own variance.
_RESPONSE = float(_MASS @ (_excess(_NORMAL) * (_NORMAL**2 - 1)) / 2)
_NOISE = float(_MASS @ _excess(_NORMAL) ** 2)


@dataclass(frozen=True)
class EmpiricalNull:
    """`precision` is that of each unit's centre, and `curvature` the sum of 1 / variance^2 over
    all units, both as they are counted. `df` is that of the cases' variance."""

    centres: Floats
    between: float
    precision: Floats
    curvature: float
    df: float

    def calibrated(self, scores: Floats, variances: Floats, precision: Floats | float) -> Floats:
        """Each unit against the centre and variance that the others give, whose errors count.

        `precision` is that of the others in its set.
        """
        total = variances + self.between
        own, odds = _counted(scores), 1 / (total * np.maximum(precision, 1e-300))
        apart = scores * (1 + own * odds) / np.sqrt(1 + odds)
        others = np.maximum(self.curvature - own / total**2, 1e-6 * self.curvature)
        pull = own * (apart**2 - _SQUARE) / total / (_RESPONSE * others)
        alone = variances + np.clip(self.between - pull, self.between / 4, 2 * total)
        error = _NOISE / _RESPONSE**2 / others
        error = np.clip(
            4 * (alone - variances) ** 2, min(_FEW / len(self.centres), 1) * error, error
        )
        df = 1 / (error / 2 / alone**2 + (variances / alone) ** 2 / self.df + 1e-12)
        return np.sign(scores) * t_to_score(apart * np.sqrt(total / alone), np.maximum(df, 1))

    def scores(self, units: Departures) -> Floats:
        """NaN for a unit that is alone in its set."""
        raw = units.scores(self.centres, self.between)
        others = self.precision - _counted(raw) / (units.variances + self.between)
        others = np.maximum(others, 1e-9 * self.precision)
        has_peers = np.bincount(units.sets)[units.sets] > 1
        return np.where(has_peers, self.calibrated(raw, units.variances, others), np.nan)

    def raw_critical(self, variances: Floats, critical: float) -> Floats:
        """The plain score at which a unit with each of these variances reaches `critical`."""
        low, high = np.zeros(len(variances)), np.full(len(variances), 100.0)
        for _ in range(40):
            middle = (low + high) / 2
            short = self.calibrated(middle, variances, self.precision.max()) < critical
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high


def empirical_null(units: Departures) -> EmpiricalNull:
    """A redescending M-estimate, consistent for normal effects, that starts from medians."""
    sets, (centres, between) = units.sets, _start(units)
    for _ in range(300):
        weights, scores = 1 / (units.variances + between), units.scores(centres, between)
        counted = np.maximum(_counted(scores), 1e-12) * weights
        precision = 1 / centre_variances(counted, sets, units.moderators)
        free = np.maximum(1 - counted / precision, 0)
        curvature = float(counted * free @ weights)
        shift = units.centres(scores / np.sqrt(weights), counted)
        step = counted @ (scores**2 - _SQUARE * free) / (_SQUARE * curvature)
        step = max(step, -between)
        centres, between = centres + shift, between + step
        if max(np.max(np.abs(shift) * np.sqrt(weights)), abs(step) * weights.max()) < 1e-9:
            break
    return EmpiricalNull(centres, float(between), precision, curvature, units.df)


def _start(units: Departures) -> tuple[Floats, float]:
    """The variance at which half of the information on it lies within the quartiles."""
    trend = 0.0 if units.moderators is None else _median_regression(units)
    values, variances = units.values - trend, units.variances
    has_peers = np.bincount(units.sets)[units.sets] > 1

    def centres(between: float) -> Floats:
        return _set_medians(values, 1 / np.sqrt(variances + between), units.sets)

    def surplus(between: float) -> float:
        weights = has_peers / (variances + between)
        outside = np.abs(values - centres(between)) * np.sqrt(weights) > _QUARTILE
        return float(np.average(outside, weights=(weights / weights.max()) ** 2)) - 0.5

    between, least = 4 * np.ptp(values) ** 2, variances.min() / 100
    while between > least and surplus(between) < 0:
        between /= 2
    return trend + centres(between), 1.5 * between


def _median_regression(units: Departures) -> Floats:
    """Least absolute deviations on the moderators, by reweighted least squares."""
    weights, floor = np.ones(len(units.values)), 0.05 * np.sqrt(np.median(units.variances))
    for _ in range(_MEDIAN_STEPS):
        centres = units.centres(units.values, weights)
        weights = 1 / np.maximum(np.abs(units.values - centres), floor)
    return centres


def _set_medians(values: Floats, weights: Floats, sets: np.ndarray) -> Floats:
    order = np.lexsort((values, sets))
    shares = (weights / np.bincount(sets, weights)[sets])[order]
    middles = np.cumsum(shares) - shares / 2
    return np.interp(sets + 0.5, middles, values[order])
