"""Empirical Bayes estimates, with intervals that cover on average however the effects are spread.

The intervals are those of Armstrong, Kolesár and Plagborg-Møller (2022).
"""

import numpy as np
import pandas as pd
import scipy

from adjformula.common.arguments import check_fraction
from adjformula.inference.between.random_effects import RandomEffects, random_effects
from adjformula.inference.comparisons import Comparisons
from adjformula.inference.contrasts import Effects
from adjformula.inference.error_model import single_score
from adjformula.numerics.arrays import Floats

# Few units say little about tails, so they are never taken to be lighter than the normal's.
_KURTOSIS = 3.0, 100.0


def shrink(tables: Comparisons, alpha: float = 0.05) -> pd.DataFrame:
    alpha, model = check_fraction("alpha", alpha), tables.model
    fit, errors = random_effects(model), model.error_model
    variances = np.array([fit.variances] * 2)
    if not model.has_rates:  # so that few degrees of freedom, and skewness, widen these too
        margins = errors.spread(Effects()).margins(single_score(alpha, errors.degrees(Effects())))
        variances = (np.array(margins) / scipy.special.ndtri(alpha / 2)) ** 2
    down, up = _margins(fit, variances, alpha)
    shrunk, lower, upper, se, rest = fit.shrunk, fit.shrunk - down, fit.shrunk + up, fit.se, {}
    if model.has_rates:
        rates, curve = model.rates, model.rates.curve
        predicted, expected = (curve.expected(at) + rates.certain for at in (shrunk, fit.means))
        rest["ratio"] = predicted / np.where(expected > 0, expected, np.nan)
        se = se * curve.derivative(shrunk)
        shrunk, lower, upper = curve.rate(np.array([shrunk, lower, upper]))
    columns = {"estimate": model.estimates, "shrunk": shrunk, "se": se}
    table = tables.frame(
        {**columns, "reliability": fit.reliability, "lower": lower, "upper": upper, **rest}
    )
    table.attrs["between_variance"] = fit.between
    return table


def _margins(fit: RandomEffects, variances: Floats, alpha: float) -> Floats:
    """A shrunk estimate errs by normal noise and by a bias, of which two moments are known."""
    kept, (second, kurtosis) = fit.reliability, _moments(fit)
    share = fit.weights * fit.mean_variances
    noise = (kept + (1 - kept) * share) ** 2 * variances
    noise += (1 - kept) ** 2 * (1 - share) * fit.mean_variances
    bias = ((1 - kept) * (1 - share)) ** 2 * second
    return np.sqrt(noise) * robust_critical_values(bias / noise, kurtosis, alpha)


def _moments(fit: RandomEffects) -> tuple[float, float]:
    """The effects' variance, as its mean under a flat prior, which is never 0; their kurtosis."""
    weights, variances = fit.weights, fit.variances
    free = np.maximum(1 - weights * fit.mean_variances, 0)
    if free.sum() < 0.5:
        return 0.0, _KURTOSIS[0]
    scaled = weights / weights.max()
    error = np.sqrt(2 / (scaled**2 @ free)) / weights.max()
    # The likelihood falls off more slowly above its peak than below.
    centre = fit.between + min(fit.between, 2 * error**2 * np.average(weights, weights=scaled**2))
    tail = scipy.special.erfcx(-centre / error / np.sqrt(2))
    second = centre + error * np.sqrt(2 / np.pi) / tail
    squares, noise = (fit.values - fit.means) ** 2 / second, variances / second
    fourth = np.average(squares**2 - 6 * noise * squares + 3 * noise**2, weights=scaled**4 * free)
    return float(second), float(np.clip(fourth, *_KURTOSIS))


def robust_critical_values(ratios: Floats, kurtosis: float, alpha: float) -> Floats:
    """What |Z + b| exceeds with a chance of at most alpha, for any b with mean square `ratios`
    and at most this kurtosis. The worst b^2 takes two values, so the search is over one."""
    logs = np.log(np.clip(ratios, 1e-8, 1e8))
    grid = np.linspace(logs.min(), logs.max() + 1e-9, 6 + int(3 * np.ptp(logs)))
    mean = np.exp(grid)[:, None]
    low, high = np.zeros(mean.shape), np.sqrt((1 + mean) / alpha)
    for _ in range(26):
        middle = (low + high) / 2
        start = np.maximum(middle - 4, np.sqrt(mean))
        near = (start + (np.maximum(middle, start) + 4 - start) * np.linspace(0, 1, 60)) ** 2
        far = np.hstack([np.maximum(near, mean * (1 + 1e-9)), mean * kurtosis])
        other = np.maximum(mean - (kurtosis - 1) * mean**2 / (far - mean), 0)
        chance = (mean - other) / (far - other)
        missed = chance * _missed(far, middle) + (1 - chance) * _missed(other, middle)
        short = missed.max(axis=1, keepdims=True) > alpha
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    relative = scipy.interpolate.PchipInterpolator(grid, (high / np.sqrt(1 + mean))[:, 0])
    return relative(logs) * np.sqrt(1 + ratios)


def _missed(squares: Floats, critical: Floats) -> Floats:
    bias = np.sqrt(squares)
    return scipy.special.ndtr(bias - critical) + scipy.special.ndtr(-bias - critical)
