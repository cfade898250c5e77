"""The binomial and Poisson distributions with their canonical links."""

from abc import ABC, abstractmethod

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats


class Link(ABC):
    name: str
    link_name: str
    highest: float

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, linear: Floats) -> Floats: ...

    @abstractmethod
    def working(self, linear: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        """Each case's residual, variance and negative log likelihood."""

    def variance(self, mean: Floats) -> Floats:
        """Which is also the mean's derivative."""
        return mean * (1 - mean / self.highest)


class Binomial(Link):
    name, link_name, highest = "binomial", "log odds", 1.0

    def link(self, mean: Floats) -> Floats:
        return scipy.special.logit(mean)

    def mean(self, linear: Floats) -> Floats:
        return scipy.special.expit(linear)

    def working(self, linear: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        # Through the smaller of the two probabilities, which stays exact in both tails.
        odds = np.exp(-np.abs(linear))
        smaller = odds / (1 + odds)
        from_nearest = outcome - (linear >= 0)
        residual = from_nearest + np.where(linear >= 0, smaller, -smaller)
        return residual, smaller * (1 - smaller), np.log1p(odds) - from_nearest * linear


class Poisson(Link):
    name, link_name, highest = "poisson", "log rate", np.inf

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def mean(self, linear: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(linear)

    def working(self, linear: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        mean = np.exp(np.minimum(linear, 300))
        return outcome - mean, mean, mean - outcome * linear
