"""Tests of the case-level model's assumptions, each with the size of the departure."""

from dataclasses import dataclass

import numpy as np
import scipy

from adjformula.case_level.least_squares.within import WithinFit
from adjformula.case_level.models.gaussian import GaussianModel
from adjformula.case_level.models.glm import GeneralisedModel
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.checks import FALSE_ALARM_RATE, Check, residual_sizes

_LEAST_CASES = 5
# More cases than this add power only against departures too small to be reported.
_MOST_CASES = 300_000


@dataclass(frozen=True)
class _Sample:
    """Standardised residuals of the larger units, sorted by unit and then by value."""

    residuals: Floats
    deviations: Floats
    codes: Ints
    counts: Ints

    def means(self, values: Floats) -> Floats:
        return np.bincount(self.codes, values) / self.counts


def _sample(fit: WithinFit, residuals: Floats, eligible: np.ndarray) -> _Sample | None:
    cases = fit.cases
    eligible = eligible & (cases.counts >= _LEAST_CASES)
    if (total := np.minimum(cases.counts, _MOST_CASES // 20) @ eligible) > _MOST_CASES:
        eligible &= np.cumsum(eligible) % -(-total // _MOST_CASES) == 0
    rows = np.flatnonzero(eligible[cases.codes])
    if len(rows) > _MOST_CASES:  # thin out giant units
        chance = _MOST_CASES / 20 / cases.counts[cases.codes[rows]]
        rows = rows[np.random.default_rng(0).random(len(rows)) < chance]
    rows = rows[fit.leverage[rows] < 0.99]
    rows = rows[np.bincount(cases.codes[rows])[cases.codes[rows]] >= _LEAST_CASES]
    if len(rows) < 20:
        return None
    values = residuals[rows] / np.sqrt(1 - fit.leverage[rows])
    order = np.lexsort((values, cases.codes[rows]))
    _, codes, counts = np.unique(cases.codes[rows[order]], return_inverse=True, return_counts=True)
    scale = values.std()
    if scale == 0:
        return None
    return _Sample(values[order] / scale, fit.deviations(rows[order]), codes, counts)


def gaussian_checks(model: GaussianModel) -> list[Check]:
    sample = None if model.is_perfect else _sample(model.fit, model.scaled_residuals, ~model.flat)
    if sample is None:
        return []
    spread = [*_spread_by_unit(sample), *_spread_by_covariates(sample)]
    return [*spread, *_shape(sample), *_slopes(sample)]


def glm_checks(model: GeneralisedModel) -> list[Check]:
    sample = _sample(model.fit, model.scaled_residuals, model.interior)
    return [*_dispersion(model), *([] if sample is None else _slopes(sample))]


def _spread_by_unit(sample: _Sample) -> list[Check]:
    """Brown and Forsythe's test. The effect is the units' spreads' coefficient of variation."""
    units, counts = len(sample.counts), sample.counts
    if units < 2:
        return []
    starts = np.cumsum(counts) - counts
    middle = sample.residuals[starts + counts // 2] + sample.residuals[starts + (counts - 1) // 2]
    distance = np.abs(sample.residuals - middle[sample.codes] / 2)
    means, df = sample.means(distance), (units - 1, len(distance) - units)
    between = counts @ (means - distance.mean()) ** 2 / df[0]
    within = max(np.sum((distance - means[sample.codes]) ** 2) / df[1], 1e-12)
    typical_count = (len(distance) - counts @ counts / len(distance)) / df[0]
    effect = np.sqrt(max(between - within, 0) / typical_count) / max(distance.mean(), 1e-12)
    p_value = scipy.special.fdtrc(*df, between / within)
    return [
        Check("spread by unit", "heteroscedastic", between / within, p_value, effect, 0.1, 0.005)
    ]


def _spread_by_covariates(sample: _Sample) -> list[Check]:
    """Glejser's test within units, with a sandwich variance."""
    size = residual_sizes(sample.residuals)
    size = size / np.maximum(sample.means(size), 1e-12)[sample.codes] - 1
    basis = _orthonormal(sample.deviations)
    if not 0 < basis.shape[1] < len(size) / 10:
        return []
    scores = basis * size[:, None]
    total = scores.sum(axis=0)
    statistic = float(total @ np.linalg.lstsq(scores.T @ scores, total)[0])
    p_value = scipy.special.chdtrc(len(total), statistic)
    effect = np.sqrt(total @ total / len(size))
    return [
        Check("spread by covariates", "heteroscedastic", statistic, p_value, effect, 0.1, 0.005)
    ]


def _orthonormal(matrix: Floats) -> Floats:
    norms = np.linalg.norm(matrix, axis=0)
    matrix = matrix[:, norms > 0] / norms[norms > 0]
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    return matrix @ (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]))


def _shape(sample: _Sample) -> list[Check]:
    """Skewness and kurtosis within units, so that unequal spreads do not pass for either."""
    n = sample.counts.astype(float)
    centred = sample.residuals - sample.means(sample.residuals)[sample.codes]
    z = centred / np.sqrt(np.maximum(sample.means(centred**2), 1e-24))[sample.codes]
    squares = z * z
    # Standardised by its own spread, which heavy but symmetric tails enlarge.
    influence = (squares - 3) * z
    skew_z = influence.sum() / max(np.linalg.norm(influence), 1e-12)
    skewness = n @ (sample.means(squares * z) * np.sqrt(n * (n - 1)) / (n - 2)) / n.sum()
    excess = sample.means(squares**2) - 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    tail_z = n @ excess / np.sqrt(n**2 @ variance)
    kurtosis = n @ (excess * (n * n - 1) / ((n - 2) * (n - 3))) / n.sum()
    tail = scipy.special.ndtr
    return [
        Check("skewness", "skewed", skew_z, 2 * tail(-abs(skew_z)), skewness, 0.5),
        # Kurtosis has a long right tail of its own, so this level gives about 1%.
        Check("excess kurtosis", "heavy_tailed", tail_z, tail(-tail_z), kurtosis, 0.5, 0.003),
    ]


def _slopes(sample: _Sample) -> list[Check]:
    """Score tests for a slope of its own in each unit; the worst covariate is reported.

    The effect is the share of residual variance that such slopes explain beyond chance.
    """
    checks, counts, columns = [], sample.counts, sample.deviations.shape[1]
    unit_variance = sample.means(sample.residuals**2)
    for column, x in enumerate(np.ascontiguousarray(sample.deviations.T)):
        scatter = sample.means(x * x) * counts
        varies = (scatter > 1e-12 * scatter.max()) & (unit_variance > 0)
        if varies.sum() < 2:
            continue
        product = x * sample.residuals
        score = (sample.means(product) * counts)[varies]
        # The larger of the plain and the sandwich variance: either alone has false alarms.
        variance = np.maximum(scatter * unit_variance, sample.means(product**2) * counts)[varies]
        statistic, df = float(np.sum(score**2 / variance)), int(varies.sum())
        p_value = min(1, columns * scipy.special.chdtrc(df - 1, statistic))
        effect = max(np.sum((score**2 - variance) / scatter[varies]) / len(x), 0)
        checks.append(
            Check(
                "slopes by unit", "slopes_differ", statistic, p_value, effect, 0.005, column=column
            )
        )
    return [max(checks, key=lambda check: (check.fires, -check.p_value))] if checks else []


def _dispersion(model: GeneralisedModel) -> list[Check]:
    """Pearson's statistic, against a variance that holds for small means too."""
    statistic, df = model.pearson
    ungrouped = model.family.name == "binomial" and model.cases.weights is None
    if ungrouped or df < 1 or np.isin(model.outcome, (0, model.family.highest)).all():
        return []
    rows = np.flatnonzero(model.interior[model.cases.codes])
    squares, free = model.scaled_residuals[rows] ** 2, 1 - model.fit.leverage[rows]
    # Dean and Lawless's form: the part of the square that is linear in the count is noise.
    mean = (model.outcome - model.residuals)[rows]
    information = model.fit.root_weights(rows)
    tilt = (1 - 2 * mean / model.family.highest) * model.scaled_residuals[rows] / information
    weight = np.minimum(information**2, 1)
    terms = weight * (squares - tilt - free)
    z = float(terms.sum() / np.sqrt(max(2 * weight**2 @ free, terms @ terms * 0.5)))
    p_value = scipy.special.ndtr(-z)
    return [
        Check("dispersion", "overdispersed", z, p_value, statistic / df, 1.1, FALSE_ALARM_RATE / 2)
    ]
