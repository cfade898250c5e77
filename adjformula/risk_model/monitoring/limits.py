"""Each unit's limit, simulated on its own cases so that it is passed with a given small chance.

A CUSUM's path is a chain of excursions from zero. The chance that any passes h is at most their
expected number that do, and all but equal to it where that is small:

    sum over times t of P(S is 0 before t) * P(an excursion from t passes h before it ends).

A few whole paths give the first factor. The second is tiny, so excursions are drawn from a tilted
distribution and weighted back (Siegmund, 1976), which serves every h at once. Each path also draws
an error of the frozen model, which moves all of the unit's cases alike.
The scheme is this project's own.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import scipy

from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.numerics.parallel import parallel_map
from adjformula.risk_model.monitoring.null import Null
from adjformula.risk_model.monitoring.tilting import TILTS, Tilted

# The limits that can come out. The last is none.
_STEP = 1.003
_HEIGHTS = np.append(0.01 * _STEP ** np.arange(7_000), np.inf)
_ROWS_A_PIECE, _UNITS_A_PIECE = 2**14, 64
# An excursion is left once it can add no more than exp(-this) of the chance that is sought.
_NEGLIGIBLE = 3


def effort(units: int) -> tuple[int, int]:
    """Returns how many whole paths each unit gets, and how many excursions that leave zero.

    Many units need fewer, as their errors average out in the chance of any signal.
    """
    return int(np.clip(2_000 // units, 16, 128)), int(np.clip(30_000 // units, 200, 4_000))


def simulated_limits(null: Null, errors: Floats, alpha: float, seed: int) -> Floats:
    """`errors` are the standard errors of the units' frozen levels, on the link scale."""
    starts = null.series.unit_starts
    keys = starts[:-1] // _ROWS_A_PIECE + np.arange(len(errors)) // _UNITS_A_PIECE
    edges = np.append(np.flatnonzero(np.diff(keys, prepend=-1)), len(errors))
    work = partial(_limits, null, errors, alpha / len(errors), seed)
    limits = np.concatenate(parallel_map(work, list(pairwise(edges.tolist())), "Limits"))
    # A unit that cannot pass its limit with the worst of outcomes must not seem to come near it.
    is_mute = limits >= null.series.highest_peaks
    return np.where(is_mute, np.maximum(limits, np.log(len(errors) / alpha)), limits)


def _limits(null: Null, errors: Floats, chance: float, seed: int, units: tuple[int, int]) -> Floats:
    series, (first, last) = null.series, units
    starts = series.unit_starts[first : last + 1]
    rows = slice(starts[0], starts[-1])
    piece = _Piece(
        null,
        rows,
        series.codes[rows] - first,
        series.closes[rows],
        starts[1:] - starts[0],
        np.sign(series.shift) * errors[first:last],
        chance,
        np.random.default_rng([seed, 2, first]),
    )
    return piece.limits(*effort(len(errors)))


@dataclass
class _Excursions:
    """Those under way. `weights` are logarithms, in units of the chance that is sought, and each
    is left when its weight falls below its `least`."""

    units: Ints
    rows: Ints
    errors: Floats
    least: Floats
    weights: Floats
    sums: Floats
    peaks: Floats

    def only(self, chosen: Bools) -> "_Excursions":
        return _Excursions(*(getattr(self, item.name)[chosen] for item in fields(self)))


