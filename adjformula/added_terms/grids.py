"""A covariate cut into about a hundred bins, on which any smooth function of it is a look-up."""

from dataclasses import dataclass

import numpy as np

from adjformula.added_terms.covariates import Covariate
from adjformula.formula.functions.bases import BEND_SHARES, bend_columns, bend_state
from adjformula.numerics.arrays import Floats, Ints

# The degrees of freedom of a bend. Each one's knots are among the next one's.
BEND_DFS = (3, 6, 12, 24)


@dataclass(frozen=True)
class Grid:
    """edges:  between the bins; `points` are the bins' means, and `distinct` counts the values.
    basis:  columns by bins, orthonormal over the cases: the straight line and then ever finer
            bends, or else a category's contrasts.
    widths: by degrees of freedom, how many leading columns make up that curve.
    """

    covariate: Covariate
    edges: Floats
    points: Floats
    distinct: int
    basis: Floats
    widths: dict[int, int]

    @classmethod
    def of(cls, covariate: Covariate, matrix: Floats, copies: Floats, most_df: float) -> "Grid":
        values = covariate.values(matrix)
        distinct, counts = tally(values, copies)
        reached = np.cumsum(counts) / counts.sum()
        marks = np.minimum(np.searchsorted(reached, BEND_SHARES - 1e-12), len(distinct) - 1)
        edges = midpoints(distinct)
        if len(distinct) > len(BEND_SHARES):
            edges = edges[np.unique(marks[marks < len(edges)])]
        bins = locate(edges, distinct)
        sizes = np.bincount(bins, counts)
        points, root = np.bincount(bins, counts * distinct) / sizes, np.sqrt(sizes / sizes.sum())

        curves = {1: np.eye(len(points)) if covariate.levels else points[:, None] - points[0]}
        if not covariate.levels and len(np.unique(marks)) > 2:
            for df in (df for df in BEND_DFS if df <= max(most_df, BEND_DFS[0])):
                curves[df] = bend_columns(points, bend_state(distinct[marks], df))
        basis, widths = root[:, None], {}
        for df, columns in curves.items():
            basis = np.hstack([basis, _beyond(basis, columns * root[:, None])])
            widths[df] = basis.shape[1] - 1
        basis = np.ascontiguousarray(basis.T[1:] / root)
        return cls(covariate, edges, points, len(distinct), basis, widths)

    def bins(self, matrix: Floats) -> Ints:
        return locate(self.edges, self.covariate.values(matrix))

    def width(self, df: int) -> int:
        return max((width for known, width in self.widths.items() if known <= df), default=0)


def locate(edges: Floats, values: Floats) -> Ints:
    """Returns `np.searchsorted(edges, values)`, but several times as quickly for many values: a
    table of equal steps, none with two edges, leaves one comparison to make."""
    if len(edges) < 4 or len(values) < 2000:
        return np.searchsorted(edges, values)
    step = np.diff(edges).min() / 1.01
    if not edges[-1] - edges[0] < step * len(values):
        return np.searchsorted(edges, values)

    def steps(numbers: Floats) -> Ints:
        return ((np.clip(numbers, edges[0], edges[-1]) - edges[0]) * (1 / step)).astype(np.intp)

    below = np.repeat(np.arange(len(edges)), np.diff(steps(edges), prepend=-1)).take(steps(values))
    return below + (values > edges.take(below))


def tally(values: Floats, copies: Floats) -> tuple[Floats, Floats]:
    """Returns the distinct values in order, and how many cases have each."""
    if (copies == 1).all():  # which needs no more than a sort
        return np.unique(values, return_counts=True)
    distinct, codes = np.unique(values, return_inverse=True)
    return distinct, np.bincount(codes, copies)


def midpoints(distinct: Floats) -> Floats:
    """Returns edges that give each value a bin. Rounding cannot put one onto the upper value."""
    return np.minimum(distinct[:-1] / 2 + distinct[1:] / 2, np.nextafter(distinct[1:], -np.inf))


def _beyond(basis: Floats, columns: Floats) -> Floats:
    """Orthonormal columns for what these add to the basis."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    left, lengths, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return left[:, lengths > 1e-6]
