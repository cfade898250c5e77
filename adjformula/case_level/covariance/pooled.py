"""One model of the variances for all units: a part for each case, and one for each cluster."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from adjformula.case_level.cases.summaries import merge
from adjformula.case_level.covariance.linear_functions import Meat
from adjformula.case_level.covariance.residuals import PINNED, Fitted, Residuals, Totals, in_runs
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class Pooled:
    """A weighted sum of errors has the variance `case` * Q + `cluster` * W^2, where W is its
    weight and Q its variance for independent cases of variance 1."""

    case: float = 1.0
    cluster: float = 0.0
    df: float = np.inf

    def variance(self, totals: Totals) -> Floats:
        return self.case * totals.variance + self.cluster * totals.weight**2

    def meat(self, residuals: Residuals, ratios: Floats, has_slopes: bool = True) -> Meat:
        """With each unit's variances multiplied by its ratio."""
        return residuals.cases.summarise(
            "pooled scores", partial(in_runs, _meat, self, ratios, has_slopes, by_level=True)
        )


def _meat(pooled: Pooled, ratios: Floats, has_slopes: bool, fitted: Fitted) -> Meat:
    block, ratio = fitted.block, ratios[fitted.block.codes]
    case = pooled.case * (1 if block.sampling is None else block.sampling) * ratio
    cluster = pooled.cluster * block.root_weights**2 * ratio
    if block.clusters is None or not pooled.cluster:
        return Meat.of(fitted.fit, block, np.sqrt(case + cluster / block.copies), False, has_slopes)
    alone = Meat.of(fitted.fit, block, np.sqrt(case), False, has_slopes)
    return merge(alone, Meat.of(fitted.fit, block, np.sqrt(cluster), True, has_slopes))


def pool_variances(residuals: Residuals) -> Pooled:
    """By the method of moments. With clusters it is the analysis of variance. Without, each case
    is a cluster, which allows for variances that fall more slowly than its weight rises.

    A piece with the weighted residual r and the leverage h has E r^2 / W = (case Q / W +
    cluster W)(1 - h). With clusters, the sum of these and the cases' own sum of squares give the
    two equations (after Henderson, 1953). Without, the second weights each by W / (W + mean W),
    which is this project's own. A negative part is set to 0.
    """
    typical = residuals.fit.totals.sum() / residuals.census.clusters.sum()
    equations, powers = residuals.summarise_once(
        "pooled variances", partial(in_runs, _sums), typical
    )
    (squares, *overall), other = equations
    sizes = np.abs(equations[:, 1:]).prod(axis=1).sum() + abs(overall[0] * other[2])
    case = cluster = 0.0
    if abs(np.linalg.det(equations[:, 1:])) > 1e-3 * sizes and other[1] > 1e-6 * overall[0]:
        case, cluster = np.linalg.solve(equations[:, 1:], equations[:, 0])
    if cluster <= 0 or overall[1] <= PINNED * typical:
        case, cluster = squares / max(overall[0], PINNED), 0.0
    elif case < 0:
        case, cluster = 0.0, squares / overall[1]
    case = max(case, residuals.least_variance, 1e-9 * cluster * typical)
    mix = np.array([1, cluster / case])
    df = (powers[0] @ mix) ** 2 / max(mix @ powers[1:] @ mix, PINNED)
    return Pooled(float(case), float(cluster), float(df) if df >= 1 else max(residuals.df, 1))


def _sums(typical: float, fitted: Fitted) -> tuple[Floats, Floats]:
    """Two sums of squares with their expectations' coefficients, and sums for Satterthwaite."""
    block, totals = fitted.block, fitted.totals
    live = totals.weight > 0
    weight, free = np.where(live, totals.weight, 1), live * totals.copies * totals.free
    parts = np.array([totals.variance / weight, totals.weight])
    between = np.vstack([totals.copies * totals.residual**2 / weight, parts * free])
    if block.clusters is None:
        each = np.vstack([between[0], parts * (live * totals.copies * totals.kept)])
        equations = [between.sum(axis=1), each @ (totals.weight / (totals.weight + typical))]
    else:
        cases = (block.root_weights > 0) * (block.copies - fitted.leverage)
        df = cases.sum() if block.sampling is None else cases @ block.sampling
        overall = np.array([fitted.residuals @ fitted.residuals, df, between[2].sum()])
        between[2] *= _cluster_share(fitted)
        equations = [overall, overall - between.sum(axis=1)]
    return np.array(equations), np.vstack([parts @ free, (parts * free) @ parts.T])


