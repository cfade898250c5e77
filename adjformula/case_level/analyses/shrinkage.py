"""Empirical Bayes: true effects as draws from a normal distribution, its variance by REML."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from adjformula.case_level.inference.contrasts import Effects
from adjformula.case_level.inference.rates import Rates
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, row_dots


@dataclass(frozen=True)
class Shrinkage:
    shrunk: Floats
    se: Floats
    reliability: Floats
    between: float
    mean: float


def reml_variance(values: Floats, variances: Floats, design: Floats) -> float:
    """The between-unit variance about a regression on `design`, whose columns are independent."""
    scale = float(variances.mean() + values.var())
    values, variances = (values - values.mean()) / np.sqrt(scale), variances / scale

    def solve(between: float) -> tuple[Floats, Floats, Floats, Floats]:
        weights = 1 / (variances + between)
        basis, factor = np.linalg.qr(design * np.sqrt(weights)[:, None])
        scaled = values * np.sqrt(weights)
        return weights, basis, factor, scaled - basis @ (basis.T @ scaled)

    def slope(between: float) -> float:
        weights, basis, _, residuals = solve(between)
        return float(weights @ (residuals**2 - 1 + row_dots(basis, basis)))

    def deviance(between: float) -> float:
        weights, _, factor, residuals = solve(between)
        determinant = 2 * np.log(np.abs(np.diag(factor))).sum()
        return float(residuals @ residuals - np.log(weights).sum() + determinant)

    # The likelihood can have several peaks, so look in every interval of a wide grid.
    grid = np.append(0, np.geomspace(variances.min() / 100, 10 * len(values), 30))
    rising = np.array([slope(point) > 0 for point in grid])
    peaks = [
        scipy.optimize.brentq(slope, grid[i], grid[i + 1], xtol=1e-15)
        for i in np.flatnonzero(rising[:-1] & ~rising[1:])
    ]
    return min([0.0, *peaks], key=deviance) * scale


def shrink_normal(values: Floats, variances: Floats) -> Shrinkage:
    between = reml_variance(values, variances, np.ones((len(values), 1)))
    weights = 1 / (variances + between)
    mean, reliability = float(weights @ values / weights.sum()), between * weights
    error = reliability * variances + (1 - reliability) ** 2 / weights.sum()
    return Shrinkage(
        mean + reliability * (values - mean), np.sqrt(error), reliability, between, mean
    )


def shrink_rates(rates: Rates) -> Shrinkage:
    """On the link scale, by penalised quasi-likelihood, which also serves units without events."""
    curve, current = rates.curve, rates.common
    from_slopes = rates.link_errors().shared_variance(Effects()) * rates.interior
    design_effect = replace(rates.dispersion, pivot=None).design_effect(curve.expected(current))
    for _ in range(500):
        information = np.maximum(curve.information(current), 1e-12)
        working = current + (rates.events - curve.expected(current)) / information
        result = shrink_normal(working, design_effect / information + from_slopes)
        step = result.shrunk - current
        current = current + np.clip(step, -1, 1)
        if np.abs(step).max() < 1e-8:
            se = result.se * curve.derivative(current)
            return replace(result, shrunk=curve.rate(current), se=se)
    raise DataError(
        "The shrunk rates did not converge, as happens when most units have no events or "
        "nothing but events. Use effects() instead."
    )
