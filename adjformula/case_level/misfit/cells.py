"""Lack of fit against the means of cells: the cases that share the values of some covariates.

The statistic sums, over the cells, the products of different units' sums of scores, each over the
cell's weight. So neither clusters nor a unit's own slope pass for a cell's effect. Its tail is
that of a chi-square with the same three cumulants, given the sizes of those sums.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from adjformula.added_terms.covariates import Covariate
from adjformula.added_terms.grids import locate, midpoints
from adjformula.case_level.cases.block import Block
from adjformula.case_level.checks.intraclass import skewed_tail
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.misfit.inspection import Inspection
from adjformula.numerics.arrays import Floats, Ints

# Fewer cells are fitted exactly by the first bend or interaction.
_FEWEST_CELLS = 6
# A factor of cells must have this many cases a level, and few cases may be alone in their cell.
_CASES_A_CELL, _CASES_A_CELL_OF_EVENTS, _MOST_ALONE = 5, 30, 0.1
# With a time to an event, each level takes a column.
_MOST_DUMMIES = 500
# Once a column is after the bar, nothing looks at its combinations, so slight evidence is enough.
_COMBINATIONS_ADD = 0.1
_MOST_PARTITIONS = 3


@dataclass(frozen=True)
class Cells:
    """The combinations of values that a sample holds. Any other counts as a neighbour of its own.

    For each covariate in turn, `edges` part its values, and `keys` lists the combinations so far.
    """

    covariates: tuple[Covariate, ...]
    edges: tuple[Floats, ...]
    keys: tuple[Ints, ...]

    @property
    def count(self) -> int:
        return len(self.keys[-1])

    def codes(self, matrix: Floats) -> Ints:
        codes, count = np.zeros(len(matrix), np.int64), 1
        for covariate, edges, keys in zip(self.covariates, self.edges, self.keys, strict=True):
            codes = codes * (len(edges) + 1) + locate(edges, covariate.values(matrix))
            if (possible := count * (len(edges) + 1)) < len(matrix):  # a look-up is far quicker
                codes = np.searchsorted(keys[:-1], np.arange(possible))[codes]
            else:
                codes = np.searchsorted(keys[:-1], codes)
            count = len(keys)
        return codes

    def singles(self) -> Iterator[tuple["Cells", Ints]]:
        """Yields each covariate's own cells, and which of them each of these lies in."""
        rest = np.arange(self.count)
        for covariate, edges, keys in [*zip(self.covariates, self.edges, self.keys, strict=True)][
            ::-1
        ]:
            rest, own = np.divmod(keys[rest], len(edges) + 1)
            yield Cells((covariate,), (edges,), (np.arange(len(edges) + 1),)), own


class _Partition(NamedTuple):
    """Cells, with the sample's codes."""

    cells: Cells
    codes: Ints

    @classmethod
    def of(cls, covariate: Covariate, matrix: Floats) -> "_Partition":
        distinct, codes = np.unique(covariate.values(matrix), return_inverse=True)
        return cls(Cells((covariate,), (midpoints(distinct),), (np.arange(len(distinct)),)), codes)

    def split_by(self, single: "_Partition") -> "_Partition":
        keys, codes = np.unique(self.codes * single.cells.count + single.codes, return_inverse=True)
        own, other = self.cells, single.cells
        parts = own.covariates + other.covariates, own.edges + other.edges, (*own.keys, keys)
        return _Partition(Cells(*parts), codes)


