"""Tests of the case-level model's assumptions, each with the size of the departure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from adjformula.case_level.cases.summaries import Gathered, lottery, sampled_rows
from adjformula.case_level.covariance.pooled import Pooled, pool_variances
from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.case_level.families.protocol import Model
from adjformula.numerics.arrays import Floats, Ints, take_rows
from adjformula.numerics.checks import Check, residual_sizes
from adjformula.numerics.ranks import order_within

_LEAST_CASES = 5
# More cases than this add power only against departures too small to be reported.
_MOST_CASES = 100_000


@dataclass(frozen=True)
class _Sample:
    """Standardised residuals of the larger units, sorted by unit and then by value.

    `clusters` numbers theirs from 0, if there are any. `information` is each one's weight in the
    fit, and `scale` is what they were divided by.
    """

    residuals: Floats
    deviations: Floats
    information: Floats
    clusters: Ints | None
    codes: Ints
    counts: Ints
    scale: float

    def means(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.cumsum(self.counts) - self.counts) / self.counts

    def by_cluster(self, values: Floats) -> Floats:
        """Each case gets its cluster's sum."""
        return (
            values if self.clusters is None else np.bincount(self.clusters, values)[self.clusters]
        )


def shared_checks(model: Model, mended: Callable[[Residuals], Residuals | None]) -> list[Check]:
    """Spread and shape are judged on the clusters' sums, which the units' means are made of.

    A bend would pass for slopes that differ, so those are judged on the `mended` residuals, if any.
    """
    residuals, wanted, census = model.residuals, model.family.checks, model.problem.census
    if model.is_perfect:
        return []
    eligible = residuals.fit.totals > 1e-30 if model.has_rates else model.varies
    chances = _chances(census.cases, eligible)
    cases = pieces = _sample(residuals, "diagnostics", partial(_cases, chances))
    if residuals.is_clustered:
        work = partial(_clusters, pool_variances(residuals), _chances(census.clusters, eligible))
        pieces = _sample(residuals, "cluster diagnostics", work)
    checks = []
    if "spread" in wanted:
        checks += _spread_by_unit(pieces) if pieces else []
        checks += _spread_by_covariates(cases) if cases else []
    if "shape" in wanted and pieces:
        checks += _count_shape(pieces) if model.has_rates else _shape(pieces)
    slopes = _slopes(cases) if "slopes" in wanted and cases else []
    if any(check.fires for check in slopes) and (without_bends := mended(residuals)):
        cases = _sample(without_bends, "diagnostics", partial(_cases, chances))
        slopes = _slopes(cases) if cases else []
    return checks + slopes


