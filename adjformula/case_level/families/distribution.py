"""What a distribution of outcomes offers. Each one stands in its family's file."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from adjformula.numerics.arrays import Floats


class Support(NamedTuple):
    """The range of an outcome. With `has_boundary`, outcomes can equal its finite ends, and a
    level whose outcomes all do is fitted at infinity."""

    low: float = -np.inf
    high: float = np.inf
    has_boundary: bool = False


class Distribution(ABC):
    """An exponential dispersion model: Var(y) = dispersion * variance(mean) / weight.

    has_dispersion: the dispersion is estimated. Otherwise the distribution says that it is 1.
    """

    support: Support
    has_dispersion = False

    @property
    def shape(self) -> dict[str, float]:
        """Its parameters beside the mean and the dispersion, by name."""
        return {}

    def with_shape(self, **shape: float) -> Self:
        """Returns the same kind of distribution with these parameters."""
        return type(self)(**shape)

    @property
    def unbiased(self) -> Self:
        """The distribution to expect of new cases, where the likeliest shape is a biased one."""
        return self

    @property
    def extra_parameters(self) -> int:
        """How many parameters a likelihood has beside those of the means."""
        return self.has_dispersion + len(self.shape)

    def likelihood_dispersion(self, deviance: float, cases: float, total_weight: float) -> float:
        """Returns the dispersion that R's logLik gives to `log_density`."""
        return 1.0

    @abstractmethod
    def draw(
        self, random: np.random.Generator, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        """Returns simulated outcomes, each the mean of as many as its weight says."""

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
        """Returns each case's score, expected information and negative log likelihood (but for a
        constant) for the linear predictor of its family's link."""