def repeating_cells(inspection: Inspection) -> list[Cells]:
    """Returns the covariates whose values repeat, in as few combinations as still have cases."""
    block, family = inspection.sample.block, inspection.model.family
    most = inspection.size / (_CASES_A_CELL if family.is_linear else _CASES_A_CELL_OF_EVENTS)
    most = min(most, _MOST_DUMMIES) if family.has_survival else most

    def is_usable(partition: _Partition) -> bool:
        alone = np.sum(np.bincount(partition.codes, block.copies) <= 1)
        return bool(partition.cells.count <= most and alone <= _MOST_ALONE * block.copies.sum())

    own = {grid.covariate.source for grid in inspection.grids if grid.distinct <= most}
    covariates = [grid.covariate for grid in inspection.adjustable if grid.covariate.column]
    singles = (_Partition.of(c, block.matrix) for c in covariates if c.source in own)
    found: list[_Partition] = []
    for single in sorted(filter(is_usable, singles), key=lambda p: -p.cells.count):
        for position, partition in enumerate(found):
            if is_usable(finer := partition.split_by(single)):
                found[position] = finer
                break
        else:
            found += [single] * (len(found) < _MOST_PARTITIONS)
    return [partition.cells for partition in found if partition.cells.count >= _FEWEST_CELLS]


class CellSums(NamedTuple):
    """Sparse, cells by units: the sums of the scores, and of the weights as the imaginary part."""

    table: Any

    @classmethod
    def of(cls, cells: Cells, units: int, block: Block, scores: Floats) -> "CellSums":
        at = cells.codes(block.matrix), block.codes
        if (size := cells.count * units) <= len(block):  # summing first is then far quicker
            sums, weights = (
                np.bincount(at[0] * units + at[1], x, size) for x in (scores, block.weights)
            )
            return cls(scipy.sparse.csr_array((sums + 1j * weights).reshape(-1, units)))
        values = scores + 1j * block.root_weights**2
        return cls(scipy.sparse.csr_array((values, at), (cells.count, units)))

    def merged(self, groups: Ints) -> "CellSums":
        return CellSums(_members(groups) @ self.table)

    def about(self, groups: Ints) -> "CellSums":
        """Returns the sums with the means of these groups of cells taken off the residuals."""
        totals = _members(groups) @ self.table.sum(axis=1)
        means = (totals.real / np.maximum(totals.imag, 1e-300))[groups]
        return CellSums(self.table - scipy.sparse.diags_array(means) @ self.table.imag)

    def test(self) -> tuple[float, float]:
        """Returns the standardised statistic and its p-value."""
        table = self.table.tocoo()
        cell = table.row
        sums = table.data.real / np.sqrt(np.bincount(cell, table.data.imag) + 1e-300)[cell]
        sums /= max(np.abs(sums).max(initial=0), 1e-300)
        squares = sums * sums
        first, second, third = (
            np.bincount(cell, x) for x in (squares, squares**2, squares**2 * squares)
        )
        if (variance := 2 * np.sum(first**2 - second)) <= 1e-12:
            return 0.0, 1.0
        score = float(np.sum(np.bincount(cell, sums) ** 2 - first) / np.sqrt(variance))
        skewness = 8 * np.sum(first**3 - 3 * first * second + 2 * third) / variance**1.5
        return score, skewed_tail(score, skewness)


def _members(groups: Ints) -> Any:
    return scipy.sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def cell_sums(partitions: Sequence[Cells], fitted: Fitted) -> tuple[CellSums, ...]:
    block, units = fitted.block, fitted.fit.levels.units
    scores = fitted.residuals * block.root_weights
    return tuple(CellSums.of(cells, units, block, scores) for cells in partitions)


class LackOfFit(NamedTuple):
    cells: Cells
    score: float
    p_value: float


def lack_of_fit(partitions: Sequence[Cells], sums: Sequence[CellSums]) -> LackOfFit:
    """Returns the test of one covariate's values, or of their combinations if those add to it."""
    tests: list[tuple[LackOfFit, Cells, CellSums, Any]] = []
    for cells, table in zip(partitions, sums, strict=True):
        tests.append((LackOfFit(cells, *table.test()), cells, table, None))
        for single, groups in cells.singles():
            if _FEWEST_CELLS <= single.count < cells.count:
                tests.append(
                    (LackOfFit(single, *table.merged(groups).test()), cells, table, groups)
                )
    best, cells, table, groups = min(tests, key=lambda test: (test[0].p_value, -test[0].score))
    if groups is not None and table.about(groups).test()[1] < _COMBINATIONS_ADD:
        best = best._replace(cells=cells)
    return best._replace(p_value=min(1, best.p_value * len(tests)))
