"""The average unit's baseline hazard, constant within a few intervals of time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adjformula.numerics.arrays import Floats, Ints
from adjformula.risk_model.format.entries import Entry
from adjformula.risk_model.format.variables import Variable


def shares_at_risk(cuts: Floats, times: Floats) -> Iterator[Floats]:
    """Yields the share of each interval that each case was at risk for, from its start and stop.

    An interval of no length is a moment, at which events can fall: time 0.
    """
    start, stop = times[:, 0], times[:, -1]
    for low, high in pairwise(cuts):
        if low == high:
            yield 1.0 * ((start < low) & (low <= stop))
        else:
            yield np.maximum(np.minimum(stop, high) - np.maximum(start, low), 0) / (high - low)


@dataclass(frozen=True)
class Baseline:
    """For each stratum, the `hazards` that accrue between its `cuts`. `strata` names a variable."""

    strata: str | None
    cuts: tuple[Floats, ...]
    hazards: tuple[Floats, ...]

    @classmethod
    def read(cls, entry: Entry, variables: Mapping[str, Variable]) -> "Baseline":
        strata, count = None, 1
        if "strata" in entry.having("curves", optional=["strata"]):
            sizes = {name: len(v.levels) for name, v in variables.items() if v.levels is not None}
            count = sizes[strata := entry["strata"].choice(sizes)]
        curves = [curve.having("times", "hazards") for curve in entry["curves"].items(count)]
        cuts = tuple(curve["times"].ascending(2) for curve in curves)
        pairs = zip(curves, cuts, strict=True)
        return cls(strata, cuts, tuple(c["hazards"].numbers(len(t) - 1, above=0) for c, t in pairs))

    @property
    def size(self) -> int:
        return sum(map(len, self.hazards))

    @property
    def horizons(self) -> Floats:
        """For each stratum, the time after which the hazard is not known."""
        return np.array([cuts[-1] for cuts in self.cuts])

    def pieces(self, times: Floats, strata: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yields, interval by interval, the stratum's rows and the hazard that each meets there."""
        for stratum, (cuts, hazards) in enumerate(zip(self.cuts, self.hazards, strict=True)):
            rows = np.flatnonzero(strata == stratum)
            for hazard, shares in zip(hazards, shares_at_risk(cuts, times[rows]), strict=True):
                yield rows, hazard * shares

    def accrued(self, times: Floats, strata: Ints) -> Floats:
        """Returns the hazard that each case meets in all."""
        total = np.zeros(len(times))
        for rows, hazard in self.pieces(times, strata):
            total[rows] += hazard
        return total
