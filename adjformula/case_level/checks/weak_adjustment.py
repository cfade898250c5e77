"""Covariates that vary so little within units that their slopes are little more than a guess."""

from functools import partial
from typing import NamedTuple

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.protocol import Model
from adjformula.numerics.arrays import Floats, Ints

# The slope must add this share to a typical effect's variance, with at most that share of the
# covariate's variance within units.
_ADDED, _WITHIN = 0.25, 0.15
# Variation in no more than this share of the units, or in one, looks like slips of the pen.
_STRAY = 0.05


class WeakColumn(NamedTuple):
    """widening: of a typical unit's interval, by this slope's error.
    within:   the share of the column's variance that lies within units.
    strays:   the units in which it varies, if there are only a few.
    """

    column: int
    widening: float
    within: float
    strays: Ints


def weak_columns(model: Model) -> list[WeakColumn]:
    """The worst first. It is a matter of the design, and so is the same for every family."""
    problem = model.problem
    fit, sets = problem.fit, problem.levels.sets
    if not len(fit.slopes):
        return []
    totals, means = fit.totals, fit.levels.effects(fit.level_means)
    lengths = np.linalg.norm(fit.whitener, axis=1)
    # What each effect's variance would lose if this slope were known, over its own.
    added = (fit.case_mix @ fit.whitener.T / lengths) ** 2 * totals[:, None]
    typical = np.maximum(np.median(added, axis=0), np.quantile(added, 0.9, axis=0) / 6)
    within = fit.within_shares

    rows = problem.census.rows
    varies = problem.cases.summarise("variation within units", partial(_ranges, len(sets))).varies
    found = []
    for j in np.argsort(-typical):
        strays, steady = np.flatnonzero(varies[:, j]), means[~varies[:, j] & (rows > 2), j]
        is_stray = len(strays) <= max(1, _STRAY * len(steady)) and len(steady) >= 4
        if is_stray:
            differs = np.abs(steady - np.median(steady)) > 1e-9 * np.ptp(means[:, j])
            is_stray = differs.sum() > len(strays)
        if (typical[j] >= _ADDED and within[j] <= _WITHIN) or (is_stray and len(strays) == 1):
            widening = float(np.sqrt(1 + typical[j]))
            found.append(
                WeakColumn(int(j), widening, float(within[j]), strays[: len(strays) * is_stray])
            )
    return found


class _Ranges(NamedTuple):
    """Units by columns: one of the unit's values, NaN if it has none yet, and if others differ.

    `varies` is complete only for the columns that vary in few units.
    """

    some: Floats
    varies: np.ndarray

    def merge(self, other: "_Ranges") -> "_Ranges":
        differ = np.abs(self.some - other.some) > 0
        return _Ranges(np.fmin(self.some, other.some), self.varies | other.varies | differ)


def _ranges(units: int, block: Block) -> _Ranges:
    last = np.full(units, -1)
    last[block.codes] = np.arange(len(block))
    some = np.full((units, block.matrix.shape[1]), np.nan)
    some[last >= 0] = block.matrix[last[last >= 0]]
    varies = np.zeros(some.shape, bool)
    for j, column in enumerate(block.matrix.T):
        for rows in slice(8 * units), slice(None):  # the first rows mostly show that it is no stray
            codes = block.codes[rows]
            varies[:, j] = np.bincount(codes, column[rows] != some[:, j].take(codes), units) > 0
            if varies[:, j].sum() > max(1, _STRAY * units):
                break
    return _Ranges(some, varies)
