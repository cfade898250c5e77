"""A unit's parameter as a rate: on all cases (direct), and back from a rate on its own."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.least_squares.within import Cases
from adjformula.case_level.models.families import Family
from adjformula.numerics.arrays import Floats, Ints, row_blocks

_STEP = 0.025  # cubic interpolation on this grid errs by about 1e-8, relatively


class RateCurve:
    """The mean outcome over all cases as a function of one unit's parameter.

    The cases' risks are spread once onto a grid, so no units-by-cases array is needed.
    """

    def __init__(self, family: Family, cases: Cases, risk: Floats) -> None:
        self.family, self.cases = family, cases
        shares = np.ones(len(risk)) if cases.weights is None else cases.weights
        shares = shares / shares.sum()
        if family.name == "poisson":  # the curve is one exponential: a single node is exact
            relative = shares * np.exp(risk - risk.max())
            self.nodes = np.array([risk.max() + np.log(relative.sum())])
            self.spreader: Any = relative[None] / relative.sum()
        else:
            self.nodes, self.spreader = _cubic_spreader(np.clip(risk, -500, 500), shares)
        self.masses = self.spreader @ np.ones(len(risk))

    def _over_nodes(self, intercepts: Floats, slope: bool, masses: Floats) -> Floats:
        def part(rows: slice) -> Floats:
            mean = self.family.mean(intercepts[rows, None] + self.nodes)
            return (mean * (1 - mean / self.family.highest) if slope else mean) @ masses

        return np.concatenate([part(rows) for rows in row_blocks(len(intercepts), len(self.nodes))])

    def rate(self, intercepts: Floats) -> Floats:
        rates = np.clip(self._over_nodes(intercepts, False, self.masses), 0, self.family.highest)
        return np.where(intercepts == np.inf, self.family.highest, rates)

    def derivative(self, intercepts: Floats) -> Floats:
        return self._over_nodes(intercepts, True, self.masses)

    @cached_property
    def _covariate_masses(self) -> Floats:
        masses = [self.spreader @ column for column in self.cases.matrix.T]
        return np.reshape(masses, (-1, len(self.nodes))).T

    def slope_gradient(self, intercepts: Floats) -> Floats:
        """Units by covariates: how each rate moves with the slopes."""
        return self._over_nodes(intercepts, True, self._covariate_masses)


def _cubic_spreader(risk: Floats, shares: Floats) -> tuple[Floats, Any]:
    """The grid's used nodes, and the nodes-by-cases matrix of Lagrange weights."""
    cell, t = np.divmod((risk - risk.min()) / _STEP, 1)
    inner, outer = t * (t - 1) * shares / 6, (t + 1) * (t - 2) * shares / 2
    weights = np.column_stack([inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)])
    nodes = (cell.astype(np.intp)[:, None] + np.arange(4)).ravel()
    used = np.bincount(nodes) > 0
    matrix = (weights.ravel(), (np.cumsum(used) - 1)[nodes], np.arange(0, len(nodes) + 1, 4))
    return risk.min() + (np.flatnonzero(used) - 1) * _STEP, scipy.sparse.csc_array(matrix)


def logit_intercepts(codes: Ints, weights: Floats | None, risk: Floats, rates: Floats) -> Floats:
    """The parameter at which each unit's own cases would have the given mean probability."""
    totals = np.bincount(codes, weights)

    def mean(values: Floats) -> Floats:
        return np.bincount(codes, values if weights is None else values * weights) / totals

    target = scipy.special.logit(rates)
    goal = np.where(np.isfinite(target), target, 0)
    low, high = goal - risk.max(), goal - risk.min()
    current = goal - mean(risk)
    for _ in range(100):  # Newton's method, with bisection whenever it leaves the bracket
        p = scipy.special.expit(current[codes] + risk)
        rate = np.clip(mean(p), 1e-300, 1 - 1e-16)
        excess = scipy.special.logit(rate) - goal
        low, high = np.where(excess < 0, current, low), np.where(excess > 0, current, high)
        step = excess * rate * (1 - rate) / np.maximum(mean(p * (1 - p)), 1e-300)
        inside = (current - step >= low) & (current - step <= high)
        step = np.where(inside, step, current - (low + high) / 2)
        current = current - step
        if np.abs(step).max() < 1e-5:
            break
    return np.where(np.isfinite(target), current, target)
