"""Adjusted survival: a unit's own baseline hazard, met by the whole case mix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from adjformula.case_level.families.cox.baseline import Baseline, risk_origin
from adjformula.case_level.families.cox.slopes import SlopeFit
from adjformula.case_level.families.protocol import Curves
from adjformula.inference.events.dispersion import Dispersion
from adjformula.inference.events.rate_curve import grid_nodes, spread_risks
from adjformula.numerics.arrays import Bools, Floats, Ints, row_blocks, row_dots
from adjformula.numerics.links import Logit

_MOST_TIMES = 400


@dataclass(frozen=True)
class _CaseMix:
    """On a grid of log risks: the share of the cases at each node, and their columns' sums."""

    nodes: Floats
    masses: Floats
    columns: Floats

    @classmethod
    def of(cls, fit: SlopeFit, weights: Floats) -> "_CaseMix":
        origin = risk_origin(fit)
        spread = spread_risks(Logit(), fit.log_risks - origin, weights / weights.sum()).tocsr()
        used = np.flatnonzero(np.diff(spread.indptr))
        nodes, spread = grid_nodes(Logit(), origin)[used], spread[used]
        return cls(nodes, spread.sum(axis=1), fit.column_sums(spread))

    def _hazards(self, logs: Floats) -> Floats:
        return np.exp(np.minimum(logs[:, None] + self.nodes, 10))

    def survival(self, logs: Floats) -> Floats:
        """At these log cumulative hazards for a risk of 1."""
        distinct, which = np.unique(logs, return_inverse=True)
        parts = row_blocks(len(distinct), len(self.nodes))
        lost = [-np.expm1(-self._hazards(distinct[rows])) @ self.masses for rows in parts]
        return np.clip(1 - np.concatenate(lost), 0, 1)[which].reshape(logs.shape)

    def deciding_means(self, logs: Floats) -> Floats:
        """The columns' means, with each case weighted by how much its chance hangs on its risk."""
        result = np.empty((len(logs), self.columns.shape[1]))
        for rows in row_blocks(len(logs), len(self.nodes)):
            hazards = self._hazards(logs[rows])
            slopes = hazards * np.exp(-hazards)
            result[rows] = slopes @ self.columns / np.maximum(slopes @ self.masses, 1e-300)[:, None]
        return result


def entry_weights(fit: SlopeFit) -> Floats:
    """Each row's part in the case mix."""
    return fit.block.weighted(1.0 * _entries(fit))


def _entries(fit: SlopeFit) -> Bools:
    """The rows with which cases enter. A row that starts where another of its cluster stops
    continues it. Without clusters, that is plain only if every later row can be so explained."""
    block, clock = fit.block, fit.clock
    is_later = clock.start > clock.start.min()
    groups = block.codes if block.clusters is None else block.clusters
    starts, stops = clock.keys(groups, clock.start)[is_later], clock.keys(groups, clock.stop)
    if not is_later.any():
        return ~is_later
    keys, which = np.unique(np.append(starts, stops), return_inverse=True)
    entering = np.bincount(which[: len(starts)], block.copies[is_later], len(keys))
    leaving = np.bincount(which[len(starts) :], block.copies, len(keys))
    if block.clusters is None:
        return ~is_later | (entering > leaving).any()
    is_later[is_later] = leaving[which[: len(starts)]] > 0
    return ~is_later


