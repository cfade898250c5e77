"""The largest score over all pairs of units, whatever the covariance of their errors.

Units whose errors are alike form small groups, and two groups' pairs form a tile. The groups'
extreme errors and the tile's least standard error bound its scores, so few tiles are looked into.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from adjformula.inference.contrasts import Grid, Pairs
from adjformula.inference.draws import Batch
from adjformula.inference.error_model import ErrorModel, score_to_t, t_to_score
from adjformula.numerics.arrays import BLOCK_SIZE, Bools, Floats, Ints, blocks, row_blocks

# Of some pairs: whether the first is surely above the second, and whether surely below.
Decided = Callable[[Pairs], tuple[Bools, Bools]]

_BOUNDS_AT_ONCE = 2**20
# A draw's most promising tiles are looked into one by one, which sets the bar for the rest.
_FIRST_LOOKS = 3


def _alike_together(model: ErrorModel, units: Ints) -> Ints:
    """In the order of a dendrogram, by the variance of the units' differences."""
    if len(units) < 8:
        return units
    distances = []
    for rows in row_blocks(len(units), len(units)):
        variances = model.envelope(Grid(units[rows], units[rows.start :]))
        distances.append(variances[~np.tri(*variances.shape, dtype=np.bool_)] / model.scale**2)
    hierarchy = scipy.cluster.hierarchy
    return units[hierarchy.leaves_list(hierarchy.linkage(np.concatenate(distances), "average"))]


