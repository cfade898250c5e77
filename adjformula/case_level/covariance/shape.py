"""What the errors look like: how their spread differs between units, and their common shape."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy

from adjformula.case_level.cases.summaries import Gathered, sampled_rows
from adjformula.case_level.covariance.pooled import Pooled
from adjformula.case_level.covariance.residuals import Fitted, Residuals, in_runs
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.ranks import order_within

_MOST_SAMPLED = 2**17
# A residual that is nearly all fit would blur the shape.
_LEAST_FREE = 0.2
# By chance, this many units begin to count as odd.
_ODD_UNITS = 0.25


@dataclass(frozen=True)
class Shape:
    """pool:          standardised errors, sorted, with mean 0 and variance 1.
    heterogeneity: the variance of the logarithms of the units' true variances.
    blur:          the part of it that could not be taken out of the pool.
    odd:           for each unit, from 0 to 1: its spread lies far above all the others'.
    """

    pool: Floats
    heterogeneity: float
    blur: float
    odd: Floats

    @cached_property
    def skewness(self) -> float:
        return float(np.mean(self.pool**2 * self.pool)) if len(self.pool) else 0.0

    @cached_property
    def kurtosis(self) -> float:
        """In excess of the normal's."""
        return float(np.mean((self.pool**2) ** 2) - 3) if len(self.pool) else 0.0

    @property
    def largest_share(self) -> float:
        """Of the variance, in one error; 0 for a pool too small for that to be odd."""
        return float(np.max(self.pool**2) / len(self.pool)) if len(self.pool) >= 30 else 0.0

    @property
    def is_skewed(self) -> bool:
        return abs(self.skewness) > max(0.1, 2.3 * np.sqrt(6 / max(len(self.pool), 1)))

    @property
    def is_heavy_tailed(self) -> bool:
        return self.kurtosis - 3 * np.expm1(self.blur) > max(
            0.25, 2.3 * np.sqrt(24 / max(len(self.pool), 1))
        )


def reliabilities(values: Floats, variances: Floats, sets: Ints) -> tuple[Floats, Floats]:
    """How much of each value's departure from its set's mean is real, and that departure.

    The variance between units is DerSimonian and Laird's.
    """
    weights = variances.min() / variances
    sums = np.bincount(sets, weights)
    departures = values - (np.bincount(sets, weights * values) / sums)[sets]
    excess = weights @ departures**2 - (len(values) - len(sums)) * variances.min()
    between = max(excess, 0) / max(np.sum(sums - np.bincount(sets, weights**2) / sums), 1e-300)
    return between / (between + variances), departures


def learn_shape(residuals: Residuals, pooled: Pooled, variances: Floats) -> Shape:
    """`variances` are those of the units' weighted sums under the pooled model.

    An extreme case drags its unit's mean along, and so hides part of itself. The residuals are
    therefore taken about shrunk effects: if no unit differs, they are then the errors themselves.
    """
    fit, units = residuals.fit, residuals.units
    totals = np.maximum(fit.totals, 1e-12 * fit.totals.mean())
    own = np.maximum(variances, 1e-12 * variances.mean()) / totals**2
    noise = own + pooled.case * np.sum(fit.case_mix**2, axis=1)
    real, departures = reliabilities(fit.levels.effects(fit.coefficients), noise, fit.levels.sets)
    # With further factors the departure also holds their errors, which are in no residual.
    restored = (1 - real) * (own / noise) * (fit.levels.eliminated == 0)
    rate = min(1, _MOST_SAMPLED / residuals.census.clusters.sum())
    work = partial(in_runs, _sample, pooled, restored * departures, restored / totals, rate)
    sample = residuals.cases.summarise("shape", work).columns
    order = order_within(sample["codes"], sample["values"])
    values, codes, free = (sample[name][order] for name in ("values", "codes", "free"))
    if len(values) < 8 or not values.std() > 1e-9:
        return Shape(np.zeros(0), 0.0, 0.0, np.zeros(units))
    return _spreads(values / values.std(), codes, free, 1 - restored)


def _sample(pooled: Pooled, shifts: Floats, freed: Floats, rate: float, fitted: Fitted) -> Gathered:
    totals = fitted.totals
    totals = totals.take(sampled_rows(totals.positions, totals.copies * rate))
    back = freed[totals.codes] * totals.weight
    free = totals.kept + back * (1 - totals.kept) / np.maximum(1 - totals.free, 1e-12)
    variance = pooled.variance(totals) * free
    rows = (free > _LEAST_FREE) & (variance > 0)
    residual = totals.residual + totals.weight * shifts[totals.codes]
    values = residual[rows] / np.sqrt(variance[rows])
    return Gathered({"values": values, "codes": totals.codes[rows], "free": free[rows]})


def _spreads(values: Floats, codes: Ints, free: Floats, centred: Floats) -> Shape:
    """By an analysis of variance of the roots of the residuals' sizes: unlike their squares, these
    do not mistake heavy tails for unequal spreads."""
    units, sizes = len(centred), np.sqrt(np.abs(values) + 1e-4)
    counts, df = np.bincount(codes, minlength=units), np.bincount(codes, free, units)
    means = np.bincount(codes, sizes, units) / np.maximum(counts, 1)
    # With skewed errors, an error in the unit's mean changes most sizes in one direction.
    tilt = np.mean(np.sqrt(np.abs(values + 0.2)) - np.sqrt(np.abs(values - 0.2))) / 0.4
    influence, df = sizes - tilt * centred[codes] * values, np.maximum(df, 1e-9)
    threshold, odd = -scipy.special.ndtri(_ODD_UNITS / units), np.zeros(units)
    for _ in range(2):  # the second time without the odd units
        # Units count about equally, so that one giant does not speak for all the small ones.
        weights = np.maximum(df - 0.5, 0) / (df + 50) * (counts > 1) * (odd < 1)
        if np.count_nonzero(weights) < 2:
            return Shape(_standardised(values), 0.0, 0.0, odd)
        weights /= weights.sum()
        gaps = (counts > 1) * (means / (weights @ means) - 1)
        total = influence[odd[codes] < 1].var() / (weights @ means) ** 2
        chance = weights * (1 - weights)
        excess = weights @ gaps**2 - total * chance @ (1 / df)
        between = float(np.clip(excess / max(chance @ (1 - 1 / df), chance.sum() / 4), 0, total))
        noise = max(total - between, total / 4, 1e-9) / df
        odd = np.clip(gaps / np.sqrt(noise + between) - threshold, 0, 1) * (df >= 2)
    trust = np.maximum(between / (between + noise), odd)
    pool = values / np.maximum(1 + trust * gaps, 0.1)[codes] ** 2
    heterogeneity = 16 * float(np.log1p(between))
    return Shape(_standardised(pool), heterogeneity, heterogeneity * (1 - trust[codes].mean()), odd)


def _standardised(values: Floats) -> Floats:
    return np.sort((values - values.mean()) / values.std())