@dataclass(frozen=True)
class AdjustedSurvival:
    """`weights` are the rows' in the case mix, if they are not their `entry_weights`."""

    baseline: Baseline
    dispersion: Dispersion
    curvature: float
    weights: Floats | None = None

    @property
    def _fit(self) -> SlopeFit:
        return self.baseline.fit

    @property
    def log_likelihood(self) -> float:
        return self._fit.point.value

    def expected_events(self) -> tuple[Ints | range, Floats, Floats]:
        block = self._fit.block
        return block.positions, block.outcome, self._fit.point.expected()

    @cached_property
    def _mix(self) -> _CaseMix:
        weights = entry_weights(self._fit) if self.weights is None else self.weights
        return _CaseMix.of(self._fit, weights)

    @cached_property
    def _follow_up(self) -> tuple[Floats, Floats]:
        """When each unit's begins and ends."""
        block, clock, units = self._fit.block, self._fit.clock, len(self._fit.centres)
        assert block.times is not None
        begins, ends = np.full(units, np.inf), np.zeros(units)
        np.minimum.at(begins, block.codes, np.maximum(block.times[:, 0], 0))
        np.maximum.at(ends, block.codes, block.times[:, -1])
        return begins - clock.slack, ends + clock.slack

    def _rank(self, times: Floats | float) -> Ints:
        """Of the last of the clock's times that is not later."""
        clock = self._fit.clock
        return np.asarray(np.searchsorted(clock.times, times + clock.slack, "right") - 1)

    def curves(self, units: Ints) -> Curves:
        return self.curves_at(units, self.times_to_draw(units))

    def times_to_draw(self, units: Ints) -> Floats:
        clock, ends = self._fit.plain_clock, self._follow_up[1]
        times = np.unique(self._fit.clock.times[self.baseline.sets.ranks])
        if len(times) > _MOST_TIMES:
            by_events = np.quantile(times, np.linspace(0, 1, _MOST_TIMES // 2), method="nearest")
            times = np.append(by_events, np.linspace(times[0], times[-1], _MOST_TIMES // 2))
        first = clock.times[0] if clock.start[0] >= 0 else 0.0
        last = ends[units] - clock.slack if len(units) <= _MOST_TIMES // 4 else times[:0]
        return np.unique(np.concatenate([[first], times, last, clock.times[-1:]]))

    def curves_at(self, units: Ints, times: Floats) -> Curves:
        fit, pooled, (begins, ends) = self._fit, self.baseline, self._follow_up
        sets, clock = fit.point.likelihood.sets, fit.clock
        ranks, event_times = self._rank(times), clock.keys(sets.strata, sets.ranks)
        passed = np.searchsorted(event_times, clock.keys(units[None], ranks[:, None]), "right")
        own = np.append(0, sets.running(fit.point.hazards))[passed] * (passed > sets.first[units])
        common = np.append(0, np.cumsum(pooled.hazards))
        common = common[np.searchsorted(pooled.sets.ranks, ranks, "right")]
        is_followed = (begins[units] <= times[:, None]) & (times[:, None] <= ends[units])
        return Curves(
            times,
            np.where(is_followed, self._mix.survival(_log(own) - fit.unit_shifts[units]), np.nan),
            self._mix.survival(_log(common) - risk_origin(fit)),
        )

    def at(
        self, time: float, alpha: float, with_slopes: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        fit, (begins, ends) = self._fit, self._follow_up
        point, sets, units = fit.point, fit.point.likelihood.sets, len(begins)
        is_past = sets.ranks <= self._rank(time)
        steps = point.hazards * is_past
        hazards = np.bincount(sets.strata, steps, units) * 1.0
        shares = steps / np.where(hazards > 0, hazards, 1)[sets.strata]
        logs = _log(hazards) - fit.unit_shifts

        # All on the scale of the hazard so far or, without one, of the step that is to come.
        next_step, next_means = self._next_event(time)
        origin = np.where(hazards > 0, logs, next_step)
        effect = self.dispersion.design_effect(
            np.maximum(np.bincount(sets.strata, point.likelihood.events * is_past, units), 1)
        )
        variance = effect * np.bincount(sets.strata, shares**2 * point.hazard_variances, units)
        step = np.maximum(effect * np.exp(np.minimum(next_step - origin, 50)), variance)
        score = -scipy.special.stdtrit(self.dispersion.df, alpha / 2)
        down, up = _mid_p_limits(1.0 * (hazards > 0), variance, step, scipy.special.ndtr(-score))

        past = scipy.sparse.csr_array(
            (shares, np.arange(len(sets)), sets.first), (units, len(sets))
        )
        means = np.where(
            hazards[:, None] > 0, past @ point.hazard_means() + fit.centres, next_means
        )
        loadings = (self._mix.deciding_means(origin) - means) @ fit.root.T
        score = -scipy.special.ndtri(alpha / 2)
        shared = score * np.sqrt(row_dots(loadings, loadings)) + self.curvature * score**2 / 2
        shared *= with_slopes
        own = np.where(hazards > 0, np.maximum(_log(up), 0), score)
        highest = origin + _log(up) + np.hypot(own, shared) - own
        lowest = origin - np.hypot(np.minimum(_log(down), 0), shared)
        is_followed = (begins <= time) & (time <= ends)
        table = np.where(is_followed, self._mix.survival(np.array([logs, highest, lowest])), np.nan)
        return table[0], np.minimum(table[1], table[0]), np.maximum(table[2], table[0])

    def _next_event(self, time: float) -> tuple[Floats, Floats]:
        """The log of the step that one more event would add to each unit's hazard, and the mean
        columns of those at risk of it. In a gap in a unit's follow-up, the last ones stand in."""
        fit, block, clock = self._fit, self._fit.block, self._fit.clock
        rank = np.searchsorted(clock.times, time - clock.slack)
        earliest = np.full(len(fit.centres), len(clock.times))
        np.minimum.at(earliest, block.codes, clock.start)
        entered = clock.start < np.maximum(rank, earliest + 1)[block.codes]
        latest = np.full(len(fit.centres), -1)
        np.maximum.at(latest, block.codes, np.where(entered, clock.stop, -1))
        at_risk = entered & (clock.stop >= np.minimum(latest, rank)[block.codes])
        logs = np.where(at_risk, fit.log_risks, -np.inf)
        top = np.full(len(fit.centres), risk_origin(fit) - 300)
        np.maximum.at(top, block.codes, logs)
        risks = fit.members * block.weighted(np.exp(logs - top[block.codes]))
        totals = np.maximum(risks.sum(axis=1), 1e-100)
        return -top - np.log(totals), fit.column_sums(risks) / totals[:, None]


def _mid_p_limits(
    total: Floats, variance: Floats, step: Floats, tail: Floats | float
) -> tuple[Floats, Floats]:
    """For a weighted sum of counts: quantiles of an even mixture of two gammas, one with the
    sum's mean and variance and one with a further `step`. With equal steps they are the mid-p
    limits of a Poisson count."""
    means, variances = np.array([total, total + step]), np.array([variance, variance + step**2])
    is_zero = means == 0
    rates = np.where(is_zero, 1, means / np.maximum(variances, 1e-300))[:, None]
    shapes = np.where(is_zero, 1e-300, means * rates[:, 0])[:, None]
    targets = np.array([tail, 1 - tail]).reshape(2, -1)
    low = np.full((2, len(total)), -40.0)
    high = low + 40 + np.log(means[1] + 50 * np.sqrt(variances[1]))
    for _ in range(45):
        middle = (low + high) / 2
        is_low = scipy.special.gammainc(shapes, rates * np.exp(middle)).mean(axis=0) < targets
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return np.exp(low[0]) * (total > 0), np.exp(high[1])


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)
