"""Families of linear contrasts of the unit effects. Units run along an array's last axis."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.inference.loadings import Loadings
from adjformula.numerics.arrays import Bools, Floats, Ints, row_blocks


class Contrasts(ABC):
    @abstractmethod
    def apply(self, values: Floats, power: int = 1) -> Floats:
        """The sum over units of coefficient ** power * value, for each contrast."""

    def squared_norms(self, loadings: Loadings) -> Floats | float:
        return self._summed_squares(loadings.matrix, loadings.matrix.shape[1])

    def _summed_squares(self, matrix: Floats, size: int) -> Floats | float:
        parts = (self.apply(matrix[rows]) for rows in row_blocks(len(matrix), size))
        return sum((np.einsum("i...,i...->...", part, part) for part in parts), 0.0)

    def sides(self, leading: Floats, trailing: Floats) -> tuple[Any, Any]:
        """For each contrast, these values of the unit that it adds and the one that it takes away.
        The second is 1 where what it takes away is no single unit."""
        return leading, 1.0

    def side_variances(self, variance: Callable[["Contrasts"], Any]) -> tuple[Any, Any]:
        """Of what each contrast adds, and of what it takes away."""
        return self.sides(*[variance(Effects())] * 2)

    @abstractmethod
    def split(self, rising: Floats, falling: Floats) -> Floats:
        """Like apply(power=2), from `rising` for positive coefficients, else from `falling`.
        One may be 1e40 times the other, so it must never be added and taken away again."""

    def only(self, kept: Bools) -> "Contrasts":
        """Of a family with one contrast for each unit."""
        return self if kept.all() else _Chosen(self, np.flatnonzero(kept))


class Effects(Contrasts):
    def apply(self, values: Floats, power: int = 1) -> Floats:
        return values

    def squared_norms(self, loadings: Loadings) -> Floats | float:
        return loadings.lengths.copy()

    def side_variances(self, variance: Callable[[Contrasts], Any]) -> tuple[Any, Any]:
        return variance(self), 0.0

    def split(self, rising: Floats, falling: Floats) -> Floats:
        return rising.copy()


@dataclass(frozen=True)
class _OverSets(Contrasts):
    """`shares` sum to 1 in each of the `sets`. Without sets, all units are one."""

    shares: Floats
    sets: Ints | None = None

    @cached_property
    def _members(self) -> Any:
        if self.sets is None or not self.sets.any():
            return None
        units = np.arange(len(self.sets))
        return scipy.sparse.csr_array((np.ones(len(units), np.float32), (self.sets, units)))

    def _set_sums(self, values: Floats, weights: Floats) -> Floats:
        if self._members is None:
            return (values @ weights)[..., None]
        return (self._members @ (values * weights).T)[self.sets].T


class Average(_OverSets):
    """One contrast; with several sets, that of each unit's set."""

    def apply(self, values: Floats, power: int = 1) -> Floats:
        return self._set_sums(values, self.shares**power)

    def split(self, rising: Floats, falling: Floats) -> Floats:
        return self.apply(rising, 2)


class FromAverage(_OverSets):
    """Each effect less the average of its set, its own included."""

    def apply(self, values: Floats, power: int = 1) -> Floats:
        shares = self.shares.astype(values.dtype)
        others = (-1) ** power * shares**power  # powers of negative numbers are slow
        own = 1 if power == 1 else (1 - shares) ** power - others
        return own * values + self._set_sums(values, others)

    def side_variances(self, variance: Callable[[Contrasts], Any]) -> tuple[Any, Any]:
        shares, alone = self.shares, variance(Effects())
        average = variance(Average(shares, self.sets))
        rest = average - shares * (alone + average - variance(self)) + shares**2 * alone
        return (1 - shares) ** 2 * alone, np.maximum(rest, 0)

    def split(self, rising: Floats, falling: Floats) -> Floats:
        squares = self.shares**2
        others = self._set_sums(falling, squares) - squares * falling
        is_most = others < squares * falling / 2
        others = np.where(is_most, self._set_sums(np.where(is_most, 0, falling), squares), others)
        return (1 - self.shares) ** 2 * rising + others


@dataclass(frozen=True)
class _Chosen(Contrasts):
    family: Contrasts
    rows: Ints

    def _take(self, values: Any) -> Any:
        return values.take(self.rows, axis=-1) if np.ndim(values) else values

    def apply(self, values: Floats, power: int = 1) -> Floats:
        return self._take(self.family.apply(values, power))

    def sides(self, leading: Floats, trailing: Floats) -> tuple[Any, Any]:
        added, removed = self.family.sides(leading, trailing)
        return self._take(added), self._take(removed)

    def side_variances(self, variance: Callable[[Contrasts], Any]) -> tuple[Any, Any]:
        added, removed = self.family.side_variances(variance)
        return self._take(added), self._take(removed)

    def split(self, rising: Floats, falling: Floats) -> Floats:
        return self._take(self.family.split(rising, falling))


@dataclass(frozen=True)
class Pairs(Contrasts):
    """`first` less `second`, which broadcast. `of_many` says that most other pairs are wanted too,
    so that a table of all pays."""

    first: Ints
    second: Ints
    of_many: bool = False

    def apply(self, values: Floats, power: int = 1) -> Floats:
        join = np.subtract if power % 2 else np.add
        return join(values.take(self.first, axis=-1), values.take(self.second, axis=-1))

    def squared_norms(self, loadings: Loadings) -> Floats | float:
        if self.of_many and loadings.distances is not None:
            return loadings.distances[self.first, self.second]
        return self._summed_squares(loadings.matrix, np.broadcast(self.first, self.second).size)

    def sides(self, leading: Floats, trailing: Floats) -> tuple[Any, Any]:
        return leading[self.first], trailing[self.second]

    def split(self, rising: Floats, falling: Floats) -> Floats:
        return rising[self.first] + falling[self.second]


class Grid(Pairs):
    """A matrix of contrasts: each of `rows` less each of `columns`."""

    def __init__(self, rows: Ints, columns: Ints) -> None:
        super().__init__(rows[:, None], columns[None, :], True)

    def squared_norms(self, loadings: Loadings) -> Floats | float:
        matrix, rows, columns = loadings.matrix, self.first[:, 0], self.second[0]
        if not len(matrix):
            return 0.0
        if loadings.distances is not None:
            return loadings.distances[rows].take(columns, axis=1)
        left = -2 * matrix[:, rows].T
        if len(matrix) < len(rows) or 4 * len(columns) < matrix.shape[1]:
            result = left @ matrix[:, columns]
        else:  # cheaper than copying the loadings
            result = (left @ matrix).take(columns, axis=1)
        result += loadings.lengths[self.first]
        result += loadings.lengths[self.second]
        return np.maximum(result, 0, out=result)
