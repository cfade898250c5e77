"""Who is at risk when. An *event time* is a time at which a stratum has an event."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.numerics.arrays import Bools, Floats, Ints

# Times this close, relative to their mean, are tied. The first is that of R's coxph.
_TOLERANCES = np.sqrt(np.finfo(float).eps), 1e-13, 0.0


@dataclass(frozen=True)
class Clock:
    """The distinct `times`, and each row's start and stop among them. A start may be -1: none.

    With `strata`, which has each time's, the times run through one stratum after the other. So
    rows of two strata are never at risk together.
    """

    times: Floats
    start: Ints
    stop: Ints
    slack: float
    strata: Ints | None = None

    @classmethod
    def of(cls, times: Floats) -> "Clock":
        """From the rows' starts and stops, in the first column and the last."""
        has_start, times = bool(np.isfinite(times[0, 0])), times[:, [0, -1]]
        distinct, ranks = np.unique(times.T[1 - has_start :].ravel(), return_inverse=True)
        for tolerance in _TOLERANCES:  # the widest that leaves every row some time at risk
            slack = float(tolerance * distinct.mean())
            is_new = np.diff(distinct, prepend=-np.inf) > slack
            merged = (np.cumsum(is_new) - 1)[ranks].reshape(-1, len(times))
            start = merged[0] if has_start else np.full(len(times), -1)
            if (start < merged[-1]).all():
                break
        return cls(distinct[is_new], start, merged[-1], slack)

    def by_stratum(self, strata: Ints) -> "Clock":
        ends = self.keys(strata[None], np.array([self.start, self.stop]))
        keys, ranks = np.unique(ends, return_inverse=True)
        of_times, places = np.divmod(keys, len(self.times) + 1)
        start, stop = ranks.reshape(2, -1)
        return Clock(np.append(-np.inf, self.times)[places], start, stop, self.slack, of_times)

    def strata_at(self, ranks: Ints) -> Ints:
        return np.zeros_like(ranks) if self.strata is None else self.strata[ranks]

    @property
    def row_strata(self) -> Ints:
        return self.strata_at(self.stop)

    def keys(self, groups: Ints, ranks: Ints | int) -> Ints:
        """They sort by group, and then by time."""
        return groups.astype(np.int64) * (len(self.times) + 1) + (ranks + 1)


@dataclass(frozen=True)
class RiskSets:
    """Event times run by stratum, and then by time.

    first:  each stratum's first event time, and then the number of event times.
    ranks:  each event time's place among the clock's times.
    spans:  rows by event times, sparse: 1 at the last that a row is at risk, -1 before its first.
    events: rows by event times, sparse: 1 at a row's own event.
    """

    first: Ints
    ranks: Ints
    spans: Any
    events: Any

    @classmethod
    def of(
        cls, clock: Clock, strata: Ints, is_event: Bools, can_fail: Bools, count: int = 0
    ) -> "RiskSets":
        """`count` is the number of strata, if the last may have no rows."""
        stops, width = clock.keys(strata, clock.stop), len(clock.times) + 1
        event_times = np.unique(stops[is_event])
        first = np.searchsorted(
            event_times, np.arange(max(int(strata.max()) + 1, count) + 1) * width
        )
        low, high = first[strata], np.searchsorted(event_times, stops, "right")
        if clock.start[0] >= 0:
            low = np.searchsorted(event_times, clock.keys(strata, clock.start), "right")
        at_risk = (high > low) & can_fail

        def marks(chosen: Bools, after: Ints) -> Any:
            parts = np.ones(chosen.sum()), after[chosen] - 1, np.append(0, np.cumsum(chosen))
            return scipy.sparse.csr_array(parts, (len(strata), len(event_times)))

        spans = marks(at_risk, high) - marks(at_risk & (low > first[strata]), low)
        return cls(first, event_times % width - 1, spans, marks(is_event, high))

    def __len__(self) -> int:
        return len(self.ranks)

    @cached_property
    def strata(self) -> Ints:
        """Of each event time."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @cached_property
    def _runs(self) -> list[Ints]:
        """Strata by event times, for the strata of each length."""
        lengths = np.diff(self.first)
        return [
            self.first[:-1][lengths == length, None] + np.arange(length)
            for length in np.unique(lengths[lengths > 1])
        ]

    def running(self, values: Floats, step: int = 1) -> Floats:
        """Cumulative sums, in place. Each stratum starts afresh, and so loses no digits."""
        for run in self._runs:
            values[run[:, ::step]] = values[run[:, ::step]].cumsum(axis=1)
        return values

    def at_risk(self, weights: Floats, values: Floats | None = None) -> Floats:
        """For each event time, the sum of weight times value over the rows at risk."""
        return self.running(_sums(self.spans, weights, values), -1)

    def failing(self, weights: Floats, values: Floats | None = None) -> Floats:
        """The same over the rows with an event."""
        return _sums(self.events, weights, values)

    def while_at_risk(self, values: Floats) -> Floats:
        """For each row, the sum of the event times' values."""
        return self.spans @ self.running(values.copy())


def _sums(marks: Any, weights: Floats, values: Floats | None) -> Floats:
    if values is None:
        return marks.T @ weights
    data = marks.data * np.repeat(weights, np.diff(marks.indptr))
    return scipy.sparse.csr_array((data, marks.indices, marks.indptr), marks.shape).T @ values
