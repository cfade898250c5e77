"""Dümbgen's (2016) Lemma 1 and Theorem 1, for the rows `q` of an orthonormal basis (H = q q')."""

from collections.abc import Callable
from functools import partial

import numpy as np

from adjformula.numerics.arrays import Floats, blocks, row_dots, squared_distances
from adjformula.numerics.parallel import parallel_map

_TILE = 64


def tied_pairs(q: Floats) -> list[tuple[int, int]]:
    """Units whose residuals are always equal. That takes leverages of at least 1/2."""
    candidates = np.flatnonzero(row_dots(q, q) > 0.5 - 1e-9)
    tied = np.triu(squared_distances(q[candidates], q[candidates]) > 2 - 1e-9)
    return [(int(candidates[i]), int(candidates[j])) for i, j in np.argwhere(tied)]


def _arcsin_sum(cosines: Floats) -> float:
    return float(np.arcsin(np.clip(cosines, -1, 1, out=cosines), out=cosines).sum())


def _relative_to(q: Floats, unit: int) -> tuple[Floats, Floats]:
    """The other units' rows less this one's, and their squared lengths H_kk,ii."""
    gaps = np.delete(q, unit, axis=0) - q[unit]
    return gaps, row_dots(gaps, gaps)


def mean_squared_error(q: Floats, unit: int) -> float:
    gaps, own = _relative_to(q, unit)
    others, shrink = len(own), 1 / np.sqrt(2 - own)
    # The k = l terms in closed form, where the general one would take arcsin at 1.
    total = np.arcsin(np.sqrt(own / 2)).sum() + others * (others - 1) / 12 * np.pi
    for rows in blocks(others, _TILE):
        later = slice(rows.start, None)
        inner = 1 - gaps[rows] @ gaps[later].T
        inner[np.tril_indices(len(inner))] = 0  # k < l only; arcsin(0) adds nothing
        by_row = inner * shrink[rows, None]
        total += _arcsin_sum(by_row * shrink[later])
        total -= _arcsin_sum(by_row * 0.5**0.5) + _arcsin_sum(inner * (shrink[later] * 0.5**0.5))
    return max(float(total / np.pi), 0.0) if own.max() > 1e-24 else 0.0


def cross_moment(q: Floats, first: int, second: int) -> float:
    if first == second:
        return mean_squared_error(q, first)
    (left, left_own), (right, right_own) = _relative_to(q, first), _relative_to(q, second)
    columns = np.delete(np.arange(len(q)), second)
    by_column, total = 1 / np.sqrt(2 - right_own), 0.0
    for rows in blocks(len(left), _TILE):
        k = np.delete(np.arange(len(q)), first)[rows, None]
        delta = (k == columns).astype(float) - (k == second) - (columns == first)
        inner, by_row = delta - left[rows] @ right.T, 1 / np.sqrt(2 - left_own[rows, None])
        total += _arcsin_sum(delta / 2) + _arcsin_sum(inner * by_row * by_column)
        total -= _arcsin_sum(inner * by_row * 0.5**0.5) + _arcsin_sum(inner * by_column * 0.5**0.5)
    return total / (2 * np.pi)


def mean_squared_errors(q: Floats) -> Floats:
    # Units with the same covariates have the same error.
    _, distinct, position = np.unique(q.round(13), axis=0, return_index=True, return_inverse=True)
    errors = parallel_map(lambda i: mean_squared_error(q, i), distinct.tolist(), "Ranking errors")
    return np.array(errors)[position.ravel()]


def cross_moments(q: Floats, units: np.ndarray) -> Floats:
    return _symmetric(partial(cross_moment, q), units)


def _symmetric(moment: Callable[[int, int], float], units: np.ndarray) -> Floats:
    upper = np.triu_indices(len(units))
    pairs = list(zip(units[upper[0]], units[upper[1]], strict=True))
    result = np.zeros((len(units), len(units)))
    result[upper] = parallel_map(lambda pair: moment(*pair), pairs, "Ranking errors")
    return result + np.triu(result, 1).T


def noisy_moment(covariance: Floats, with_truth: Floats, first: int, second: int) -> float:
    """The same sum of arcsines for any Gaussian scores, from their `covariance` and their
    symmetric one `with_truth`, the true performances being independent and of variance 1."""
    left, right = (np.delete(np.arange(len(covariance)), unit) for unit in (first, second))

    def of_gaps(matrix: Floats) -> Floats:
        block = matrix[np.ix_(left, right)] + matrix[first, second]
        return block - matrix[left, second, None] - matrix[first, right]

    own = np.diag(covariance)
    by_row = 1 / np.sqrt(own[left] + own[first] - 2 * covariance[first, left])[:, None]
    by_column = 1 / np.sqrt(own[right] + own[second] - 2 * covariance[second, right])
    mixed = of_gaps(with_truth) * 0.5**0.5
    total = _arcsin_sum(of_gaps(covariance) * by_row * by_column)
    total -= _arcsin_sum(mixed * by_row) + _arcsin_sum(mixed * by_column)
    # The true ranks' own covariance, which is that of a random permutation.
    truth = (len(own) ** 2 - 1) / 12 if first == second else -(len(own) + 1) / 12
    return total / (2 * np.pi) + truth


def noisy_moments(covariance: Floats, with_truth: Floats, units: np.ndarray | None) -> Floats:
    """Cross moments of `units`, or for None all mean squares."""
    moment = partial(noisy_moment, covariance, with_truth)
    if units is not None:
        return _symmetric(moment, units)
    squares = parallel_map(lambda i: moment(i, i), range(len(covariance)), "Ranking errors")
    return np.maximum(squares, 0)
