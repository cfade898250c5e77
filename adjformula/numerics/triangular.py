"""Triangular factors of tall matrices, and the columns that add nothing to earlier ones."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from adjformula.numerics.arrays import Bools, Floats, cross_product, row_blocks

ALIAS_TOLERANCE = 1e-7  # as in R's lm
_ROUNDING = 8 * np.finfo(float).eps
# A cross-product loses as many digits as its condition number has; past this, use QR.
_WORST_GRAM_CONDITION = 1e4


def stacked_factor(parts: Iterable[Floats], columns: int) -> Floats:
    """Square R with R'R = A'A, for A the parts stacked; by QR, one part at a time."""
    factor: Any = np.zeros((columns, columns))
    for part in parts:
        factor = np.linalg.qr(np.vstack([factor, part]), mode="r")
    return factor


def quick_factor(parts: Callable[[], Iterable[Floats]], columns: int) -> Floats:
    """As `stacked_factor`, but through the cross-product where that is accurate enough."""
    gram = np.zeros((columns, columns))
    for part in parts():
        gram += cross_product(part)
    live = np.ix_(*[np.diag(gram) > 0] * 2)
    norms = np.sqrt(np.diag(gram[live]))
    if not norms.size:
        return gram
    if np.isfinite(gram).all() and norms.min() > 1e-140:
        correlation = gram[live] / np.outer(norms, norms)
        eigenvalues = np.linalg.eigvalsh(correlation)
        if eigenvalues[0] * _WORST_GRAM_CONDITION > eigenvalues[-1]:
            gram[live] = np.linalg.cholesky(correlation).T * norms
            return gram
    return stacked_factor(parts(), columns)


def invert_upper(factor: Floats) -> Floats:
    if not factor.size:
        return factor
    return scipy.linalg.solve_triangular(factor, np.eye(len(factor)), check_finite=False)


def column_norms(matrix: Floats) -> Floats:
    """Safe where squares would overflow or underflow."""
    return np.hypot.reduce(matrix, axis=0, initial=0)


def independent_columns(
    factor: Floats, spread: Floats, size: Floats, precision: Floats | None = None
) -> Bools:
    """Which columns to keep, going left to right as R does.

    `spread` holds the centred norms, against which a remainder is judged, so that shifting a
    column changes nothing. `size` holds the raw norms, which bound its rounding error, and
    `precision` the machine epsilon of each column's data, where that may be coarser than ours.
    """
    error = size * (_ROUNDING if precision is None else np.maximum(precision, _ROUNDING))
    columns = factor.shape[1]
    keep = np.zeros(columns, dtype=bool)
    basis = np.zeros((len(factor), columns), order="F")
    inverse = np.zeros((columns, columns), order="F")
    rank = 0
    for j in range(columns):
        remainder, along = factor[:, j].copy(), np.zeros(rank)
        for _ in range(2):  # Gram-Schmidt is accurate when done twice
            step = basis[:, :rank].T @ remainder
            remainder -= basis[:, :rank] @ step
            along += step
        coefficients = inverse[:rank, :rank] @ along
        noise = error[j] + np.abs(coefficients) @ error[keep]
        length = column_norms(remainder)
        if length > max(ALIAS_TOLERANCE * spread[j], noise):
            keep[j] = True
            basis[:, rank] = remainder / length
            inverse[:rank, rank], inverse[rank, rank] = -coefficients / length, 1 / length
            rank += 1
    return keep


@dataclass(frozen=True)
class Aliasing:
    """Dropped columns equal `shift + kept columns @ relation`, to within `slack`."""

    keep: Bools
    relation: Floats
    shift: Floats
    slack: Floats

    @classmethod
    def from_factor(
        cls, factor: Floats, keep: Bools, centre: Floats, precision: Floats | None = None
    ) -> "Aliasing":
        norms = column_norms(factor)
        scaled = factor[:, keep] / norms[keep]
        relation = np.linalg.lstsq(scaled, factor[:, ~keep])[0] / norms[keep, None]
        shift = centre[~keep] - centre[keep] @ relation
        size = np.abs(centre[~keep]) + np.abs(centre[keep]) @ np.abs(relation)
        slack = 10 * ALIAS_TOLERANCE * norms[~keep] + 1e-9 * size
        if precision is not None:
            error = 4 * precision * (np.abs(centre) + norms)
            slack += error[~keep] + error[keep] @ np.abs(relation)
        return cls(keep, relation, shift, slack)

    def departure(self, matrix: Floats) -> Floats:
        return matrix[:, ~self.keep] - self.shift - matrix[:, self.keep] @ self.relation


def column_centres(matrix: Floats, weights: Floats | None, intercept: bool) -> Floats:
    """The means, where a constant first column can take them up; otherwise zeros."""
    centre = np.zeros(matrix.shape[1])
    if intercept:
        centre[1:] = np.average(matrix, axis=0, weights=weights)[1:]
    return centre


def find_aliasing(
    matrix: Floats, weights: Floats | None, intercept: bool, precision: Floats | None = None
) -> Aliasing:
    """`intercept` says that the first column is constant."""
    rows, columns = matrix.shape
    centre = column_centres(matrix, weights, intercept)
    root = np.ones(rows) if weights is None else np.sqrt(weights / weights.mean())
    slices = row_blocks(rows, min(columns, 32))
    parts = ((matrix[s] - centre) * root[s, None] for s in slices)
    # A wide matrix is smaller than its square factor, and serves as well.
    factor = np.vstack(list(parts)) if rows < columns else stacked_factor(parts, columns)
    spread = column_norms(factor)
    keep = independent_columns(factor, spread, np.hypot(spread, centre * np.sqrt(rows)), precision)
    return Aliasing.from_factor(factor, keep, centre, precision)
