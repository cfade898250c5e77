"""Whether counts vary more than their distribution allows."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.case_level.families.glm.newton import Point
from adjformula.numerics.arrays import Floats
from adjformula.numerics.checks import FALSE_ALARM_RATE, Check

# Allowing for overdispersion that is not there costs little, so slight evidence is enough.
SUSPECT_SCORE, SUSPECT_DISPERSION = 1.0, 1.02


class Pearson(NamedTuple):
    dispersion: float
    df: int
    check: Check


def pearson(residuals: Residuals, point: Point, parameters: int) -> Pearson:
    """Pearson's statistic, tested against a variance that holds for small means too."""
    sums = residuals.cases.summarise("dispersion", partial(_terms, point))
    statistic, cases, excess, model_based, seen = sums.tolist()
    df, z = round(cases) - parameters, excess / np.sqrt(max(model_based, seen / 2, 1e-300))
    dispersion = statistic / max(df, 1)
    return Pearson(dispersion, df, dispersion_test(z, dispersion))


def dispersion_test(score: float, dispersion: float) -> Check:
    p_value, level = scipy.special.ndtr(-score), FALSE_ALARM_RATE / 2
    return Check("dispersion", "overdispersed", score, p_value, dispersion, 1.1, level)


def _terms(point: Point, fitted: Fitted) -> Floats:
    """Dean and Lawless's form: the part of the square that is linear in the count is noise."""
    block, copies = fitted.block, fitted.block.copies
    residuals, information = fitted.residuals / np.sqrt(copies), block.root_weights**2 / copies
    tilt = (1 - 2 * point.mean(block) / point.link.upper_limit) * residuals
    tilt /= np.sqrt(np.where(information > 0, information, 1))
    weight = np.minimum(information, 1)
    terms = weight * (residuals**2 - tilt - fitted.free)
    model_based = 2 * weight**2 * fitted.free
    return np.array([residuals**2, information > 0, terms, model_based, terms**2]) @ copies


def growth(residuals: Residuals, one_event: float) -> Check:
    """Whether the dispersion rises with the log of a row's information. The effect is the
    coefficient of variation that this gives the rows' spreads."""
    sums, products, scatter = residuals.cases.summarise("growth", partial(_growth_terms, one_event))
    dispersion, centre = sums[0] / sums[2], sums[3] / sums[2]
    contrast = np.kron([1, -dispersion], [-centre, 1])
    z = contrast @ sums / np.sqrt(max(contrast @ products @ contrast, 1e-300))
    spread = np.sqrt(max(scatter / sums[2] - centre**2, 1e-12))
    effect = contrast @ sums / max(sums[0], 1e-300) / spread / 2
    return Check("dispersion by mean", "heteroscedastic", z, scipy.special.ndtr(-z), effect, 0.1)


def _growth_terms(one_event: float, fitted: Fitted) -> tuple[Floats, Floats, float]:
    """The squared residuals and their expectations, each alone and times the log information."""
    copies = fitted.block.copies
    information = fitted.block.root_weights**2 / copies / one_event
    weight, logs = np.minimum(information, 1), np.log(np.maximum(information, 1e-12))
    squares, free = weight * fitted.residuals**2 / copies, weight * fitted.free
    terms = np.array([squares, squares * logs, free, free * logs])
    return terms @ copies, terms * copies @ terms.T, float(terms[3] * logs @ copies)
