"""The bends and interactions that could be added, and a quick screening where they are many."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adjformula.added_terms.grids import BEND_DFS, Grid
from adjformula.added_terms.terms import AddedTerm, is_risk_score
from adjformula.numerics.arrays import Floats, Ints

# Each grid's bins for some cases, by the covariate's source.
Bins = Mapping[str, Ints]
_CASES_A_COLUMN, _MOST_COLUMNS = 25, 60


@dataclass(frozen=True)
class Candidate:
    """A term at several degrees of freedom, each with so many leading columns in `rungs`.

    A column is the product of one from each grid's basis. `entries` says which, grid by grid.
    """

    grids: tuple[Grid, ...]
    entries: Ints
    rungs: dict[int, int]

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(grid.covariate.source for grid in self.grids)

    @property
    def width(self) -> int:
        return self.entries.shape[1]

    def term(self, df: int) -> AddedTerm:
        return AddedTerm(self.sources, df)

    def _bases(self, width: int | None = None) -> list[Floats]:
        return [g.basis[at[:width]] for g, at in zip(self.grids, self.entries, strict=True)]

    def columns(self, bins: Bins, width: int | None = None) -> Floats:
        """Returns columns by cases."""
        pairs = zip(self._bases(width), self.sources, strict=True)
        first, *second = (basis.take(bins[source], axis=1) for basis, source in pairs)
        return np.multiply(first, second[0], out=first) if second else first

    def cells(self, bins: Bins) -> Ints:
        """Returns each case's place in `table`."""
        first, *second = (bins[source] for source in self.sources)
        return first * len(self.grids[1].points) + second[0] if second else first

    def table(self, coefficients: Floats) -> Floats:
        """Returns the sum of the leading columns times these, for each combination of bins."""
        first, *second = self._bases(len(coefficients))
        return ((first.T * coefficients) @ second[0]).ravel() if second else coefficients @ first

    def sums(self, bins: Bins, values: Floats) -> Floats:
        """Returns `columns(bins) @ values`, without forming the columns."""
        first, *second = self._bases()
        shape = [len(grid.points) for grid in self.grids]
        totals = np.bincount(self.cells(bins), values, math.prod(shape)).reshape(shape)
        return np.sum(first @ totals * second[0], axis=1) if second else first @ totals


def _grids_of(found: Sequence[Candidate]) -> dict[str, Grid]:
    return {grid.covariate.source: grid for candidate in found for grid in candidate.grids}


def bins_for(found: Sequence[Candidate], matrix: Floats) -> Bins:
    return {source: grid.bins(matrix) for source, grid in _grids_of(found).items()}


def finest_df(size: float) -> float:
    """Returns the most degrees of freedom that so many cases allow a bend."""
    return 0.8 * size ** (1 / 3)


def candidates(
    grids: Sequence[Grid], present: Mapping[frozenset[str], int], size: float
) -> list[Candidate]:
    """Returns what goes beyond the terms that are `present`, and that `size` cases can support."""
    found, room = [], min(max(size / _CASES_A_COLUMN, 2), _MOST_COLUMNS)
    for group in (*itertools.combinations(grids, 1), *itertools.combinations(grids, 2)):
        covariates = [grid.covariate for grid in group]
        is_sum = any(is_risk_score(covariate.source) for covariate in covariates)
        if len(group) == 2 and (is_sum or covariates[0].columns & covariates[1].columns):
            continue
        has = present.get(frozenset(covariate.label for covariate in covariates), 0)
        # Finer interactions have many columns, so they wait until the coarser one is in.
        dfs = BEND_DFS if len(group) == 1 else (1, 3, 6)[: 2 + (has >= 3)]
        known = set(_entries(group, max(has, 2 - len(group))))
        entries: list[tuple[int, ...]] = []
        rungs = {}
        for df in (df for df in dfs if df > has):
            new = [entry for entry in _entries(group, df) if entry not in known]
            if new and len(entries + new) <= room:
                entries, known = entries + new, known | set(new)
                rungs[df] = len(entries)
        if rungs:
            found.append(Candidate(group, np.array(entries).T, rungs))
    return found


def _entries(grids: Sequence[Grid], df: int) -> list[tuple[int, ...]]:
    return list(itertools.product(*(range(grid.width(df)) for grid in grids)))


def screened(
    found: Sequence[Candidate],
    bins: Bins,
    scores: Floats,
    copies: Floats,
    imbalance: Callable[[Grid], float],
    most: int,
) -> list[Candidate]:
    """Returns the `most` promising bends, and as many interactions.

    The promise is a rough score statistic of the low-order columns, each on its own, times how
    much the units differ in the covariates.
    """
    kinds = [[c for c in found if len(c.grids) == count] for count in (1, 2)]
    if max(map(len, kinds)) <= most:
        return list(found)
    grids = _grids_of(found)
    between = {source: imbalance(grid) for source, grid in grids.items()}
    bases = [grid.basis[: grid.width(3)].astype(np.float32) for grid in grids.values()]
    ends = [0, *itertools.accumulate(map(len, bases))]
    own = dict(zip(grids, map(slice, ends, ends[1:]), strict=True))
    low = np.vstack([basis.take(bins[s], axis=1) for s, basis in zip(grids, bases, strict=True)])
    scores = scores / max(np.abs(scores).max(), 1e-300)
    squares, variances = low * low, scores**2 / copies
    sums = (low * scores.astype(np.float32)) @ low.T
    products = sums**2 / np.maximum((squares * variances.astype(np.float32)) @ squares.T, 1e-30)

    def promise(candidate: Candidate) -> float:
        if len(candidate.grids) == 1:
            parts = candidate.sums(bins, scores) ** 2 / max(variances.sum(), 1e-300)
        else:
            parts = products[tuple(own[source] for source in candidate.sources)].ravel()
        sums = enumerate(itertools.accumulate(parts.tolist()), 1)
        excess = max((total - count) / math.sqrt(count) for count, total in sums)
        return (max(excess, 0) + 1) * sum(between[source] for source in candidate.sources)

    return [c for kind in kinds for c in sorted(kind, key=promise, reverse=True)[:most]]