def _cluster_share(fitted: Fitted) -> Floats | float:
    """How much of a cluster's own effect stays in its sum, beside what stays of its cases' errors.

    If further factors leave the share f of it free, and it spans n of their levels, that is about
    f + (1 - f) / n: the rest leaks into the contrasts within clusters. This is the project's own.
    """
    block, levels = fitted.block, fitted.fit.levels
    if block.clusters is None or not levels.finest:
        return 1.0
    totals, root = fitted.totals, block.root_weights
    finest = levels.spans[levels.finest]
    cells = block.to_clusters(root) @ levels.indicators(block, root)[:, finest]
    concentration = cells.power(2).sum(axis=1) / np.maximum(totals.weight**2, 1e-300)
    in_unit = 1 - totals.weight / np.maximum(fitted.fit.totals[totals.codes], 1e-300)
    free = np.minimum(totals.free / np.maximum(in_unit, PINNED), 1)
    return free + (1 - free) * concentration


class Spreads(NamedTuple):
    """Sums over each unit's independent pieces. v is a piece's variance under a pooled model."""

    squares: Floats  # of residuals over v
    free: Floats
    variance: Floats  # of v
    case_part: Floats  # of Q
    seen: Floats  # of v, where the residual is free to vary
    sandwich: Floats  # of squared residuals over their freedom: it estimates `seen`
    variance_squares: Floats
    diagonal: Floats
    overlap: Floats

    def times(self, scale: float) -> "Spreads":
        """Returns the sums under a pooled model whose variances are this many times as large."""
        return self._replace(
            squares=self.squares / scale,
            variance=self.variance * scale,
            seen=self.seen * scale,
            variance_squares=self.variance_squares * scale * scale,
            diagonal=self.diagonal * scale * scale,
            overlap=self.overlap * scale,
        )

    @property
    def ratios(self) -> Floats:
        """Each unit's variance over the pooled model's; 1 where its residuals say nothing.

        It is sum(r^2 / kept) / sum(v), whose numerator is the HC2 sandwich's (MacKinnon and White,
        1985) unless there are sampling weights."""
        return np.where(self.seen > 0, self.sandwich / np.where(self.seen > 0, self.seen, 1), 1)

    @property
    def df(self) -> Floats:
        """Of `ratios`: Bell and McCaffrey's, as far as a unit's own cases decide it. With a
        piece's share p of its unit's weight, it is (sum v)^2 over
        sum v^2 (1 - p^2 / (1 - h)^2) + (sum v p / (1 - h))^2."""
        df = self.seen**2 / np.maximum(self.diagonal + self.overlap**2, 1e-300)
        return np.where(self.seen > 0, np.minimum(df, self.free), 0)

    @property
    def pieces(self) -> Floats:
        """How many equal pieces would do as well: (sum v)^2 / sum v^2 (Kish, 1965)."""
        return np.maximum(self.variance**2 / np.maximum(self.variance_squares, 1e-300), 1)


def unit_spreads(residuals: Residuals, pooled: Pooled) -> Spreads:
    """Pooled models that differ only in their scale share a pass."""
    spreads = residuals.summarise_once("unit spreads", _spreads, pooled.cluster / pooled.case)
    return spreads.times(pooled.case)


def _spreads(cluster: float, fitted: Fitted) -> Spreads:
    work = partial(_spread_terms, Pooled(1, cluster))
    return Spreads(*fitted.sums_by_unit(work, len(Spreads._fields)))


def _spread_terms(pooled: Pooled, fitted: Fitted, totals: Totals) -> Spreads:
    weights = fitted.fit.totals[totals.codes]
    variance, squares = pooled.variance(totals), totals.residual**2
    live = (totals.free > PINNED) & (variance > 0)
    share = totals.weight / np.where(weights > 0, weights, 1)
    lost = pooled.cluster * totals.weight**2 * (1 - _cluster_share(fitted))
    kept, say = totals.kept * (1 - lost / np.where(variance > 0, variance, 1)), 1.0 * live
    if fitted.finest_sums is not None:
        # A heavy case is mostly fitted by its further levels, and has little say in its unit.
        say *= fitted.after_finest[0] ** 2
    inflation = say / np.where(live, totals.free, 1)
    return Spreads(
        squares / np.where(variance > 0, variance, 1),
        kept * (variance > 0),
        variance,
        totals.variance,
        variance * say,
        squares * say / np.where(live, kept, 1),
        variance**2,
        variance**2 * np.maximum(say**2 - (share * inflation) ** 2, 0),
        variance * share * inflation,
    )
