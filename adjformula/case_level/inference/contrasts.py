"""Families of linear contrasts of the unit effects. Units run along an array's last axis."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from adjformula.numerics.arrays import Floats, Ints, squared_distances


class Contrasts(ABC):
    @abstractmethod
    def apply(self, values: Floats, power: int = 1) -> Floats:
        """The sum over units of coefficient ** power * value, for each contrast."""

    def squared_norms(self, loadings: Floats) -> Floats | float:
        return sum((self.apply(row) ** 2 for row in loadings), 0.0)

    def split(self, rising: Floats, falling: Floats) -> Floats:
        """Like apply(power=2), from `rising` for positive coefficients, else from `falling`."""
        return self.apply(falling, 2) + self._positive_part(rising - falling)

    @abstractmethod
    def _positive_part(self, values: Floats) -> Floats: ...


class Effects(Contrasts):
    def apply(self, values: Floats, power: int = 1) -> Floats:
        return values

    def _positive_part(self, values: Floats) -> Floats:
        return values


@dataclass(frozen=True)
class FromAverage(Contrasts):
    """Each effect less the average of all, its own included."""

    shares: Floats

    def apply(self, values: Floats, power: int = 1) -> Floats:
        shares = self.shares.astype(values.dtype)
        others = (-shares) ** power
        own = 1 if power == 1 else (1 - shares) ** power - others
        return own * values + (values @ others)[..., None]

    def _positive_part(self, values: Floats) -> Floats:
        return (1 - self.shares) ** 2 * values


@dataclass(frozen=True)
class Pairs(Contrasts):
    first: Ints
    second: Ints

    def apply(self, values: Floats, power: int = 1) -> Floats:
        join = np.subtract if power % 2 else np.add
        return join(values.take(self.first, axis=-1), values.take(self.second, axis=-1))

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

    def _positive_part(self, values: Floats) -> Floats:
        return values[self.rows, None]
