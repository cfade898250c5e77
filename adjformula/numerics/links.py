"""Link functions: how a mean hangs on the linear predictor (McCullagh and Nelder, 1989)."""

from abc import ABC, abstractmethod

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats


class Link(ABC):
    """`is_multiplicative` says that a shift of the predictor multiplies all means alike.

    No mean lies above `upper_limit`.
    """

    name: str
    is_multiplicative = False
    upper_limit = np.inf

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """Returns the linear predictor that gives this mean."""

    @abstractmethod
    def mean(self, linear: Floats) -> Floats:
        """Returns the mean at this linear predictor."""

    @abstractmethod
    def slope(self, mean: Floats) -> Floats:
        """Returns the derivative of the mean by the linear predictor."""


class Identity(Link):
    """The mean is the linear predictor itself."""

    name = "identity"

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean(self, linear: Floats) -> Floats:
        return linear

    def slope(self, mean: Floats) -> Floats:
        return np.ones_like(mean)


class Logit(Link):
    """The linear predictor is log(mean / (1 - mean))."""

    name, upper_limit = "logit", 1.0

    def link(self, mean: Floats) -> Floats:
        return scipy.special.logit(mean)

    def mean(self, linear: Floats) -> Floats:
        with np.errstate(over="ignore"):  # as scipy's expit, which takes four times as long
            return 1 / (1 + np.exp(-linear))

    def slope(self, mean: Floats) -> Floats:
        return mean * (1 - mean)


class Log(Link):
    """The linear predictor is log(mean)."""

    name, is_multiplicative = "log", True

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def mean(self, linear: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(linear)

    def slope(self, mean: Floats) -> Floats:
        return mean
