"""Maximum likelihood for unit effects: each Newton step is a weighted within-unit fit."""

from dataclasses import dataclass, replace

import numpy as np

from adjformula.case_level.least_squares.within import Cases, WithinFit, identifiable_columns
from adjformula.case_level.models.families import Family
from adjformula.numerics.arrays import Bools, Floats, blocks
from adjformula.numerics.parallel import parallel_map

MOST_STEPS = 100


class NoMaximumError(Exception):
    """`reason` is "unidentified", "separation" or "stalled"; `columns` are those to blame."""

    def __init__(self, reason: str, columns: Bools) -> None:
        super().__init__(reason)
        self.reason, self.columns = reason, columns


@dataclass(frozen=True)
class Maximum:
    """`intercepts` are infinite where a unit's outcomes are all at one end of their range."""

    slopes: Floats
    intercepts: Floats
    last_step: WithinFit


def maximise(cases: Cases, outcome: Floats, offset: Floats | None, family: Family) -> Maximum:
    raw = family.link(cases.sums(outcome) / cases.totals)
    interior = np.isfinite(raw)
    if not interior.any() and cases.matrix.shape[1]:
        raise NoMaximumError("unidentified", np.ones(cases.matrix.shape[1], bool))
    # The other units fit perfectly at infinity, and so say nothing about the slopes.
    prior = interior[cases.codes] * (1.0 if cases.weights is None else cases.weights)
    slopes, intercepts = np.zeros(cases.matrix.shape[1]), np.where(interior, raw, 0)
    if offset is not None:
        exposure = cases.sums(np.exp(offset - offset.max())) / cases.totals
        intercepts -= offset.max() + np.log(np.maximum(exposure, 1e-300))
    linear = intercepts[cases.codes] + (0 if offset is None else offset)
    weights, response, loss = _linearise(family, linear, outcome, prior)

    for steps in range(1, MOST_STEPS + 1):
        step = WithinFit.of(replace(cases, weights=weights), response)
        if steps == 1 and len(slopes):
            known = identifiable_columns(step.moments, cases.centre)[0]
            if not known.all():
                raise NoMaximumError("unidentified", ~known)
        change = cases.linear(step.slopes, step.intercepts)
        change *= prior > 0
        largest, gain = np.abs(change).max(), weights @ change**2
        if largest < 1e-7:
            slopes, intercepts = slopes + step.slopes, intercepts + step.intercepts
            return Maximum(slopes, np.where(interior, intercepts, raw), step)
        # The likelihood has stopped rising while some predictions still run off.
        if gain < 1e-9 and largest > 0.5:
            raise NoMaximumError("separation", _movers(cases, step.slopes))
        size = min(1, 10 / np.sqrt(gain / weights.sum()))
        while True:
            trial = linear + size * change
            weights, response, new_loss = _linearise(family, trial, outcome, prior)
            if new_loss <= loss + 1e-11 * abs(loss) or size * largest < 1e-3:
                break
            size /= 2
        linear, loss = trial, new_loss
        slopes, intercepts = slopes + size * step.slopes, intercepts + size * step.intercepts
    raise NoMaximumError("stalled", _movers(cases, step.slopes))


def _linearise(
    family: Family, linear: Floats, outcome: Floats, prior: Floats
) -> tuple[Floats, Floats, float]:
    weights, response = np.empty((2, len(linear)))

    def fill(rows: slice) -> float:
        residual, variance, loss = family.working(linear[rows], outcome[rows])
        variance = np.maximum(variance, 1e-100)
        weights[rows], response[rows] = prior[rows] * variance, residual / variance
        return float(prior[rows] @ loss)

    return weights, response, sum(parallel_map(fill, blocks(len(linear), 2**15)))


def _movers(cases: Cases, step: Floats) -> Bools:
    reach = np.abs(step) * np.ptp(cases.matrix, axis=0)
    return reach >= 0.1 * reach.max(initial=0)
