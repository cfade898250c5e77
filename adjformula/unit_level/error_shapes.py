"""The distribution of true performances that ranking errors assume."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy

from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats


class Shape(Protocol):
    def draw(self, random: np.random.Generator, size: tuple[int, int]) -> Floats: ...

    def density_moments(self) -> tuple[float, float]:
        """sigma^2 E[f(e)]^2 and sigma^2 E[f(e)^2]: the heuristic off and on the diagonal."""


class Normal:
    def draw(self, random: np.random.Generator, size: tuple[int, int]) -> Floats:
        return random.standard_normal(size)

    def density_moments(self) -> tuple[float, float]:
        return 1 / (4 * np.pi), 1 / (2 * np.pi * np.sqrt(3))


@dataclass(frozen=True)
class Parametric:
    distribution: Any

    def draw(self, random: np.random.Generator, size: tuple[int, int]) -> Floats:
        distribution = self.distribution
        centre = distribution.mean() if np.isfinite(distribution.mean()) else distribution.median()
        return (distribution.rvs(size=size, random_state=random) - centre) / (
            distribution.ppf(0.75) - distribution.ppf(0.25)
        )

    def density_moments(self) -> tuple[float, float]:
        distribution = self.distribution
        with np.errstate(all="ignore"):
            sigma, edges = (
                float(distribution.std()),
                distribution.pdf([*distribution.support(), distribution.median()]),
            )
        if not np.isfinite(sigma) or np.isinf(edges).any():
            raise DataError(
                "The heuristic needs errors with a finite variance and a bounded density. "
                "Use method='simulate' for this distribution."
            )
        first, second = (
            scipy.integrate.quad(
                lambda u, k=k: (sigma * distribution.pdf(distribution.ppf(u))) ** k, 0, 1
            )[0]
            for k in (1, 2)
        )
        return first**2, second


@dataclass(frozen=True)
class Empirical:
    """The residuals, smoothed by a normal kernel so that draws have a density and no ties."""

    residuals: Floats

    @property
    def bandwidth(self) -> float:
        quartiles = np.ptp(np.quantile(self.residuals, [0.25, 0.75])) / 1.34
        return float(
            0.9 * min(self.residuals.std(), quartiles or np.inf) * len(self.residuals) ** -0.2
        )

    def draw(self, random: np.random.Generator, size: tuple[int, int]) -> Floats:
        centred = self.residuals - self.residuals.mean()
        return random.choice(centred, size) + self.bandwidth * random.standard_normal(size)

    def density_moments(self) -> tuple[float, float]:
        width = self.bandwidth
        step = max(width / 16, float(np.ptp(self.residuals)) / 1e6)
        edges = np.arange(
            self.residuals.min() - 6 * width, self.residuals.max() + 6 * width + step, step
        )
        density = np.histogram(self.residuals, edges, density=True)[0]
        density = scipy.ndimage.gaussian_filter1d(density, width / step)
        variance = self.residuals.var() + width**2
        return variance * (step * np.sum(density**2)) ** 2, variance * step * np.sum(density**3)


def shape_of(errors: Any, standardised_residuals: Floats) -> Shape:
    if errors is None:
        return Normal()
    if isinstance(errors, str) and errors == "empirical":
        known = standardised_residuals[np.isfinite(standardised_residuals)]
        if len(known) < 2 or known.std() == 0:
            raise DataError("errors='empirical' needs residuals that vary, and these do not.")
        return Empirical(known)
    try:
        errors.pdf(errors.ppf(0.5))
        errors.rvs(size=1, random_state=np.random.default_rng(0))
    except (AttributeError, TypeError, ValueError):
        raise DataError(
            "errors must be 'empirical' or a continuous scipy distribution with its parameters, "
            f"such as scipy.stats.t(5), not {errors!r}."
        ) from None
    return Parametric(errors)
