"""How much the true effects differ: Cochran's Q, and Viechtbauer's (2007) Q-profile interval."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import scipy

from adjformula.common.arguments import check_fraction
from adjformula.errors import DataError
from adjformula.inference.between.departures import (
    Departures,
    departures,
    design_effects,
    relative_errors,
)
from adjformula.inference.between.random_effects import linearised, random_effects
from adjformula.inference.comparisons import Comparisons
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats, Ints

# The usual chi-squared distribution is kept unless Q's variance exceeds it by this factor.
_TOLERATED = 1.2


@dataclass(frozen=True)
class _NullDistribution:
    """What makes Q vary more than chi-squared on `df` degrees of freedom.

    errors:   through the slopes, they tie the units' estimates together.
    kurtosis: of the estimates, whose variances are `variances`.
    case_df:  of the variance of the cases.
    scale:    the mean of the units' true variances, over those in Q.
    """

    df: int
    errors: ErrorModel
    variances: Floats
    kurtosis: Floats | float = 0.0
    case_df: float = np.inf
    scale: float = 1.0

    def degrees(self, between: float) -> tuple[float, float]:
        """Of the F distribution that Q / df follows, by Satterthwaite's method."""
        total = self.variances + between
        noise = self.variances / total
        excess = self._ties(total) + np.sum(self.kurtosis * noise**2) / 2
        inflation = 1 + excess / (self.df + 1)
        case_df = self.case_df / max(noise.mean() ** 2, 1e-12)
        if inflation + self.df / case_df < _TOLERATED:
            return self.df, np.inf
        return self.df / inflation, case_df

    def _ties(self, total: Floats) -> float:
        """The sum of the squared correlations of different units."""
        rows = np.vstack([self.errors.shared, self.errors.overlap]) / np.sqrt(total)
        signs = np.where(np.arange(len(rows)) < len(self.errors.shared), 1, -1)
        if np.sum(rows**2) ** 2 < 0.01 * len(total):
            return 0.0
        diagonal = signs @ rows**2
        ties = signs @ (rows @ rows.T) ** 2 @ signs - diagonal @ diagonal
        # The variance of a unit without events leaves the shared errors out, and can be below them.
        return float(np.clip(ties, 0, len(total) * (len(total) - 1)))

    def mean(self, between: float) -> float:
        """Of Q / df, if the variance of the cases were known."""
        return 1 + (self.scale - 1) * float(np.mean(self.variances / (self.variances + between)))

    def p_value(self, statistic: float) -> float:
        (first, second), statistic = self.degrees(0), statistic / self.scale
        if np.isinf(second):
            return scipy.special.chdtrc(first, statistic * first / self.df)
        return scipy.special.fdtrc(first, second, statistic / self.df)

    def quantile(self, degrees: tuple[float, float], below: float) -> float:
        first, second = degrees
        if np.isinf(second):
            return self.df / first * scipy.special.chdtri(first, 1 - below)
        return self.df * scipy.special.fdtri(first, second, below)


def spread(tables: Comparisons, alpha: float = 0.05) -> pd.Series:
    alpha, model, sets = check_fraction("alpha", alpha), tables.model, tables.sets
    slopes = 0 if model.moderators is None else model.moderators.shape[1]
    if (df := int(model.informative.sum() - sets.max() - 1 - slopes)) <= 0:
        raise DataError("No two units can be compared, so they have no spread.")
    fit = random_effects(model)
    if not model.has_rates:
        units = departures(model)
        errors = relative_errors(model.error_model, model.shares, sets)
        null = _NullDistribution(df, errors, units.variances, 0, min(units.df, errors.pooled_df))
        statistic = cochran(units, 0)
        solve: Callable[[float], float] = partial(_variance_for, units)
    else:
        null, statistic = _null_of_counts(model.rates, df)
        solve = partial(_variance_of_rates, model.rates)

    def bound(below: float) -> float:
        between, degrees = fit.between, null.degrees(fit.between)
        for _ in range(5):  # the distribution hangs a little on the variance that it is to give
            mean = null.mean(between)
            between = solve(mean * null.quantile(degrees, below))
            previous, degrees = degrees, null.degrees(between)
            if np.allclose((*previous, mean), (*degrees, null.mean(between)), rtol=0.02):
                break
        return between

    figures = {
        "sd": np.sqrt(fit.between),
        "sd_lower": np.sqrt(min(bound(1 - alpha / 2), fit.between)),
        "sd_upper": np.sqrt(max(bound(alpha / 2), fit.between)),
        "reliability": fit.reliability[tables.shown].mean(),
        "statistic": statistic,
        "df": df,
        "p_value": null.p_value(statistic),
    }
    return pd.Series(figures, dtype=float, name="spread")


def cochran(units: Departures, between: float) -> float:
    weights = 1 / (units.variances + between)
    scores = units.scores(units.centres(units.values, weights), between)
    root = np.sqrt(weights)
    return float(np.sum((scores - root * units.centres(scores / root, weights)) ** 2))


def _variance_for(units: Departures, target: float) -> float:
    """The variance between units at which Q falls to `target`."""
    if cochran(units, 0) <= target:
        return 0.0
    high = np.sum((units.values - units.values.mean()) ** 2) / target + units.variances.min()
    while cochran(units, high) > target:
        high *= 4
    unit = np.median(units.variances)
    found = scipy.optimize.brentq(
        lambda x: np.log(cochran(units, unit * np.expm1(x)) / target),
        0,
        np.log1p(high / unit) + 1e-9,
        xtol=1e-11,
    )
    return float(unit * np.expm1(found))


def _variance_of_rates(rates: Rates, target: float) -> float:
    def rule(values: Floats, variances: Floats, sets: Ints) -> float:
        return _variance_for(Departures(values, variances, sets), target)

    return linearised(rates, rule, 1e-5, 50)[0].between


def _null_of_counts(rates: Rates, df: int) -> tuple[_NullDistribution, float]:
    """With no variance between units, Q is Pearson's statistic."""
    fit = linearised(rates, lambda *_: 0.0, 1e-8, 50)[0]
    information = np.maximum(rates.curve.information(rates.common), 1e-12)
    shape = np.maximum(1 - 6 * information / rates.curve.sizes / rates.curve.link.upper_limit, 0)
    shape *= information > 1e-12
    # A unit that could hardly have had an event seldom adds to Q, so its kurtosis is capped.
    kurtosis = shape * np.minimum(design_effects(rates) / information, 4 * len(information))
    kurtosis = kurtosis + np.minimum(rates.added_kurtosis, 4 * len(information))
    errors = relative_errors(rates.link_errors(), rates.shares, rates.sets)
    case_df, scale = rates.dispersion.pooled_df, rates.dispersion.shortfall
    null = _NullDistribution(df, errors, fit.variances, kurtosis, case_df, scale)
    return null, cochran(Departures(fit.values, fit.variances, fit.sets), 0)