@dataclass(frozen=True)
class _Piece:
    """Some units, whose rows end at `ends`. `errors` are the standard errors of their frozen
    levels, with the sign of a worsening."""

    null: Null
    rows: slice
    codes: Ints
    closes: Bools
    ends: Ints
    errors: Floats
    chance: float
    random: np.random.Generator

    @cached_property
    def _steps(self) -> Ints:
        """The last row of each time."""
        return np.flatnonzero(self.closes)

    def limits(self, paths: int, departures: int) -> Floats:
        rungs, biases = self._tilts()
        tilted = self.null.tilted(self.rows, rungs[self.codes])
        excursions, length = self._launch(biases, paths, departures), 1
        changes = np.zeros(len(self.ends) * (len(_HEIGHTS) + 1))
        records: list[tuple[Ints, Floats, Floats, Floats]] = []
        while count := len(excursions.rows):
            excursions = self._advance(excursions, tilted, length, records)
            length = int(np.clip(2**19 // count, 1, min(2 * length, max(32, 2**14 // count))))
        units, low, high, weights = map(np.concatenate, zip(*records, strict=True))
        for heights, sign in ((high, 1), (low, -1)):
            at = units * (len(_HEIGHTS) + 1) + _first_reached(heights)
            changes += sign * np.bincount(at, np.exp(np.minimum(weights, 25)), len(changes))
        # Summed from the top, where the weights are small: the chance of passing each height.
        passing = np.cumsum(changes.reshape(len(self.ends), -1)[:, :0:-1], axis=1)
        is_likely = passing > 1
        return _HEIGHTS[
            np.where(is_likely.any(axis=1), len(_HEIGHTS) - is_likely.argmax(axis=1), 0)
        ]

    def _tilts(self) -> tuple[Ints, Floats]:
        """Returns each unit's rung among the tilts, and the mean of the frozen error to draw.

        They make the likeliest way to the limit a typical one: it takes the `share` of the unit's
        cases at which the divergences add up to -log(chance). The tilt is the least at which a
        longer way would be no likelier, but never so great that one time's cases overshoot.
        """
        low, high = np.zeros(len(self.ends), np.intp), np.full(len(self.ends), len(TILTS) - 1)
        steps = np.bincount(self.codes[self._steps])
        pulls = self.errors * np.bincount(self.codes, self.null.series.pulls[self.rows])
        surprise, biases = -np.log(self.chance), np.zeros(len(self.ends))
        while (high - low > 1).any():
            rungs = (low + high + 1) // 2
            tilted, pull = self.null.tilted(self.rows, rungs[self.codes]), TILTS[rungs] * pulls
            cumulant, divergence = (np.bincount(self.codes, part) for part in tilted[:2])
            divergence = np.maximum(divergence, 1e-100)
            share = 2 * surprise / (divergence + np.sqrt(divergence**2 + 2 * surprise * pull**2))
            bias = pull * np.minimum(share, 1)
            is_enough = (share * steps <= 1) | (share <= 1) & (cumulant + bias * pull >= -1e-9)
            low, high = np.where(is_enough, low, rungs), np.where(is_enough, rungs, high)
            biases = np.where(is_enough, bias, biases)
        return high, biases

    def _launch(self, biases: Floats, paths: int, departures: int) -> _Excursions:
        """From the times at which whole paths stand at zero, each with its path's frozen error."""
        steps, owners = self._steps, self.codes[self._steps]
        errors = biases[:, None] + scipy.special.ndtri((np.arange(paths) + 0.5) / paths)
        plain, rows = (
            self.null.tilted(self.rows, np.zeros_like(self.codes)),
            np.arange(len(self.codes)),
        )
        is_first = np.diff(owners, prepend=-1) != 0
        at_zero, leaves = np.empty((len(steps), paths), bool), np.zeros(len(steps))
        for path in range(paths):
            ratios = plain.draw(self.random, rows, (self.errors * errors[:, path])[self.codes])[0]
            rises = np.diff(np.cumsum(ratios)[steps], prepend=0)
            # A fall that outweighs all rises brings each unit's path to zero before it starts.
            before = np.cumsum(np.append(0, rises[:-1]) - is_first * np.maximum(rises, 0).sum())
            at_zero[:, path] = before <= np.minimum.accumulate(before)
            leaves += at_zero[:, path] & (rises > 0)
        step, which = np.nonzero(at_zero)
        zeros = np.bincount(owners[step])
        most = np.maximum(200 * np.bincount(owners) / np.bincount(self.codes), 1)
        ratio = np.minimum(zeros / np.maximum(np.bincount(owners, leaves), 1), most)
        counts = np.ceil(departures * np.maximum(ratio, 1)).astype(np.intp)
        units = np.repeat(np.arange(len(counts)), counts)
        places = np.arange(len(units)) - (np.cumsum(counts) - counts)[units]
        shares = (places + self.random.random(len(units))) / counts[units]
        chosen = (np.cumsum(zeros) - zeros)[units] + (shares * zeros[units]).astype(np.intp)
        error, bias = errors[units, which[chosen]], biases[units]
        weights = np.log(zeros / paths / counts / self.chance)[units] - bias * (error - bias / 2)
        first_rows = np.append(0, steps[:-1] + 1)[step[chosen]]
        least = -np.log(counts[units]) - _NEGLIGIBLE
        return _Excursions(
            units,
            first_rows,
            error * self.errors[units],
            least,
            weights,
            *np.zeros((2, len(units))),
        )

    def _advance(
        self,
        now: _Excursions,
        tilted: Tilted,
        length: int,
        records: list[tuple[Ints, Floats, Floats, Floats]],
    ) -> _Excursions:
        """Takes so many rows. Each new peak is recorded with the old one, and with its weight."""
        ends = self.ends[now.units]
        at = now.rows + np.arange(length)[:, None]
        is_seen, at = at < ends, np.minimum(at, ends - 1)
        is_seen &= self.closes[at]
        ratios, weights = tilted.draw(self.random, at, now.errors)
        sums = now.sums + np.cumsum(ratios, axis=0)
        weights = now.weights + np.cumsum(weights, axis=0)
        has_ended = np.logical_or.accumulate(is_seen & (sums <= 0), axis=0)
        peaks = np.maximum.accumulate(np.vstack([now.peaks, sums * (is_seen & ~has_ended)]), axis=0)
        row, which = np.nonzero(peaks[1:] > peaks[:-1])
        records.append(
            (now.units[which], peaks[row, which], peaks[row + 1, which], weights[row, which])
        )
        later = replace(
            now, rows=now.rows + length, weights=weights[-1], sums=sums[-1], peaks=peaks[-1]
        )
        goes_on = ~has_ended[-1] & (later.rows < ends)
        is_slight = later.weights < now.least
        left = later.only(goes_on & is_slight)  # they count as passing every height
        records.append((left.units, left.peaks, left.peaks + np.inf, left.weights))
        return later.only(goes_on & ~is_slight)


def _first_reached(heights: Floats) -> Ints:
    """Returns the position of the first of `_HEIGHTS` that is not below each."""
    steps = np.log(np.clip(heights, _HEIGHTS[0], 2 * _HEIGHTS[-2]) / _HEIGHTS[0])
    return np.minimum(np.ceil(steps / np.log(_STEP)).astype(np.intp), len(_HEIGHTS) - 1)
