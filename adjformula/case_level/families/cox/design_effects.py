"""Design effects for the units' counts, from the martingale residuals of clusters or cases.

A case's time at risk ends with its event, so its expected count is itself random, and often tiny.
Pearson's residuals then have no variance to speak of, and only plain sums of squares are steady.
So a cluster that expects m events gets the variance k m + g m^2, where k is 1 or the typical
sampling weight, and g makes the squared martingale residuals (Lin and Wei, 1989) sum to their
expectation. A unit's design effect is k + g sum(m^2) / sum(m). That model is this project's own.
"""

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.census import Census
from adjformula.case_level.families.cox.baseline import Baseline
from adjformula.inference.events.dispersion import Dispersion
from adjformula.numerics.arrays import Floats


def design_effects(baseline: Baseline, is_moderated: bool) -> Dispersion:
    fit = baseline.fit
    return given_expected(fit.block, fit.problem.census, baseline.by_row, is_moderated)


def given_expected(block: Block, census: Census, by_row: Floats, is_moderated: bool) -> Dispersion:
    """A cluster's count has a Poisson variance, plus a common multiple of its mean squared.
    Moderated, each unit's variance moves towards its own as far as units really differ.
    `by_row` has each row's expected events, weighted."""
    rows = np.arange(len(block)) if block.clusters is None else block.cluster_starts[:-1]
    codes, add = block.codes[rows], block.to_clusters(np.ones(len(block)))
    copies = block.copies if block.clusters is None else np.ones(len(rows))

    def by_unit(values: Floats) -> Floats:
        return np.bincount(codes, values * copies, census.units)

    events, expected = census.outcomes, np.maximum(block.unit_sums(by_row, census.units), 1e-300)
    shares = add @ by_row / copies / expected[codes]
    least_effect = np.ones(census.units)
    if block.sampling is not None:
        least_effect = _typical_weights(block, by_row, census.units)
    residuals = add @ block.weighted(block.outcome) / copies - shares * events[codes]
    squares, concentration = residuals**2, by_unit(shares**2)

    # What the sum of squares about a unit's own ratio is expected to be, from either part.
    kept = 1 - 2 * shares
    model_based = (least_effect * events)[codes] * (shares * kept + shares**2)
    by_mean = (events[codes] * shares) ** 2 * (kept + concentration[codes])
    if (total := copies @ model_based) <= 1e-9 * events.sum():
        return Dispersion(least_effect, least=least_effect)
    scale = min(copies @ squares / total, 1) if block.sampling is not None else 1.0
    extra = max(copies @ squares - total, 0) / max(copies @ by_mean, 1e-300)
    modelled = scale * model_based + extra * by_mean

    # The squares' relative variance, times the number of events that they stand for.
    pieces = np.minimum(events / least_effect, 1 / np.maximum(concentration, 1e-300))
    sums = by_unit(modelled)
    is_told = (sums > 1e-9 * sums.max()) & (pieces > 1)
    noise = by_unit((squares - modelled) ** 2)
    uncertainty = np.full(census.units, noise.sum() / sums.sum() ** 2)
    ratios = np.ones(census.units)
    if is_moderated and is_told.sum() > 1:
        own = by_unit(squares)[is_told] / sums[is_told]
        ratios[is_told], doubt = _moderate(
            own, noise[is_told] / sums[is_told] ** 2, pieces[is_told]
        )
        uncertainty[is_told] += doubt
    least = scale * least_effect
    kurtosis = 0.0 if block.sampling is None else _added_kurtosis(block, by_row, census.units)
    df = np.maximum(2 / np.maximum(uncertainty, 1e-12), 3)
    # The scale can only fall below 1, so as much of its fall as is one standard error is doubted.
    shortfall = min(1 / max(scale, 1e-12), 1 + float(np.sqrt(2 / df.min())))
    growth = extra * concentration * ratios
    return Dispersion(least * ratios, growth, least, df, kurtosis=kurtosis, shortfall=shortfall)


def _added_kurtosis(block: Block, by_row: Floats, units: int) -> Floats:
    """A sum of Poisson counts with the means m and the weights w has the excess kurtosis
    sum(w^4 m) / sum(w^2 m)^2, of which its design effect accounts for sum(w^2 m) / sum(w m)^2.
    A heavy case that ends early expects next to nothing, so m is the mean of seen and expected."""
    assert block.sampling is not None
    means = (by_row + block.weighted(block.outcome)) / 2
    first, second, fourth = (
        np.maximum(block.unit_sums(means * block.sampling**power, units), 1e-100)
        for power in (0, 1, 3)
    )
    return np.maximum(fourth / second**2 - second / first**2, 0) * (first > 1e-100)


def _typical_weights(block: Block, by_row: Floats, units: int) -> Floats:
    """Each unit's mean sampling weight over its expected events. One that by chance drew none of
    the heavy cases has too high a ratio as well, so a low mean is drawn towards the others'."""
    is_known = (expected := block.unit_sums(by_row, units)) > 0
    assert block.sampling is not None
    shares = by_row / np.where(is_known, expected, 1)[block.codes]
    means = np.where(is_known, block.unit_sums(shares * block.sampling, units), 1)
    pooled = np.average(means, weights=expected)
    scatter = shares * (block.sampling - means[block.codes]) / pooled
    pieces = 1 / block.unit_sums(shares**2, units)[is_known]
    noise = block.unit_sums(scatter**2, units)[is_known]
    drawn = pooled * _moderate(means[is_known] / pooled, noise, pieces)[0]
    means[is_known] = np.maximum(means[is_known], drawn)
    return means


def _moderate(ratios: Floats, noise: Floats, pieces: Floats) -> tuple[Floats, Floats]:
    """Empirical Bayes for ratios about 1, and the relative variance that is left to each."""
    say = pieces / (pieces + 20)
    variances = (say @ (noise * pieces)) / say.sum() / pieces
    between = max(float(say @ ((ratios - 1) ** 2 - variances)) / say.sum(), 0)
    weights = between / (between + variances + 1e-300)
    return 1 + weights * (ratios - 1), weights * variances
