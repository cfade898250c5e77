"""The units whose cases are unlike the others', so that their estimates are extrapolations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from adjformula.added_terms.covariates import Covariate
from adjformula.added_terms.grids import Grid, locate
from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.summaries import Gathered, lottery
from adjformula.case_level.misfit.inspection import Inspection
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.numerics.checks import FALSE_ALARM_RATE

# A unit is apart if this share of its cases lies where this share of the others' does, at most.
_APART = 1 / 3, 0.005
_CONFINED = 0.98, 0.3
# Units ordinarily differ, so that of the others' share q a unit may well have q to this power.
_ORDINARY = 0.4
_FEWEST_CASES, _MOST_UNITS, _MOST_BINS = 8, 20_000, 50
# So many rows of each unit are counted, or more while they are no more than so many in all.
_ROWS_A_UNIT, _ROWS_IN_ALL = 40, 100_000


class Stretch(NamedTuple):
    """For each unit, some bins: the shares of its own cases and of the others' that lie in them."""

    bins: Bools
    own: Floats
    others: Floats


@dataclass(frozen=True)
class CaseMixes:
    """`weights` has a row for each of `units` and then one for the rest, and a column for each bin
    of the covariate. `sizes` counts the independent cases behind the rows."""

    covariate: Covariate
    edges: Floats
    points: Floats
    units: Ints
    weights: Floats
    sizes: Floats

    def suspects(self) -> Ints:
        """Returns the rows that could be apart, by two quick signs: many cases at the ends, or
        little spread in the ranks of the cases among all."""
        own, usual = self.weights[:-1], _shares(self.weights.sum(axis=0))
        if self.covariate.levels:
            return np.arange(len(own))
        largest, reached = own.sum(axis=1).max() / self.weights.sum(), np.cumsum(usual)
        ends = np.minimum(reached, 1 - reached + usual) <= _APART[1] + largest
        ranks = reached - usual / 2
        total, at_ends, mean, square = np.array([ranks**0, ends, ranks, ranks**2]) @ own.T
        narrow = (_CONFINED[1] + largest) ** 2 / 4 + 1 - _CONFINED[0]
        is_narrow = square * total - mean**2 <= narrow * total**2
        return np.flatnonzero((at_ends >= (_APART[0] - 1e-6) * total) | is_narrow)

    def apart(self, rows: Ints, level: float) -> tuple[Bools, Stretch]:
        """Returns which of these rows are apart, beyond chance, and where their cases lie."""
        own, everyone = self.weights[rows], self.weights.sum(axis=0)
        own, others = _shares(own), _shares(everyone - own)
        if self.covariate.levels:
            regions = (others <= _APART[1]) & (own > 0), own >= 1 - _CONFINED[0]
        else:
            ends = np.minimum(_up_to(others), _from(others)) <= _APART[1]
            middle = np.minimum(_up_to(own), _from(own)) > (1 - _CONFINED[0]) / 2
            regions = _fuller_end(ends, own), middle
        found = []
        for bins, (least, most) in zip(regions, (_APART, _CONFINED), strict=True):
            stretch = Stretch(bins, np.sum(own * bins, axis=1), np.sum(others * bins, axis=1))
            fires = (stretch.own >= least - 1e-9) & (stretch.others <= most)
            sizes = self.sizes[rows][fires]
            unseen = 1 / (1 + max(self.sizes.sum() - sizes.max(initial=0), _FEWEST_CASES))
            usual = np.maximum(stretch.others[fires], unseen) ** _ORDINARY
            inside = np.maximum(sizes * stretch.own[fires], 1)
            # The stretch was chosen by the cases, any of which could have begun it.
            fires[fires] = sizes * scipy.special.betainc(inside, sizes - inside + 1, usual) < level
            found.append((fires, stretch))
        (is_alone, alone), (is_confined, confined) = found
        parts = (np.where(is_alone, a.T, b.T).T for a, b in zip(alone, confined, strict=True))
        return is_alone | is_confined, Stretch(*parts)

    def where(self, bins: Bools) -> str:
        """Returns words for these bins, such as "age below 18"."""
        label = self.covariate.label
        if self.covariate.levels:
            return f"{label} = {' or '.join(map(self.covariate.level, self.points[bins][:4]))}"
        first, last = np.flatnonzero(bins)[[0, -1]]
        if len(bins) == 2:
            return f"{label} = {self.points[first]:z.4g}"
        low = f"above {self.edges[first - 1]:z.4g}" if first else ""
        high = f"below {self.edges[last]:z.4g}" if last < len(self.edges) else ""
        return f"{label} {' and '.join(filter(None, [low, high]))}"


