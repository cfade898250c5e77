"""The second stage: Breslow's baseline for an average unit, and the events that it expects.

At an event time with D events the hazard is D / sum(m r), over the rows at risk, where r is a
row's relative risk and m its unit's multiple (see `frailty`). A unit's expected events are the sum
of its rows' r times the hazard while they were at risk. An average unit is one for which the
expected events of all units sum to the observed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from adjformula.case_level.families.cox.frailty import Frailty, fit_frailty
from adjformula.case_level.families.cox.likelihood import FARTHEST
from adjformula.case_level.families.cox.risk_sets import RiskSets
from adjformula.case_level.families.cox.slopes import SlopeFit
from adjformula.numerics.arrays import Floats, Ints

# The baseline's error is followed over this many stretches of time, with equal numbers of events.
_STRETCHES = 48
# A direction of that error is dropped if it adds less than this share to every unit's variance.
_SLIGHT = 0.01


@dataclass(frozen=True)
class Baseline:
    """`sets` has one stratum. `risks` are the rows', weighted. `effects` are the units' design
    effects, for the `frailty`; without one, the units count as alike."""

    fit: SlopeFit
    sets: RiskSets
    risks: Floats
    effects: Floats | None = None
    frailty: Frailty | None = None

    @classmethod
    def pooled(cls, fit: SlopeFit) -> Self:
        block = fit.block
        sets = RiskSets.of(fit.clock, np.zeros_like(block.codes), block.outcome > 0, fit.can_fail)
        return cls(fit, sets, block.weighted(relative_risks(fit)))

    def allowing_for_units(self, effects: Floats | None) -> Self:
        events, sets, entries = self.fit.problem.census.outcomes, self.sets, self._entries
        failing = (self.fit.members * self.risks) @ sets.events

        def expect(multiples: Floats) -> Floats:
            totals = np.maximum(np.cumsum((multiples @ entries)[::-1])[::-1], multiples @ failing)
            return np.maximum(entries @ np.cumsum(self.events / totals), 0)

        frailty = fit_frailty(events, expect, np.ones(len(events)) if effects is None else effects)
        return replace(self, effects=effects, frailty=frailty)

    def with_risks(self, risks: Floats) -> Self:
        """Returns the baseline that these weighted risks would have given."""
        fit, block, sets = self.fit, self.fit.block, self.sets
        if not fit.can_fail.all():
            sets = sets.of(fit.clock, np.zeros_like(block.codes), block.outcome > 0, risks > 0)
        return replace(self, sets=sets, risks=risks).allowing_for_units(self.effects)

    @property
    def _entries(self) -> Any:
        """Units by event times, sparse: the risks that leave, less those that enter."""
        return (self.fit.members * self.risks).tocsr() @ self.sets.spans

    @cached_property
    def own_risks(self) -> Floats:
        if self.frailty is None:
            return self.risks
        return self.risks * self.frailty.multiples[self.fit.block.codes]

    @cached_property
    def events(self) -> Floats:
        """At each event time."""
        return self.sets.failing(self.fit.point.likelihood.weights)

    @cached_property
    def totals(self) -> Floats:
        return np.maximum(self.sets.at_risk(self.own_risks), self.sets.failing(self.own_risks))

    @property
    def hazards(self) -> Floats:
        return self.events / self.totals

    def accumulated(self, by: Floats | float) -> Floats:
        """Each row's expected events, weighted, with each event time's multiplied by this."""
        return self.risks * self.sets.while_at_risk(self.hazards * by)

    @cached_property
    def by_row(self) -> Floats:
        return np.maximum(self.accumulated(1.0), 0)

    @cached_property
    def expected(self) -> Floats:
        """For each unit."""
        return self.fit.members @ self.by_row

    @property
    def has_overlap(self) -> bool:
        """Whether any event finds cases of another unit at risk."""
        fit, own = self.fit, self.fit.point.likelihood.sets
        ones = np.ones(len(fit.block))
        everyone = self.sets.at_risk(ones)[np.searchsorted(self.sets.ranks, own.ranks)]
        return bool((everyone > own.at_risk(ones)).any())

    @property
    def eras(self) -> Ints:
        """For each unit, the number of its group. No event finds two groups at risk."""
        clock, codes, units = self.fit.clock, self.fit.block.codes, len(self.expected)
        if clock.start[0] < 0:  # all are at risk from the beginning
            return np.zeros(units, np.intp)
        passed = np.searchsorted(self.sets.ranks, np.arange(len(clock.times)), "right")
        begins, ends, count = passed[clock.start], passed[clock.stop], len(self.sets) + 1
        is_seen = ends > begins
        begins, ends, codes = begins[is_seen], ends[is_seen], codes[is_seen]
        # Rows that are at risk at an event time and at the next one tie the two together.
        ties = np.cumsum(np.bincount(begins, None, count) - np.bincount(ends - 1, None, count))
        runs = units + np.append(0, np.cumsum(ties == 0))[begins]
        size = int(runs.max()) + 1
        links = scipy.sparse.coo_array((np.ones(len(runs)), (codes, runs)), (size, size))
        return scipy.sparse.csgraph.connected_components(links, directed=False)[1][:units]

    @property
    def stopping(self) -> float:
        """The mean hazard that a case has met by its event, which is 1 if nobody is censored."""
        strata, so_far = self.fit.clock.strata_at(self.sets.ranks), np.cumsum(self.hazards)
        so_far -= (so_far - self.hazards)[np.searchsorted(strata, strata)]
        met = self.sets.failing(self.own_risks) @ so_far
        return min(float(met / self.events.sum()), 1.0)

    def gradients(self) -> Floats:
        """Units by columns: of the log expected events, with the baseline's own response."""
        fit, sets = self.fit, self.sets
        columns = fit.point.likelihood.matrix + fit.centres[fit.block.codes]
        means = sets.at_risk(self.own_risks, columns)
        means *= (self.hazards / self.totals)[:, None]
        sums = (fit.members * self.by_row) @ columns
        sums -= (fit.members * self.risks) @ sets.spans @ sets.running(means)
        direct = sums / np.where(self.expected > 0, self.expected, np.inf)[:, None]
        if self.frailty is None or not self.frailty.reliabilities.any():
            return direct
        # The multiples respond to the expected events, and the baseline to the multiples.
        pull = self._profiles.T @ (self._own_events[:, None] * direct)
        moved = direct + self._centred_profiles @ (self._root.T @ (self._root @ pull))
        return moved - self.expected @ moved / self.expected.sum()

    def loadings(self) -> Floats:
        """Directions by units: the error that the baseline's shape gives the log ratios.

        With s a unit's shares of its expected events in the stretches of time, and V the
        covariance of their log hazards, it adds R (s - mean s)' V (s - mean s) to its variance,
        for a reliability R. That is the partial likelihood's own term at R = 1, and errs on the
        safe side below. It matters where units are at risk at different times.
        """
        if self.frailty is None or not self.frailty.reliabilities.any():
            return np.zeros((0, len(self.expected)))
        effects = np.ones(len(self.expected)) if self.effects is None else self.effects
        loadings = self._root @ self._centred_profiles.T
        loadings *= np.sqrt(self.frailty.reliabilities * np.average(effects, weights=self.expected))
        precision = np.sqrt(self.expected * self.frailty.multiples / effects)
        axes = np.linalg.eigh((loadings * precision) @ (loadings * precision).T).eigenvectors
        loadings = axes.T @ loadings
        loadings = loadings[((loadings * precision) ** 2).max(axis=1) > _SLIGHT]
        return loadings * np.sign(loadings @ np.arange(1, len(effects) + 1))[:, None]

    @cached_property
    def _profiles(self) -> Floats:
        """Units by stretches of time: the shares of their expected events."""
        passed = np.cumsum(self.events) - self.events / 2
        places = passed * _STRETCHES // self.events.sum() + self.fit.clock.strata_at(
            self.sets.ranks
        )
        stretches = np.unique(places, return_inverse=True)[1]
        entries, cumulative = self._entries.tocoo(), np.cumsum(self.hazards)
        shape = len(self.expected), stretches[-1] + 1
        cells = entries.row.astype(np.int64) * shape[1] + stretches[entries.col]
        leaving, spent = (
            np.bincount(cells, values, shape[0] * shape[1]).reshape(shape)
            for values in (entries.data, entries.data * cumulative[entries.col])
        )
        staying = leaving.sum(axis=1, keepdims=True) - leaving.cumsum(axis=1)
        so_far = spent.cumsum(axis=1) + staying * np.bincount(stretches, self.hazards).cumsum()
        table = np.maximum(np.diff(so_far, axis=1, prepend=0), 0) * (self.expected > 0)[:, None]
        return table / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)

    @property
    def _centred_profiles(self) -> Floats:
        return self._profiles - self.expected @ self._profiles / self.expected.sum()

    @property
    def _own_events(self) -> Floats:
        """The part of each unit's fitted events that goes to estimate its own multiple."""
        assert self.frailty is not None
        return self.expected * self.frailty.multiples * self.frailty.reliabilities

    @cached_property
    def _root(self) -> Floats:
        """W, with W'W the covariance of the stretches' log hazards, for independent cases."""
        assert self.frailty is not None
        profiles = self._profiles
        events = (self.expected * self.frailty.multiples) @ profiles
        scales = 1 / np.sqrt(np.maximum(events, 1e-12 * events.sum()))
        scaled = profiles * scales
        taken, axes = np.linalg.eigh((scaled.T * self._own_events) @ scaled)
        return axes.T * scales / np.sqrt(np.maximum(1 - taken, 1e-12))[:, None]


def risk_origin(fit: SlopeFit) -> float:
    """A typical log risk, which no outlier moves."""
    fit = fit.whole or fit
    return float(np.median(fit.log_risks[fit.block.outcome > 0]))


def relative_risks(fit: SlopeFit) -> Floats:
    return np.exp(np.clip(fit.log_risks - risk_origin(fit), -FARTHEST, FARTHEST)) * fit.can_fail