@dataclass(frozen=True)
class Tiles:
    """members: groups by units.
    places:  groups by groups: where their tile is in `weights`, with the lower group's units first.
    weights: for each pair of a tile, 1 over its standard error; 0 if it is not to be compared.
    widest:  groups by groups: the tile's largest weight.
    tightest: as `widest`, with each weight times the standard error from the units' own cases.
    """

    model: ErrorModel
    own: Floats
    members: Ints
    places: Ints
    weights: Floats
    widest: Floats
    tightest: Floats

    @classmethod
    def of(cls, model: ErrorModel, sets: list[Ints]) -> "Tiles":
        units = np.concatenate([_alike_together(model, members) for members in sets])
        labels = np.repeat(np.arange(len(sets)), [len(members) for members in sets])
        size = min(len(units), 4 if len(units) < 150 else 8 if len(units) < 2500 else 16)
        units, labels = (np.pad(part, (0, -len(part) % size), "edge") for part in (units, labels))
        count, own = len(units) // size, (model.own / model.scale**2).astype(np.float32)
        ends = np.searchsorted(labels, labels[size - 1 :: size], "right")
        widths = -(-ends // size) - np.arange(count)

        places, weights = (
            np.zeros((count, count), np.intp),
            np.empty((widths.sum(), size, size), "f"),
        )
        widest, tightest = np.zeros((2, count, count), np.float32)
        for group, (width, start) in enumerate(
            zip(widths, np.cumsum(widths) - widths, strict=True)
        ):
            rows, columns = (slice(group * size, (group + n) * size) for n in (1, width))
            grid, across = Grid(units[rows], units[columns]), slice(group, group + width)
            is_pair = (labels[rows, None] == labels[columns]) & (grid.first != grid.second)
            weight = is_pair * model.scale / np.sqrt(model.envelope(grid))
            weights[start : start + width] = weight.reshape(size, width, size).swapaxes(0, 1)
            places[group, across] = start + np.arange(width)
            for table, values in (widest, weight), (tightest, weight * grid.apply(own, 2) ** 0.5):
                table[group, across] = values.max(axis=0).reshape(width, size).max(axis=1)
        widest, tightest = (np.maximum(table, table.T) for table in (widest, tightest))
        return cls(model, own, units.reshape(count, size), places, weights, widest, tightest)

    def largest(self, batch: Batch, decided: Decided | None) -> Floats:
        pieces = blocks(len(batch.errors), _BOUNDS_AT_ONCE // max(self.widest.size, 64))
        best = np.concatenate([self._search(batch.take(piece), decided) for piece in pieces])
        return best if self.model.working is not None else t_to_score(best, self.model.df)

    def _search(self, batch: Batch, decided: Decided | None) -> Floats:
        """Each draw's largest score; its largest |t| if all pairs share one df."""
        ratios = None if batch.ratios is None else batch.ratios.take(self.members, axis=1)
        grouped = Batch(batch.errors.take(self.members, axis=1), ratios)
        each, best = np.arange(len(batch.errors)), np.zeros(len(batch.errors), np.float32)
        bounds = self._bounds(grouped).reshape(len(each), -1)
        for _ in range(_FIRST_LOOKS):
            tiles = bounds.argmax(axis=1)
            draws = np.flatnonzero(bounds[each, tiles] > best)
            self._look(grouped, draws, tiles[draws], decided, best)
            bounds[each, tiles] = 0

        draws, tiles = np.divmod(np.flatnonzero(bounds > best[:, None]), bounds.shape[1])
        hopes = bounds[draws, tiles]
        if self.model.working is not None:
            # Satterthwaite's degrees of freedom are at most the sum of the two units'.
            most = np.asarray(self.model.df, np.float32)[self.members].max(axis=1)
            hopes = t_to_score(hopes, np.add.outer(most, most).take(tiles))
        waiting = np.flatnonzero(hopes > best[draws])
        waiting = waiting[np.argsort(best[draws[waiting]] / hopes[waiting])]
        step = BLOCK_SIZE // self.weights[0].size
        while len(waiting):
            now, waiting = waiting[:step], waiting[step:]
            self._look(grouped, draws[now], tiles[now], decided, best)
            waiting = waiting[hopes[waiting] > best[draws[waiting]]]
        return best

    def _bounds(self, grouped: Batch) -> Floats:
        """Draws by groups by groups: no t of a unit of the first less one of the second is more."""
        errors = np.ascontiguousarray(np.moveaxis(grouped.errors, 2, 0))
        bounds = _outer(np.subtract, errors.max(axis=0), errors.min(axis=0))
        bounds *= self.widest
        if grouped.ratios is None:
            return bounds
        ratios = np.ascontiguousarray(np.moveaxis(grouped.ratios, 2, 0))
        gain = ratios.min(axis=0) ** -0.5
        bounds *= _outer(np.maximum, gain, gain)
        # That is loose where one unit's variance estimate is far too small. A second bound scales
        # each error, about its group's centre, by its own estimate (Cauchy and Schwarz).
        variances = ratios * self.own[self.members].T[:, None]
        centres = (errors / variances).sum(axis=0) / (1 / variances).sum(axis=0)
        scaled, least = (errors - centres) / np.sqrt(variances), variances.min(axis=0)
        second = np.sqrt(_outer(np.add, scaled.max(axis=0) ** 2, scaled.min(axis=0) ** 2))
        apart = np.maximum(_outer(np.subtract, centres, centres), 0)
        second += apart / np.sqrt(_outer(np.add, least, least))
        second *= self.tightest
        return np.minimum(bounds, second, out=bounds)

    def _look(
        self, grouped: Batch, draws: Ints, tiles: Ints, decided: Decided | None, best: Floats
    ) -> None:
        """Raises `best` to these tiles' scores."""
        if not len(draws):
            return
        sides = np.divmod(tiles, len(self.members))
        rows, columns = np.minimum(*sides), np.maximum(*sides)
        t = grouped.errors[draws, rows][:, :, None] - grouped.errors[draws, columns][:, None, :]
        t *= self.weights[self.places[rows, columns]]
        first, second = self.members[rows], self.members[columns]
        if grouped.ratios is not None:
            own = self.own[first], self.own[second]
            seen = own[0] * grouped.ratios[draws, rows], own[1] * grouped.ratios[draws, columns]
            t *= np.sqrt(_outer(np.add, *own) / _outer(np.add, *seen))
        bar = best[draws]
        if self.model.working is not None:
            df = np.asarray(self.model.df)
            bar = score_to_t(bar, df[first].max(axis=1) + df[second].max(axis=1)).astype("f")
        found = np.flatnonzero(np.abs(t) > bar[:, None, None])
        if not len(found):
            return
        tile, row, column = np.unravel_index(found, t.shape)
        pairs, t = Pairs(first[tile, row], second[tile, column], True), t.take(found)
        if decided is not None:
            t[np.where(t > 0, *decided(pairs))] = 0
        if self.model.working is not None:
            t = t_to_score(t, self.model.degrees(pairs))
        np.maximum.at(best, draws[tile], np.abs(t).astype(np.float32))


def _outer(join: Any, left: Floats, right: Floats) -> Floats:
    return join(left[:, :, None], right[:, None, :])
