"""Covariates that add nothing to the earlier ones and the factors."""

from dataclasses import dataclass, replace

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.numerics.arrays import Bools, Floats, row_dots
from adjformula.numerics.triangular import (
    Aliasing,
    column_norms,
    independent_columns,
    stacked_factor,
)


@dataclass(frozen=True)
class Redundancy:
    """Which columns were dropped, and how each follows from the kept ones and the levels."""

    aliasing: Aliasing
    absorbed: Bools
    shifts: Floats


def identifiable_columns(
    fit: WithinFit, centre: Floats, precision: Floats
) -> tuple[Bools, Floats, Floats, Floats]:
    """The columns to keep; the factor of their scatter within levels and between units; and their
    norms, centred and raw."""
    within, totals = fit.within.factor[:-1, :-1], fit.totals
    means = fit.levels.effects(fit.level_means)
    between = (means - totals @ means / (totals.sum() or 1)) * np.sqrt(totals)[:, None]
    spread = np.hypot(column_norms(within), np.sqrt(row_dots(between.T, between.T)))
    for span in fit.levels.spans[1:]:
        part, weights = fit.level_means[span], fit.within.totals[span]
        mean = weights @ part / (weights.sum() or 1)  # every level may lie at the edge
        spread = np.hypot(spread, np.sqrt(weights @ (part - mean) ** 2))
    size = np.hypot(spread, centre * np.sqrt(totals.sum()))
    keep = independent_columns(within, spread, size, precision)
    return keep, np.vstack([within, between]), spread, size


def drop_redundant(
    fit: WithinFit, centre: Floats, precision: Floats
) -> tuple[WithinFit, Redundancy]:
    keep, total, spread, size = identifiable_columns(fit, centre, precision)
    aliasing = Aliasing.from_factor(fit.within.factor[:-1, :-1], keep, centre, precision)
    if keep.all():
        return fit, Redundancy(aliasing, ~keep, np.zeros((fit.levels.count, 0)))
    # Redundant only once the units are in the model: that is absorption, not aliasing.
    absorbed = ~keep & independent_columns(
        stacked_factor([total], len(keep)), spread, size, precision
    )
    shifts = fit.level_means[:, ~keep] - fit.level_means[:, keep] @ aliasing.relation
    aliasing = replace(aliasing, slack=aliasing.slack + 1e-6 * np.abs(shifts).max(axis=0))
    return WithinFit(fit.equations, fit.within.select(keep)), Redundancy(aliasing, absorbed, shifts)


def kept_columns(keep: Bools, block: Block) -> Block:
    """Overwrites the dropped columns, since a copy would double the memory."""
    for target, source in enumerate(np.flatnonzero(keep)):
        if target != source:
            block.matrix[:, target] = block.matrix[:, source]
    return replace(block, matrix=block.matrix[:, : keep.sum()])
