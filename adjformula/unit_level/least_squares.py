"""Least squares by QR, on arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.numerics.arrays import Bools, Floats, row_dots
from adjformula.numerics.triangular import column_centres, invert_upper


@dataclass(frozen=True)
class Basis:
    """root * (X - centre) = q r. Centring keeps a covariate far from zero accurate."""

    q: Floats
    r: Floats
    centre: Floats
    root: Floats
    intercept: bool

    @classmethod
    def of(cls, matrix: Floats, weights: Floats | None, intercept: bool) -> "Basis":
        centre = column_centres(matrix, weights, intercept)
        root = np.ones(len(matrix)) if weights is None else np.sqrt(weights)
        q, r = np.linalg.qr((matrix - centre) * root[:, None])
        return cls(q, r, centre, root, intercept)

    @cached_property
    def leverage(self) -> Floats:
        values = row_dots(self.q, self.q)
        return np.where(values > 1 - 1e-10, 1, values)

    @property
    def rankable(self) -> Bools:
        return self.leverage < 1

    @cached_property
    def spans_constant(self) -> bool:
        outside = self.root - self.q @ (self.q.T @ self.root)
        return bool(np.linalg.norm(outside) < 1e-8 * np.linalg.norm(self.root))

    @cached_property
    def to_coefficients(self) -> Floats:
        """Maps coordinates in q to the coefficients of the uncentred columns."""
        result = invert_upper(self.r)
        if self.intercept:
            result[0] -= self.centre @ result
        return result

    def origin(self, outcome: Floats) -> float:
        """A level to take out of the outcome first, where the intercept can put it back."""
        return float(np.median(outcome)) if self.intercept else 0.0


@dataclass(frozen=True)
class LinearFit:
    """Fitted values are origin + q @ coordinates / root, by whatever loss."""

    basis: Basis
    origin: float
    coordinates: Floats
    residuals: Floats

    @property
    def df_resid(self) -> int:
        return len(self.residuals) - len(self.coordinates)

    @property
    def rss(self) -> float:
        return float(np.sum((self.residuals * self.basis.root) ** 2))

    @property
    def coefficients(self) -> Floats:
        values = self.basis.to_coefficients @ self.coordinates
        values[:1] += self.origin
        return values

    def predict(self, matrix: Floats) -> Floats:
        return (matrix - self.basis.centre) @ (
            invert_upper(self.basis.r) @ self.coordinates
        ) + self.origin


def least_squares(basis: Basis, outcome: Floats) -> LinearFit:
    origin = basis.origin(outcome)
    scaled = (outcome - origin) * basis.root
    coordinates = basis.q.T @ scaled
    residuals = (scaled - basis.q @ coordinates) / basis.root
    return LinearFit(basis, origin, coordinates, np.where(basis.rankable, residuals, 0))


def standardised_residuals(fit: LinearFit) -> Floats:
    """R's rstandard; NaN at leverage 1."""
    variance = (1 - fit.basis.leverage) * fit.rss / fit.df_resid
    return fit.residuals * fit.basis.root / np.sqrt(np.where(variance > 0, variance, np.nan))


def studentised_residuals(fit: LinearFit, inner: Floats) -> Floats:
    """R's rstudent, from rstandard: each residual over a standard error estimated without it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.float64(fit.df_resid - 1) / np.maximum(fit.df_resid - inner**2, 0)
        return inner * np.sqrt(ratio if fit.df_resid > 1 else np.nan)
