"""Rank intervals for thousands of units, without draws and without visiting the pairs.

Let a be the largest score by which any unit's estimate is too high, and b the largest by which any
is too low. With the chance 1 - alpha, a^2 + b^2 <= c^2. Unit i then lies above unit j whenever

    estimate_i - estimate_j > max over t of down_i(c cos t) + up_j(c sin t),

where down and up are a unit's margins at a score. Units with like margins share their largest, so
that each count is a search in a sorted list. This bound is the project's own.
"""

import heapq
from dataclasses import dataclass

import numpy as np
import scipy

from adjformula.inference.contrasts import Contrasts
from adjformula.inference.error_model import ErrorModel, single_score
from adjformula.numerics.arrays import Floats, Ints, blocks
from adjformula.numerics.parallel import parallel_map

_ANGLES = np.linspace(0, np.pi / 2, 17)
# Groups are split until there are so many, or until their margins differ by at most this share.
_MOST_GROUPS, _ALIKE = 128, 0.004
_ASKED_AT_ONCE = 2**14


def extremes_radius(units: int, alpha: float) -> float:
    """Returns c, for the largest and the smallest of so many independent normal scores."""
    grid = np.linspace(0, 40, 8001)
    masses = -np.diff(-np.expm1(units * scipy.special.log_ndtr(grid)))
    first = (grid[1:] + grid[:-1]) / 2

    def excess(radius: float) -> float:
        second = np.sqrt(np.maximum(radius**2 - first**2, 0))
        return float(masses @ -np.expm1(units * scipy.special.log_ndtr(second))) - alpha

    return float(scipy.optimize.brentq(excess, 1, 40, xtol=1e-6))


def _score_pairs(units: int, alpha: float, is_independent: bool) -> Floats:
    """Returns scores for a. Reversed they are those for b, and the pairs enclose both extremes."""
    if not is_independent:  # both may then be extreme at once, so each gets Bonferroni's
        return np.array([-scipy.special.ndtri(alpha / 2 / units)])
    # The corners of a polygon about the circle.
    return extremes_radius(units, alpha) / np.cos(_ANGLES[1] / 2) * np.sin(_ANGLES)


def _like_groups(logs: Floats) -> list[Ints]:
    """Halves the range of the group whose number times its range is largest, again and again."""

    def entry(own: Floats, members: Ints) -> tuple[float, int, int, Floats, Ints]:
        ranges = np.ptp(own, axis=1)
        need = len(members) * ranges.max() * (ranges.max() > _ALIKE)
        return -need, int(members[0]), int(ranges.argmax()), own, members

    heap = [entry(logs, np.arange(logs.shape[1]))]
    while len(heap) < _MOST_GROUPS and heap[0][0] < 0:
        *_, row, own, members = heapq.heappop(heap)
        is_low = own[row] < (own[row].min() + own[row].max()) / 2
        for half in np.flatnonzero(is_low), np.flatnonzero(~is_low):
            heapq.heappush(heap, entry(own.take(half, axis=1), members.take(half)))
    return [members for *_, members in heap]


@dataclass(frozen=True)
class ManyRanks:
    """keys:    each unit's estimate; with several sets, its set and then its estimate.
    groups:  of units with like margins, each in the order of the keys.
    margins: groups by groups: by how much one of the first must exceed one of the second.
    """

    keys: Floats
    sets: Ints
    groups: list[Ints]
    margins: Floats

    @classmethod
    def of(
        cls, estimates: Floats, sets: Ints, model: ErrorModel, errors: Contrasts, alpha: float
    ) -> "ManyRanks":
        """`errors` has one contrast for each of these units: its effect less its set's average."""
        spread, df = model.spread(errors), model.degrees(errors)
        # A variance that all units share, with few degrees of freedom, ties them together too.
        is_independent = model.is_nearly_independent(errors) and (np.ndim(df) or df >= 1000)
        scores = _score_pairs(len(sets), alpha, bool(is_independent))

        def margins_at(score: float) -> Floats:
            return np.array(spread.margins(single_score(2 * scipy.special.ndtr(-score), df)))

        typical = np.vstack([margins_at(scores[len(scores) // 2]), margins_at(scores[-1])])
        keys = sets + 1j * estimates if sets.any() else estimates
        groups = _like_groups(np.log(np.maximum(typical, 1e-6 * typical.mean(axis=0) + 1e-300)))
        groups = [members[np.argsort(keys[members])] for members in groups]
        order, starts = np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])
        largest = parallel_map(
            lambda score: np.maximum.reduceat(
                margins_at(score).take(order, axis=1), starts, axis=1
            ),
            scores.tolist(),
        )
        down, up = np.swapaxes(largest, 0, 1)
        return cls(keys, sets, groups, (down[:, :, None] + up[::-1, None, :]).max(axis=0))

    def counts(self, units: Ints) -> Ints:
        """Returns how many units of its set are surely below each of these, and surely above."""
        is_asked = np.zeros(len(self.keys), bool)
        is_asked[units] = True
        parts = [members[is_asked[members]] for members in self.groups]
        asked, own_group = (
            np.concatenate(parts),
            np.repeat(range(len(parts)), list(map(len, parts))),
        )
        others, step = [self.keys[members] for members in self.groups], 1j if self.sets.any() else 1

        def count(rows: slice) -> Ints:
            keys, sets, own = self.keys[asked[rows]], self.sets[asked[rows]], own_group[rows]
            below, above = counts = np.zeros((2, len(keys)), np.intp)
            for rivals, down, up in zip(others, self.margins.T, self.margins, strict=True):
                first, last = 0, len(rivals)
                if step != 1:
                    first, last = np.searchsorted(rivals.real, [sets - 0.5, sets + 0.5])
                below += np.searchsorted(rivals, keys - (step * down).take(own)) - first
                above += last - np.searchsorted(rivals, keys + (step * up).take(own), "right")
            return counts

        counts, runs = np.zeros((2, len(self.keys)), np.intp), blocks(len(asked), _ASKED_AT_ONCE)
        counts[:, asked] = np.hstack(parallel_map(count, runs, "Rank intervals"))
        return counts[:, units]
