"""How the outcomes vary about the model: what depends on the kind of weights, or on estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.numerics.arrays import Floats, row_dots
from adjformula.numerics.checks import Check
from adjformula.unit_level.diagnostics import unit_checks
from adjformula.unit_level.least_squares import (
    Basis,
    LinearFit,
    least_squares,
    standardised_residuals,
)
from adjformula.unit_level.noise import Noise


@dataclass(frozen=True)
class Classical:
    """Independent performances, with variances in inverse proportion to the weights."""

    fit: LinearFit

    @property
    def scale(self) -> float:
        return self.fit.rss / self.fit.df_resid

    def covariance(self) -> Floats:
        """Of the coefficients."""
        spread = self.fit.basis.to_coefficients
        return self.scale * spread @ spread.T

    def standardised(self) -> Floats:
        """The residuals over their standard errors; NaN at leverage 1."""
        return standardised_residuals(self.fit)

    def correlation(self) -> Floats:
        """Of each residual with its unit's performance."""
        return np.sqrt(1 - self.fit.basis.leverage)

    def checks(self, numeric: Floats) -> list[Check]:
        return unit_checks(self.fit, numeric)


@dataclass(frozen=True)
class Sampled(Classical):
    """The weights, whose mean is 1, say how units were drawn and not how much they vary."""

    def covariance(self) -> Floats:
        """The linearisation estimate for independent draws, as in R's svyglm."""
        basis, rows = self.fit.basis, len(self.fit.residuals)
        influence = basis.to_coefficients @ (basis.q.T * basis.root * self.fit.residuals)
        return rows / (rows - 1) * influence @ influence.T

    @cached_property
    def _variances(self) -> Floats:
        """Of the residuals, for performances of variance 1; NaN at leverage 1."""
        basis = self.fit.basis
        spread = basis.q * basis.root[:, None]
        fitted = row_dots(basis.q @ (spread.T @ spread), basis.q) / basis.root**2
        variances = 1 - 2 * basis.leverage + fitted
        return np.where(basis.rankable & (variances > 0), variances, np.nan)

    def standardised(self) -> Floats:
        ratios = self.fit.residuals / np.sqrt(self._variances)
        variance = np.nansum(ratios**2 * (1 - self.fit.basis.leverage)) / self.fit.df_resid
        return ratios / np.sqrt(variance or np.nan)

    def correlation(self) -> Floats:
        return np.nan_to_num((1 - self.fit.basis.leverage) / np.sqrt(self._variances))

    def checks(self, numeric: Floats) -> list[Check]:
        """On the unweighted fit, since the tests would take the weights for precisions."""
        return unit_checks(_unweighted(self.fit), numeric)


@dataclass(frozen=True)
class Estimated(Classical):
    """Each outcome is a true value plus an error of known covariance."""

    noise: Noise

    def covariance(self) -> Floats:
        """Scaled by the residuals, so that equal, independent errors give the classical one."""
        basis, noise = self.fit.basis, self.noise
        shared = noise.shared @ basis.q
        inner = basis.q.T @ (basis.q * (noise.between + noise.own)[:, None]) + shared.T @ shared
        expected = noise.between * self.fit.df_resid + noise.variances.sum()
        return self.fit.rss / expected * basis.to_coefficients @ inner @ basis.to_coefficients.T

    def correlation(self) -> Floats:
        signal = self.noise.between * (1 - self.fit.basis.leverage)
        total = signal + self.noise.variances
        return super().correlation() * np.sqrt(signal / np.where(total > 0, total, 1))

    def checks(self, numeric: Floats) -> list[Check]:
        """That noisier units spread further is known here, and allowed for."""
        return [check for check in super().checks(numeric) if check.code != "heteroscedastic"]


def _unweighted(fit: LinearFit) -> LinearFit:
    columns = fit.basis.q / fit.basis.root[:, None]
    return least_squares(Basis.of(columns, None, False), columns @ fit.coordinates + fit.residuals)


def look_precise(fit: LinearFit) -> bool:
    """Whether variances in inverse proportion to the weights are likelier than equal ones."""
    return bool(fit.rss <= _unweighted(fit).rss * np.exp(2 * np.log(fit.basis.root).mean()))
