"""What a distribution of outcomes offers. Each one stands in its family's file."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from adjformula.numerics.arrays import Floats


class Support(NamedTuple):
    """The range of an outcome. With `has_boundary`, outcomes can equal its finite ends, and a
    level whose outcomes all do is fitted at infinity."""

    low: float = -np.inf
    high: float = np.inf
    has_boundary: bool = False


class Distribution(ABC):
    """An exponential dispersion model: Var(y) = dispersion * variance(mean) / weight."""

    support: Support

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Returns the variance function."""

    @abstractmethod
    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        """Returns each case's deviance, at a weight of 1."""

    @abstractmethod
    def log_density(
        self, outcome: Floats, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        """Returns each case's log likelihood, with prior `weights` as in R's glm."""

    @abstractmethod
    def working(self, linear: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns each case's score, information and negative log likelihood (but for a constant)
        for the linear predictor of its family's link."""
