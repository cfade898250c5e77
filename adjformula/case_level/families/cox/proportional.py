"""Whether hazards are proportional: score tests for effects that drift as the events accumulate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from adjformula.case_level.families.cox.baseline import Baseline
from adjformula.numerics.arrays import Bools, Floats
from adjformula.numerics.checks import FALSE_ALARM_RATE, Check

CODE, UNITS = "non_proportional", "proportional units"
# Changes of a log hazard ratio over the follow-up: for a covariate's standard deviation, and the
# standard deviation of the units' changes.
_COVARIATE_DRIFT, _UNIT_DRIFT = 0.15, 0.2
_LEAST_EVENTS = 5
# A small unit's last event ends its time at risk, so its events seem late. In simulations its
# squared score is too large by up to this, over its number of events, if nobody is censored.
_ENDING = 2.5


@dataclass(frozen=True)
class Drifts:
    baseline: Baseline

    @cached_property
    def _progress(self) -> Floats:
        """At each pooled event time: one less the Kaplan-Meier curve just before it, as in R's
        cox.zph, scaled so that an even spread of the events would span 1."""
        fit, sets, block = self.baseline.fit, self.baseline.sets, self.baseline.fit.block
        clock, copies, times = fit.plain_clock, block.copies, fit.clock.times[sets.ranks]
        if fit.has_strata:
            sets = sets.of(clock, np.zeros_like(block.codes), block.outcome > 0, fit.can_fail)
        events = sets.failing(copies)
        lost = 1 - np.cumprod(np.append(1, 1 - events / sets.at_risk(copies))[:-1])
        lost -= np.average(lost, weights=events)
        lost /= max(np.sqrt(12 * np.average(lost**2, weights=events)), 1e-12)
        return lost[np.searchsorted(clock.times[sets.ranks], times)] if fit.has_strata else lost

    def checks(self) -> list[Check]:
        return [*self._covariates(), *self._units[0]]

    @property
    def drifting_units(self) -> Bools:
        return self._units[1]

    def _covariates(self) -> list[Check]:
        fit, point = self.baseline.fit, self.baseline.fit.point
        if not len(names := fit.problem.names):
            return []
        likelihood = point.likelihood
        by = self._progress[np.searchsorted(self.baseline.sets.ranks, likelihood.sets.ranks)]
        (score, cross), square = point.derivatives(by), point.derivatives(by**2)[1]
        explained = scipy.linalg.cho_solve(scipy.linalg.cho_factor(fit.information), cross)
        information = variance = np.diag(square) - (cross * explained).sum(axis=0)
        if not fit.is_independent:
            pieces = fit.piece_sums(point.score_residuals(by) - point.score_residuals() @ explained)
            variance = np.maximum((pieces**2).sum(axis=0), 1e-300)
        spread = np.sqrt(np.diag(fit.information) / likelihood.events.sum())
        level, checks = FALSE_ALARM_RATE / 2 / len(names), []
        for j in np.flatnonzero((information > 1e-9 * np.diag(fit.information))[: len(names)]):
            statistic, drift = score[j] ** 2 / variance[j], spread[j] * score[j] / information[j]
            figures = statistic, scipy.special.chdtrc(1, statistic), drift, _COVARIATE_DRIFT
            checks.append(Check(f"proportional {names[j]}", CODE, *figures, level, int(j)))
        return checks

    def _with_unit_effects(self) -> Baseline:
        """The baseline of the model in which each unit multiplies it, by proportional fitting."""
        baseline, codes = replace(self.baseline, frailty=None), self.baseline.fit.block.codes
        events = baseline.fit.problem.census.outcomes
        for _ in range(50):
            ratios = events / np.where(events > 0, baseline.expected, 1)
            baseline = replace(baseline, risks=baseline.risks * ratios[codes])
            if np.max(np.abs(ratios - 1) * np.sqrt(events)) < 0.01:
                break
        return baseline

    @cached_property
    def _units(self) -> tuple[list[Check], Bools]:
        """Do some units' events come early, and others' late, given how many they have?"""
        fit, block, by = self.baseline.fit, self.baseline.fit.block, self._progress
        baseline, members = self._with_unit_effects(), fit.members
        events, expected = block.weighted(block.outcome), np.maximum(baseline.expected, 1e-300)
        timed = baseline.accumulated(by)
        centres = members @ timed / expected
        information = members @ baseline.accumulated(by**2) - expected * centres**2
        parts = events * (baseline.sets.events @ by) - timed
        parts -= centres[block.codes] * (events - baseline.by_row)
        counts = members @ (block.outcome * block.copies)
        usable = (counts >= _LEAST_EVENTS) & (information > 1e-6 * expected)
        if usable.sum() < 2:
            return [], np.zeros(len(usable), bool)
        information = variance = np.where(usable, information, np.inf)
        if not fit.is_independent:
            rows = slice(None) if block.clusters is None else block.cluster_starts[:-1]
            squares = (block.to_clusters(np.ones(len(block))) @ parts) ** 2
            seen = np.bincount(block.codes[rows], squares, len(usable))
            pooled = seen[usable].sum() / information[usable].sum()
            variance = np.maximum(seen, information * (pooled if block.sampling is not None else 1))
            variance = np.maximum(variance, pooled * information)
        variance = variance * (1 + _ENDING * self.baseline.stopping / np.maximum(counts, 1))
        squares, df = (members @ parts) ** 2 / variance, int(usable.sum()) - 1
        statistic = float(squares.sum())
        drift = np.sqrt(
            max(statistic - df, 0) / (information[usable] ** 2 / variance[usable]).sum()
        )
        figures = statistic, scipy.special.chdtrc(df, statistic), drift, _UNIT_DRIFT
        stand_out = scipy.special.chdtrc(1, squares) < 0.05 / usable.sum()
        return [Check(UNITS, CODE, *figures, FALSE_ALARM_RATE / 2)], stand_out