def _shares(weights: Floats) -> Floats:
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)


def _up_to(shares: Floats) -> Floats:
    return np.cumsum(shares, axis=1)


def _from(shares: Floats) -> Floats:
    return np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]


def _fuller_end(ends: Bools, own: Floats) -> Bools:
    low = np.logical_and.accumulate(ends, axis=1)
    is_low = np.sum(own * low, axis=1) >= np.sum(own * (ends & ~low), axis=1)
    return np.where(is_low[:, None], low, ends & ~low)


def case_mixes(
    inspection: Inspection, grids: Sequence[Grid], fewest: int = _FEWEST_CASES
) -> list[CaseMixes]:
    """Returns the spread of each covariate in each unit that has enough cases, from one pass."""
    problem = inspection.model.problem
    census = problem.census
    units = np.sort(np.argsort(-census.clusters, kind="stable")[:_MOST_UNITS])
    units = units[census.clusters[units] >= fewest]
    if not len(units) or not grids:
        return []
    rows = np.full(census.units, -1)
    rows[units] = np.arange(len(units))
    rates = np.minimum(max(_ROWS_A_UNIT, _ROWS_IN_ALL / census.units) / census.rows, 1)
    is_fine = [len(grid.points) > _MOST_BINS and not grid.covariate.levels for grid in grids]
    edges = [g.edges[1::2] if fine else g.edges for g, fine in zip(grids, is_fine, strict=True)]
    cuts = [(grid.covariate, own) for grid, own in zip(grids, edges, strict=True)]
    drawn, rest = problem.cases.summarise("overlap", partial(_binned, cuts, rows, rates))
    rows, weights = drawn.columns["rows"], drawn.columns["weights"]
    sizes, found = np.minimum(census.clusters, census.cases * rates)[units], []
    for grid, own, seen, last in zip(grids, edges, drawn.columns["bins"].T, rest, strict=True):
        table = np.bincount(rows * len(last) + seen, weights, (len(units) + 1) * len(last))
        table = table.astype(float, copy=False).reshape(-1, len(last))
        table[-1] = last
        bins = np.searchsorted(own, grid.points)
        points = np.bincount(bins, grid.points) / np.bincount(bins)
        found.append(CaseMixes(grid.covariate, own, points, units, table, sizes))
    return found


def _binned(
    cuts: Sequence[tuple[Covariate, Floats]], rows: Ints, rates: Floats, block: Block
) -> tuple[Gathered, tuple[Floats, ...]]:
    """The drawn cases of the units that have a row, and the weight of the rest in each bin."""
    if rates.min() < 1:
        block = block.take(np.flatnonzero(lottery(block.row_numbers) < rates[block.codes]))
    weights, rows, rest = block.weighted(1 / rates[block.codes]), rows[block.codes], []
    listed, others = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
    narrow = np.min_scalar_type(max(len(edges) for _, edges in cuts))
    bins = np.empty((len(listed), len(cuts)), narrow, order="F")
    for column, (covariate, edges) in zip(bins.T, cuts, strict=True):
        found = locate(edges, covariate.values(block.matrix))
        column[:] = found[listed]
        rest.append(np.bincount(found[others], weights[others], len(edges) + 1) * 1.0)
    return Gathered({"rows": rows[listed], "weights": weights[listed], "bins": bins}), tuple(rest)


class Apart(NamedTuple):
    """A unit, and the shares of its own cases and of the others' that have `where`."""

    unit: int
    covariate: str
    where: str
    own: float
    others: float


def units_apart(mixes: Sequence[CaseMixes]) -> list[Apart]:
    """Returns an entry for each unit and covariate that are apart, the worst first."""
    found = []
    for mix in mixes:
        if not len(rows := mix.suspects()):
            continue
        fires, (bins, own, others) = mix.apart(rows, FALSE_ALARM_RATE / len(mixes) / len(mix.units))
        found += [
            Apart(
                int(mix.units[rows[i]]), mix.covariate.label, mix.where(bins[i]), own[i], others[i]
            )
            for i in np.flatnonzero(fires)
        ]
    return sorted(found, key=lambda apart: apart.others - apart.own)
