"""Rank intervals: how many units of its set are surely below each unit, and surely above it."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from adjformula.inference.contrasts import Contrasts, FromAverage, Grid, Pairs
from adjformula.inference.draws import BootstrapDraws
from adjformula.inference.joint import Joint, critical_draw
from adjformula.inference.many_ranks import ManyRanks
from adjformula.inference.maxima import Scorer
from adjformula.inference.pair_search import PairSearch
from adjformula.numerics.arrays import Bools, Floats, Ints, row_blocks
from adjformula.numerics.parallel import parallel_map

# Comparisons spent on per-unit rank intervals, which cannot be pruned.
_MARGINAL_BUDGET = 200_000_000
# In a larger set than this, a bound takes the place of draws and pairs. It is as good as exact for
# independent errors, and so comes sooner for them.
MOST_COMPARED, _MOST_IF_CORRELATED = 2000, 20_000


@dataclass(frozen=True)
class Ranking:
    estimates: Floats
    shown: Bools
    joint: Joint
    _critical: dict[float, float] = field(default_factory=dict, init=False, repr=False)
    _bounds: dict[float, ManyRanks] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def rivals(self) -> Ints:
        """For each unit, how many others it is ranked with."""
        sets = self.joint.sets
        return (np.bincount(sets, self.shown).astype(np.intp)[sets] - 1) * self.shown

    @cached_property
    def _order(self) -> Ints:
        """The units that have rivals, by set and then from the lowest estimate up."""
        order = np.lexsort((self.estimates, self.joint.sets))
        return order[self.rivals[order] > 0]

    def counts(self, units: Ints, alpha: float, simultaneous: bool) -> Ints:
        """Below and above, by `units`."""
        counts, ranked = np.zeros((2, len(self.estimates)), np.intp), units[self.rivals[units] > 0]
        if not len(ranked):
            return counts[:, units]
        if simultaneous and self._are_many:
            counts[:, ranked] = self._count_many(ranked, alpha)
        elif self._are_many:  # what holds for all units at once holds for each
            marginal = self._count_some(ranked, self._marginal(ranked, alpha))
            counts[:, ranked] = np.maximum(marginal, self._count_many(ranked, alpha))
        elif simultaneous and 2 * len(ranked) > len(self._order):
            counts[:, self._order] = self._count_all(self._step_down(alpha))
        else:
            critical: Any = self._step_down(alpha)
            if not simultaneous:
                critical = np.minimum(critical, self._marginal(ranked, alpha))
            counts[:, ranked] = self._count_some(ranked, critical)
        return counts[:, units]

    @cached_property
    def _from_average(self) -> Contrasts:
        precision, sets = 1 / self.joint.model.own, self.joint.sets
        precision = np.minimum(precision, 100 * np.median(precision))
        shares = precision / np.bincount(sets, precision)[sets]
        return FromAverage(shares, sets).only(self.rivals > 0)

    @cached_property
    def _are_many(self) -> bool:
        largest, joint = self.rivals.max() + 1, self.joint
        if largest <= MOST_COMPARED or isinstance(joint.draws, BootstrapDraws):
            return False
        return largest > _MOST_IF_CORRELATED or joint.model.is_nearly_independent(
            self._from_average
        )

    def _count_many(self, units: Ints, alpha: float) -> Ints:
        ranked = np.flatnonzero(self.rivals)
        if alpha not in self._bounds:
            data = self.estimates[ranked], self.joint.sets[ranked], self.joint.model
            self._bounds[alpha] = ManyRanks.of(*data, self._from_average, alpha)
        return self._bounds[alpha].counts(np.searchsorted(ranked, units))

    def _decided(self, score: Any, pairs: Pairs) -> tuple[Bools, Bools]:
        difference = pairs.apply(self.estimates)
        down, up = self.joint.model.spread(pairs).margins(score)
        return difference > down, difference < -up

    def _count_some(self, units: Ints, critical: Any) -> Ints:
        sets, others = self.joint.sets, self._order

        def count(rows: slice) -> Ints:
            score = critical[rows, None] if np.ndim(critical) else critical
            decided = self._decided(score, Grid(units[rows], others))
            return np.sum((sets[units[rows], None] == sets[others]) & np.array(decided), axis=-1)

        return np.hstack(parallel_map(count, row_blocks(len(units), len(others)), "Rank intervals"))

    def _count_all(self, critical: float) -> Ints:
        """Each pair once, from its higher unit."""
        order, sets = self._order, self.joint.sets[self._order]
        starts = np.searchsorted(sets, sets)

        def count(pieces: list[slice]) -> Ints:
            counts = np.zeros((2, len(order)), np.intp)
            for rows in pieces:
                lower = slice(starts[rows.start], rows.stop)
                above = self._decided(critical, Grid(order[rows], order[lower]))[0]
                if starts[rows.stop - 1] != lower.start:
                    above &= sets[rows, None] == sets[lower]
                counts[0, rows] += above.sum(axis=1, dtype=np.int32)
                counts[1, lower] += above.sum(axis=0, dtype=np.int32)
            return counts

        pieces = row_blocks(len(order), max(self.rivals.max(), 2**9))
        shares = [pieces[start::32] for start in range(min(32, len(pieces)))]
        return np.sum(parallel_map(count, shares, "Rank intervals"), axis=0)

    def _step_down(self, alpha: float) -> float:
        if alpha not in self._critical:
            self._critical[alpha] = self._stepped_down(alpha)
        return self._critical[alpha]

    def _stepped_down(self, alpha: float) -> float:
        """Romano and Wolf's step-down over the one-sided claims "i is above j".

        A claim once made leaves the family, so the maxima shrink. Only the largest are worked
        out again; the others stand as upper bounds, which is safe.
        """
        joint, units = self.joint.for_ranks(alpha), np.flatnonzero(self.shown)
        search = PairSearch.of(joint.model, units, joint.sets)
        family = joint.all_pairs(units, search)
        assert family.maxima is not None
        critical, maxima = joint.critical(family, alpha), family.maxima.copy()
        if not joint.reaches(alpha):
            return critical
        wanted = maxima >= critical_draw(maxima, min(2.5 * alpha, 1 - 1e-6))
        top = joint.gather(wanted)

        def reduced(score: float, draws: slice) -> Floats:
            return search.largest(top.take(draws), partial(self._decided, score))

        while True:
            pieces = parallel_map(partial(reduced, critical), row_blocks(*top.errors.shape))
            maxima[wanted] = np.concatenate(pieces)
            previous, critical = critical, min(critical, critical_draw(maxima, alpha))
            if not critical < previous * (1 - 1e-3):  # also where it is 0, infinite or NaN
                return float(critical)

    def _marginal(self, units: Ints, alpha: float) -> Floats:
        """For each unit, the critical score of its comparisons with all its rivals."""
        joint, ranked = self.joint, np.flatnonzero(self.rivals)
        count = max(_MARGINAL_BUDGET // len(self.estimates) ** 2, math.ceil(50 / alpha) - 1)
        batch = joint.gather(np.arange(joint.draws.count) < count)
        pieces = [batch.take(s) for s in row_blocks(*batch.errors.shape)]

        def critical(unit: int) -> float:
            others = ranked[(joint.sets[ranked] == joint.sets[unit]) & (ranked != unit)]
            scorer = Scorer(joint.normalised, Pairs(np.array([unit]), others, of_many=True))
            return critical_draw(np.concatenate([scorer.largest(part) for part in pieces]), alpha)

        return np.array(parallel_map(critical, units.tolist(), "Rank intervals"))
