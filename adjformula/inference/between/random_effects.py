"""True effects as draws from a normal distribution: its variance, and the effects' predictions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from adjformula.errors import DataError
from adjformula.inference.between.departures import (
    centre_variances,
    fitted_centres,
    moderator_basis,
    set_means,
)
from adjformula.inference.contrasts import Effects
from adjformula.inference.estimates import Estimates
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats, Ints, row_dots

# From values, their variances and their sets to the variance between units.
Rule = Callable[[Floats, Floats, Ints], float]


@dataclass(frozen=True)
class RandomEffects:
    """Each set of units has a mean of its own, which may vary with the `moderators`."""

    values: Floats
    variances: Floats
    sets: Ints
    between: float
    moderators: Floats | None = None

    @property
    def weights(self) -> Floats:
        return 1 / (self.variances + self.between)

    @cached_property
    def means(self) -> Floats:
        return fitted_centres(self.values, self.weights, self.sets, self.moderators)

    @cached_property
    def mean_variances(self) -> Floats:
        return centre_variances(self.weights, self.sets, self.moderators)

    @property
    def reliability(self) -> Floats:
        return self.between * self.weights

    @property
    def shrunk(self) -> Floats:
        return self.means + self.reliability * (self.values - self.means)

    @property
    def se(self) -> Floats:
        kept = self.reliability
        return np.sqrt(kept * self.variances + (1 - kept) ** 2 * self.mean_variances)


def reml_variance(
    values: Floats, variances: Floats, sets: Ints, design: Floats | None = None
) -> float:
    """About the sets' means and a regression on `design`, whose columns are independent."""
    if len(values) == sets.max() + 1:
        return 0.0
    values = values - set_means(values, 1 / variances, sets)
    scale = float(np.median(variances) + values.var())
    values, variances = values / np.sqrt(scale), variances / scale

    def solve(between: float) -> tuple[Floats, Floats, Floats, float]:
        """Weights, scaled residuals, leverages, and the log determinant of the information."""
        weights = 1 / (variances + between)
        totals, root = np.bincount(sets, weights), np.sqrt(weights)
        residuals = root * (values - set_means(values, weights, sets))
        leverage, determinant = weights / totals[sets], np.log(totals).sum()
        if design is not None:
            basis, factor = moderator_basis(weights, sets, design)
            residuals -= basis @ (basis.T @ residuals)
            leverage += row_dots(basis, basis)
            determinant += 2 * np.log(np.abs(np.diag(factor))).sum()
        return weights, residuals, leverage, determinant

    def slope(between: float) -> float:
        weights, residuals, leverage, _ = solve(between)
        return float(weights @ (residuals**2 - 1 + leverage))

    def deviance(between: float) -> float:
        weights, residuals, _, determinant = solve(between)
        return float(residuals @ residuals - np.log(weights).sum() + determinant)

    # The likelihood can have several peaks, so look in every interval of a wide grid.
    grid = np.append(0, np.geomspace(variances.min() / 100, 10 * len(values), 30))
    rising = np.array([slope(point) > 0 for point in grid])
    peaks = [
        scipy.optimize.brentq(slope, grid[i], grid[i + 1], xtol=1e-15 * grid[i + 1])
        for i in np.flatnonzero(rising[:-1] & ~rising[1:])
    ]
    return min([0.0, *peaks], key=deviance) * scale


def random_effects(model: Estimates) -> RandomEffects:
    """By REML. For rates it is on the link scale."""
    if not model.has_rates:
        data = model.estimates, model.error_model.variance(Effects()), model.sets
        return RandomEffects(*data, reml_variance(*data, model.moderators), model.moderators)
    fit, has_converged = linearised(model.rates, reml_variance, 1e-8, 500)
    if not has_converged:
        raise DataError(
            "The shrunk rates did not converge, as happens when most units have no events or "
            "nothing but events, or with few cases for the coefficients. Use effects() instead."
        )
    return fit


def linearised(
    rates: Rates, rule: Rule, tolerance: float, steps: int
) -> tuple[RandomEffects, bool]:
    """Penalised quasi-likelihood, which also serves units without events; and if it converged."""
    curve, current = rates.curve, rates.common
    from_slopes = rates.link_errors().shared_variance(Effects()) * rates.interior
    pace, last = 1.0, np.zeros(len(current))
    for _ in range(steps):
        means = curve.own_means(current)
        information = np.maximum(curve.own_sums(curve.link.slope(means)), 1e-12)
        working = current + (rates.events - curve.own_sums(means)) / information
        data = working, rates.design_effects(current) / information + from_slopes, rates.sets
        fit = RandomEffects(*data, rule(*data))
        step = fit.shrunk - current
        if np.abs(step).max() < tolerance:
            return fit, True
        step = np.clip(step, -1, 1)
        # The variance between units and the working values can throw each other to and fro.
        if step @ last < -0.5 * (last @ last):
            pace /= 2
        current, last = current + pace * step, step
    return fit, False
