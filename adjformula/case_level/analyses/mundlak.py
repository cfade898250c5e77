"""How much of the unit effects goes together with the units' case mix."""

from dataclasses import dataclass

import numpy as np
import scipy

from adjformula.case_level.families.protocol import Model
from adjformula.case_level.measurement.calibrating import Measurement
from adjformula.errors import DataError
from adjformula.inference.between.departures import set_means
from adjformula.inference.between.random_effects import reml_variance
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class Mundlak:
    residuals: Floats
    share: float
    statistic: float
    df: tuple[int, int]
    p_value: float


def mundlak(model: Model, measurement: Measurement | None = None) -> Mundlak:
    """Regress the effects on the units' mean covariates: the slopes are between less within."""
    fit, sets = model.residuals.fit, model.problem.levels.sets

    def centred(values: Floats, weights: Floats) -> Floats:
        columns = [column - set_means(column, weights, sets) for column in values.T]
        return np.reshape(columns, values.T.shape).T

    both = centred(np.column_stack([fit.case_mix, model.estimates]), np.ones(len(sets)))
    mix, effects = both[:, :-1], both[:, -1]
    left, lengths, right = np.linalg.svd(mix, full_matrices=False)
    varies = lengths * np.sqrt(fit.totals.mean()) > 1e-7 * np.sqrt(
        1 / model.problem.census.cases.sum()
    )
    varies &= lengths > 1e-7 * lengths.max(initial=0)
    basis, to_slopes = left[:, varies], lengths[varies, None] * right[varies]
    df = (int(varies.sum()), len(effects) - int(varies.sum() + sets.max()) - 1)
    if df[0] == 0:
        raise DataError(
            "The units do not differ in their mean covariates, so a unit-level regression "
            "would hide nothing."
        )
    if df[1] < 1:
        raise DataError(
            f"A regression of {len(effects)} units on {df[0]} mean covariates leaves no degrees "
            "of freedom: it would swallow every difference. Use fewer covariates."
        )
    residuals = effects - basis @ (basis.T @ effects)

    own = model.error_model.own
    weights = 1 / (own + reml_variance(effects, own, sets, basis))
    scaled = centred(np.column_stack([basis, effects]), weights) * np.sqrt(weights)[:, None]
    inverse = np.linalg.pinv(scaled[:, :-1])
    coefficients = inverse @ scaled[:, -1]
    spread = np.sum((scaled[:, -1] - scaled[:, :-1] @ coefficients) ** 2) / df[1]
    if measurement:  # the error of a unit's mean is in its corrected effect too, as no performance
        columns, to_basis = measurement.columns, right[varies] / lengths[varies, None]
        products = weights @ measurement.of_means * model.slopes[columns]
        coefficients += inverse @ inverse.T @ to_basis @ fit.whitener[columns].T @ products
    factor = fit.within.factor[:-1, :-1]
    within = to_slopes @ factor @ model.covariance.slope_covariance @ factor.T @ to_slopes.T
    covariance = spread * inverse @ inverse.T + within
    statistic = float(coefficients @ np.linalg.solve(covariance, coefficients) / df[0])
    share = 1 - residuals @ residuals / max(effects @ effects, residuals @ residuals, 1e-300)
    return Mundlak(residuals, float(share), statistic, df, scipy.special.fdtrc(*df, statistic))
