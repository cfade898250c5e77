"""A test of whether residuals are alike within groups of a unit's cases.

The statistic sums the products of different cases' residuals in each group. It is standardised by
the residuals' own sizes, so that skewness, rare events and unequal variances do not pass for
dependence. What a label does alike in all units is taken out first: that is a covariate's effect.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from adjformula.numerics.arrays import Floats, Ints

# A label that predicts this much of the outcome in other units is made from it.
_DERIVED = 0.6
# Beside a covariate's common effect, a much smaller one by unit is mere misfit.
_MISFIT = 0.03
# For labels that run through the units, the least correlation that counts. With so few groups in
# a unit, a small one is a covariate's effect that differs by unit.
_LEAST_CORRELATION = 0.002
_FEW_GROUPS, _LEAST_WITH_FEW = 2.5, 0.1
# A coarser grouping must keep this share of the cases with the rest of their cluster.
_WHOLE = 0.8


@dataclass(frozen=True)
class CaseResiduals:
    """Rows of some units. Each stands for `copies` cases with this weighted residual and weight.

    Of each unit the share `rates` was drawn. `clusters` numbers those that are allowed for.
    `outcomes` has one column, and a second for a time to an event.
    """

    units: Ints
    scores: Floats
    weights: Floats
    copies: Floats
    outcomes: Floats
    rates: Floats
    clusters: Ints | None = None


class Intraclass(NamedTuple):
    """`size` is that of the typical case's group, and `correlation` is within such groups."""

    score: float
    p_value: float
    design_effect: float
    correlation: float
    size: float


class _Cells(NamedTuple):
    """The combinations of unit and label that occur."""

    of_rows: Ints
    units: Ints
    labels: Ints

    def sums(self, values: Floats | None) -> Floats:
        return np.bincount(self.of_rows, values, len(self.units))


def joint_codes(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Each row's combination, and each combination's two parts."""
    base = int(second.max()) + 1
    codes, pairs = pd.factorize(first.astype(np.int64) * base + second)
    return codes, *np.divmod(pairs, base)


def skewed_tail(score: float, skewness: float) -> float:
    """Returns the chance of a larger score, from a chi-square with this skewness."""
    df = 8 / max(skewness, 1e-3) ** 2
    return float(scipy.special.chdtrc(df, max(df + score * np.sqrt(2 * df), 0)))


def intraclass(cases: CaseResiduals, labels: Ints) -> Intraclass | None:
    """None if the labels make no groups worth testing. They count from 0."""
    cells = _Cells(*joint_codes(cases.units, labels))
    rows = cells.sums(None)
    if (len(labels) - len(rows)) < max(5, 0.02 * len(labels)) or len(rows) < len(cases.rates) + 2:
        return None
    totals = cells.sums(cases.weights * cases.copies)
    leverage = totals / np.bincount(cells.units, totals)[cells.units]
    scores, common = cases.scores, 0.0
    if is_crossed := _is_crossed(cells, rows):
        figures = *cases.outcomes.T, scores / cases.weights
        if max(_foretold(cases, cells, values) for values in figures) > _DERIVED:
            return None
        fitted = _additive_fit(cells, cells.sums(scores * cases.copies), totals)
        scores = scores - cases.weights * fitted[cells.of_rows]
        common = float(np.average(fitted**2, weights=totals))
        leverage += (1 - leverage) * totals / np.bincount(cells.labels, totals)[cells.labels]

    # The independent pieces of each cell: its cases, or its parts of clusters.
    weights, copies, owner = cases.weights, cases.copies, cells.of_rows
    if cases.clusters is not None:
        piece, owner, cluster = joint_codes(cells.of_rows, cases.clusters)
        if np.mean(np.bincount(cluster)[cases.clusters] == 1) < _WHOLE:
            return None
        scores, weights = (np.bincount(piece, x * copies) for x in (scores, weights))
        copies = np.ones(len(owner))

    def sums(values: Floats) -> Floats:
        return np.bincount(owner, values * copies, len(rows))

    free, shares = np.maximum(1 - leverage, 0), weights / totals[owner]
    variances = scores**2 / totals[owner] / np.maximum(1 - leverage[owner] * shares, 1e-9)
    first, second, third = sums(variances), sums(variances**2), sums(variances**3)
    others = totals * np.maximum(1 - sums(shares**2), 0)
    statistic = np.sum((sums(scores) ** 2 / totals - free * first) * (others > 1e-9 * totals))
    noise = 2 * free @ np.maximum(first**2 - second, 0)
    if free @ (others > 1e-9 * totals) < 1.5 or noise <= 1e-9 * (free @ first) ** 2 / len(rows):
        return None
    skewness = 8 * free @ (first**3 - 3 * first * second + 2 * third) / noise**1.5
    score = statistic / np.sqrt(noise)
    p_value = skewed_tail(score, skewness)

    between = max(statistic / (free @ others), 0)
    plain = first @ totals / totals.sum()  # the variance of a sum, for each unit of weight
    pairs = np.bincount(cells.units, others * totals) / np.bincount(cells.units, totals)
    design_effect = 1 + between / plain * np.mean(pairs / cases.rates)
    sizes = cells.sums(cases.copies)
    correlation = min(between / plain * totals.sum() / sizes.sum(), 1)
    groups = sizes.sum() / np.sum(sizes**2 / np.bincount(cells.units, sizes)[cells.units])
    least = _LEAST_WITH_FEW if groups < _FEW_GROUPS else _LEAST_CORRELATION
    if is_crossed and (between < _MISFIT * common or correlation < least):
        design_effect = 1
    size = np.average(sizes / cases.rates[cells.units], weights=sizes)
    return Intraclass(*map(float, (score, p_value, design_effect, correlation, size)))


def _is_crossed(cells: _Cells, rows: Floats) -> bool:
    """Whether the labels run through the units, as periods do, rather than each lying in one."""

    def pairs(counts: Floats) -> float:
        return float(counts @ (counts - 1.0))

    by_chance = pairs(np.bincount(cells.units, rows)) / pairs(rows.sum(keepdims=True))
    return pairs(rows) / pairs(np.bincount(cells.labels, rows)) < (1 + by_chance) / 2


def _foretold(cases: CaseResiduals, cells: _Cells, values: Floats) -> float:
    """The correlation of the values of cases that share a label, but not a unit."""
    weights = cases.weights * cases.copies
    values = values - np.average(values, weights=weights)
    totals, sums, squares = (cells.sums(weights * values**power) for power in range(3))
    elsewhere = [np.bincount(cells.labels, x)[cells.labels] - x for x in (sums, totals)]
    return float(sums @ elsewhere[0]) / max(float(squares @ elsewhere[1]), 1e-300)


def _additive_fit(cells: _Cells, sums: Floats, totals: Floats) -> Floats:
    """The cells' means, as an effect of the unit plus one of the label."""
    root, count = np.sqrt(totals), len(totals)
    parts = []
    for codes in (cells.units, cells.labels):
        scaled = root / np.sqrt(np.bincount(codes, totals))[codes]
        parts.append(scipy.sparse.csr_array((scaled, codes, np.arange(count + 1))))
    design = scipy.sparse.hstack(parts, format="csr")
    solution = scipy.sparse.linalg.lsqr(design, sums / root, atol=1e-12, btol=1e-12, iter_lim=200)
    return design @ solution[0] / root
