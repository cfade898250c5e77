"""Families of linear contrasts of the unit effects. Units run along an array's last axis."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adjformula.numerics.arrays import Floats, Ints, row_dots, squared_distances


class Contrasts(ABC):
    @abstractmethod
    def apply(self, values: Floats, power: int = 1) -> Floats:
        """The sum over units of coefficient ** power * value, for each contrast."""

    def squared_norms(self, loadings: Floats) -> Floats | float:
        return sum((self.apply(row) ** 2 for row in loadings), 0.0)

    def sides(self, leading: Floats, trailing: Floats) -> tuple[Any, Any]:
        """For each contrast, these values of the unit that it adds and the one that it takes away.
        The second is 1 where what it takes away is no single unit."""
        return leading, 1.0

    def side_variances(self, variance: Callable[["Contrasts"], Any]) -> tuple[Any, Any]:
        """Of what each contrast adds, and of what it takes away."""
        return self.sides(*[variance(Effects())] * 2)

    def split(self, rising: Floats, falling: Floats) -> Floats:
        """Like apply(power=2), from `rising` for positive coefficients, else from `falling`."""
        return self.apply(falling, 2) + self._positive_part(rising - falling)

    @abstractmethod
    def _positive_part(self, values: Floats) -> Floats: ...


class Effects(Contrasts):
    def apply(self, values: Floats, power: int = 1) -> Floats:
        return values

    def squared_norms(self, loadings: Floats) -> Floats | float:
        return row_dots(loadings.T, loadings.T)

    def side_variances(self, variance: Callable[[Contrasts], Any]) -> tuple[Any, Any]:
        return variance(self), 0.0

    def _positive_part(self, values: Floats) -> Floats:
        return values


@dataclass(frozen=True)
class Average(Contrasts):
    shares: Floats

    def apply(self, values: Floats, power: int = 1) -> Floats:
        return (values @ self.shares**power)[..., None]

    def _positive_part(self, values: Floats) -> Floats:
        return self.apply(values, 2)


@dataclass(frozen=True)
class FromAverage(Contrasts):
    """Each effect less the average of all, its own included."""

    shares: Floats

    def apply(self, values: Floats, power: int = 1) -> Floats:
        shares = self.shares.astype(values.dtype)
        others = (-shares) ** power
        own = 1 if power == 1 else (1 - shares) ** power - others
        return own * values + (values @ others)[..., None]

    def side_variances(self, variance: Callable[[Contrasts], Any]) -> tuple[Any, Any]:
        shares, alone, average = self.shares, variance(Effects()), variance(Average(self.shares))
        rest = average - shares * (alone + average - variance(self)) + shares**2 * alone
        return (1 - shares) ** 2 * alone, np.maximum(rest, 0)

    def _positive_part(self, values: Floats) -> Floats:
        return (1 - self.shares) ** 2 * values


@dataclass(frozen=True)
class Pairs(Contrasts):
    first: Ints
    second: Ints

    def apply(self, values: Floats, power: int = 1) -> Floats:
        join = np.subtract if power % 2 else np.add
        return join(values.take(self.first, axis=-1), values.take(self.second, axis=-1))

    def sides(self, leading: Floats, trailing: Floats) -> tuple[Any, Any]:
        return leading[self.first], trailing[self.second]

    def _positive_part(self, values: Floats) -> Floats:
        return values[self.first]


@dataclass(frozen=True)
class AgainstAll(Contrasts):
    """A matrix of contrasts: each of `rows` less every unit."""

    rows: Ints

    def apply(self, values: Floats, power: int = 1) -> Floats:
        return (np.subtract if power % 2 else np.add).outer(values[self.rows], values)

    def squared_norms(self, loadings: Floats) -> Floats | float:
        return squared_distances(loadings.T[self.rows], loadings.T) if len(loadings) else 0.0

    def sides(self, leading: Floats, trailing: Floats) -> tuple[Any, Any]:
        return leading[self.rows, None], trailing

    def _positive_part(self, values: Floats) -> Floats:
        return values[self.rows, None]