def _chances(sizes: Floats, eligible: np.ndarray) -> Floats:
    """Of each unit's cases to be sampled: some whole units are, and giant ones are thinned out."""
    eligible = eligible & (sizes >= _LEAST_CASES)
    if (total := np.minimum(sizes, _MOST_CASES // 20) @ eligible) > _MOST_CASES:
        eligible &= np.cumsum(eligible) % -(-total // _MOST_CASES) == 0
    is_many = sizes @ eligible > _MOST_CASES
    return eligible * (np.minimum(_MOST_CASES / 20 / sizes, 1) if is_many else 1.0)


def _cases(chances: Floats, fitted: Fitted) -> Gathered:
    block = fitted.block
    rows = np.flatnonzero((chances > 0)[block.codes] & (block.root_weights > 0))
    expected = block.copies[rows] * chances[block.codes[rows]]
    rows = rows[sampled_rows(block.row_numbers[rows], expected)]
    free = fitted.free[rows]
    rows, free = rows[free > 0.01], free[free > 0.01]
    chosen = block.take(rows)
    scale = np.sqrt(chosen.copies * (1 if chosen.sampling is None else chosen.sampling))
    columns = {
        "residuals": fitted.residuals[rows] / np.sqrt(free) / scale,
        "deviations": fitted.fit.deviations(chosen) / scale[:, None],
        "information": (chosen.root_weights / scale) ** 2,
        "codes": chosen.codes,
    }
    if block.clusters is not None:
        columns["clusters"] = fitted.totals.positions[
            block.clusters[rows] - block.clusters[:1].sum()
        ]
    return Gathered(columns)


def _clusters(pooled: Pooled, chances: Floats, fitted: Fitted) -> Gathered:
    totals = fitted.totals
    usable = (totals.free > 0.01) & (totals.weight > 0)
    rows = np.flatnonzero(usable & (lottery(totals.positions) < chances[totals.codes]))
    variance = pooled.variance(totals)[rows]
    columns = {
        "residuals": totals.residual[rows] / np.sqrt(variance * totals.free[rows]),
        "deviations": np.zeros((len(rows), 0)),
        "information": totals.weight[rows] ** 2 / variance,
        "codes": totals.codes[rows],
    }
    return Gathered(columns)


def _sample(residuals: Residuals, name: str, work: partial[Gathered]) -> _Sample | None:
    columns = residuals.cases.summarise(name, work).columns
    values, codes = columns["residuals"], columns["codes"]
    rows = order_within(codes, values)
    rows = rows[np.bincount(codes)[codes[rows]] >= _LEAST_CASES]
    if len(rows) < 20 or (scale := values[rows].std()) == 0:
        return None
    counts = np.unique(codes[rows], return_counts=True)[1]
    codes, clusters = np.repeat(np.arange(len(counts)), counts), None
    if "clusters" in columns:
        clusters = np.unique(columns["clusters"][rows], return_inverse=True)[1]
    rest = (
        take_rows(columns["deviations"], rows),
        columns["information"][rows],
        clusters,
        codes,
        counts,
    )
    return _Sample(values[rows] / scale, *rest, scale)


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
    if sample.clusters is None:
        scores = basis * size[:, None]
    else:
        scores = scipy.sparse.csc_array((size, sample.clusters, np.arange(len(size) + 1))) @ basis
    total = scores.sum(axis=0)
    statistic = float(total @ np.linalg.lstsq(scores.T @ scores, total)[0])
    p_value = scipy.special.chdtrc(len(total), statistic)
    effect = np.sqrt(total @ total / len(size))
    return [
        Check("spread by covariates", "heteroscedastic", statistic, p_value, effect, 0.1, 0.005)
    ]


def _orthonormal(matrix: Floats) -> Floats:
    products = matrix.T @ matrix
    norms = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))[:, None]
    values, vectors = np.linalg.eigh(products / norms / norms.T)
    return ((vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]) / norms).T @ matrix.T).T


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


def _count_shape(sample: _Sample) -> list[Check]:
    """Skewness beyond that of Poisson counts scaled to the same variance."""
    n, centred = sample.counts[sample.codes], sample.residuals
    z = centred - sample.means(centred)[sample.codes]
    model_based = sample.scale / np.sqrt(sample.information)
    weight = 1 / (1 + model_based**2) ** 1.5  # a rare event's cube is nearly all noise
    terms = weight * (z**3 * n**2 / ((n - 1) * (n - 2)) - model_based * z**2 * n / (n - 1))
    # One vast count would hide itself in the terms' own variance, so the distribution's caps that.
    at_most = 3 * weight**2 @ (6 + 18 * model_based**2 + model_based**4)
    score = terms.sum() / np.sqrt(np.clip(np.sum((terms - 3 * weight * z) ** 2), 1e-24, at_most))
    effect = terms.sum() / weight.sum()
    return [Check("skewness", "skewed", score, scipy.special.ndtr(-score), effect, 0.5)]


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
        sandwich = sample.means(product * sample.by_cluster(product)) * counts
        variance = np.maximum(scatter * unit_variance, sandwich)[varies]
        statistic, df = float(np.sum(score**2 / variance)), int(varies.sum())
        p_value = min(1, columns * scipy.special.chdtrc(df - 1, statistic))
        effect = max(np.sum((score**2 - variance) / scatter[varies]) / len(x), 0)
        checks.append(
            Check(
                "slopes by unit", "slopes_differ", statistic, p_value, effect, 0.005, column=column
            )
        )
    return [max(checks, key=lambda check: (check.fires, -check.p_value))] if checks else []
