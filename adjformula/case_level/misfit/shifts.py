"""How far a missing term moves the units, and what that does to the chance of a false flag."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from adjformula.case_level.checks.harm import TOLERABLE
from adjformula.case_level.families.protocol import Model
from adjformula.inference.contrasts import FromAverage
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.numerics.checks import FALSE_ALARM_RATE

ALPHA = 0.05
TOLERATED_CHANCE = ALPHA * TOLERABLE


def from_average(effects: Floats, totals: Floats, sets: Ints) -> Floats:
    """Returns each unit's row less its set's weighted mean, and 0 for a unit without weight."""
    totals = np.where(totals > 1e-30 * totals.max(), totals, 0)
    shares = totals / np.maximum(np.bincount(sets, totals), 1e-300)[sets]
    return (FromAverage(shares, sets).apply(effects.T) * (totals > 0)).T


def standard_errors(model: Model) -> Floats:
    """Returns those of the units' differences from the average, on the scale of the link."""
    errors = model.rates.link_errors() if model.has_rates else model.error_model
    variances = errors.variance(FromAverage(model.shares, model.sets))
    return np.sqrt(np.where(variances > 1e-10 * np.median(variances), variances, np.inf))


@dataclass(frozen=True)
class Shifts:
    """estimates: how far each unit would move if the term were added, in standard errors.
    noise:     the share of their squares that is only the error of the term's coefficients.
    explained: the share of the variance of a unit's mean that the term accounts for.
    shown:     the units that can get a flag.
    """

    estimates: Floats
    noise: float
    explained: float
    shown: Bools

    @property
    def sizes(self) -> Floats:
        """The estimates, with their noise taken off."""
        return self.estimates * np.sqrt(max(1 - self.noise, 0))

    @property
    def is_chance(self) -> bool:
        """Whether units with one and the same case mix would be moved as far. The term is then a
        part of the error, for which the intervals already allow."""
        squares = self.estimates[self.shown] ** 2 / max(self.explained, 1e-12)
        overall = scipy.special.chdtrc(len(squares), squares.sum())
        single = len(squares) * scipy.special.chdtrc(1, squares.max())
        return bool(min(overall, single) >= FALSE_ALARM_RATE)

    @cached_property
    def false_flag_chance(self) -> float:
        """1 - prod(Phi((c - d) / s) - Phi((-c - d) / s)) over the shifts d, for Sidak's critical
        value c and s^2 = 1 - explained. This formula is the project's own."""
        if self.is_chance:
            return ALPHA
        sizes, spread = self.sizes[self.shown], np.sqrt(max(1 - self.explained, 0.02))
        critical = -scipy.special.ndtri((1 - (1 - ALPHA) ** (1 / len(sizes))) / 2)
        beyond = sum(scipy.special.ndtr((side * sizes - critical) / spread) for side in (-1, 1))
        return float(1 - np.prod(1 - beyond))
