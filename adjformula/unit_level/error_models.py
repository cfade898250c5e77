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
        return noise.scale * basis.to_coefficients @ inner @ basis.to_coefficients.T

    def correlation(self) -> Floats:
        signal = self.noise.between * (1 - self.fit.basis.leverage)
        total = signal + self.noise.variances
        return super().correlation() * np.sqrt(signal / np.where(total > 0, total, 1))

    def checks(self, numeric: Floats) -> list[Check]:
        """That noisier units spread further is known here, and allowed for."""
        return [check for check in super().checks(numeric) if check.code != "heteroscedastic"]


def sandwich_covariance(fit: LinearFit, cov_type: str) -> Floats:
    """Returns (X'WX)^-1 X' diag(w^2 c e^2) X (X'WX)^-1, as `vcovHC` in R's sandwich does.

    For HC0 to HC3, c is 1, n / (n - p), 1 / (1 - h) and 1 / (1 - h)^2, with h the leverage. At
    leverage 1 the last two are 0 / 0, and the other units' variance stands in.
    """
    basis, squares = fit.basis, (fit.residuals * fit.basis.root) ** 2
    if cov_type == "HC1":
        squares *= len(squares) / fit.df_resid
    elif cov_type != "HC0":
        free = np.where(basis.rankable, 1 - basis.leverage, 1) ** {"HC2": 1, "HC3": 2}[cov_type]
        squares = np.where(basis.rankable, squares / free, fit.rss / fit.df_resid)
    influence = basis.to_coefficients @ (basis.q.T * np.sqrt(squares))
    return influence @ influence.T


@dataclass(frozen=True)
class Robust(Classical):
    """Sandwich errors for the coefficients. All else is as under the `plain` model."""

    plain: Classical
    cov_type: str

    def covariance(self) -> Floats:
        return sandwich_covariance(self.fit, self.cov_type)

    def standardised(self) -> Floats:
        return self.plain.standardised()

    def correlation(self) -> Floats:
        return self.plain.correlation()

    def checks(self, numeric: Floats) -> list[Check]:
        return self.plain.checks(numeric)


def error_model(fit: LinearFit, noise: Noise | None, is_sampled: bool, cov_type: str) -> Classical:
    """Returns the model of the errors that these options call for."""
    plain = Estimated(fit, noise) if noise else Sampled(fit) if is_sampled else Classical(fit)
    return plain if cov_type == "classical" else Robust(fit, plain, cov_type)


def _unweighted(fit: LinearFit) -> LinearFit:
    columns = fit.basis.q / fit.basis.root[:, None]
    return least_squares(Basis.of(columns, None, False), columns @ fit.coordinates + fit.residuals)


def look_precise(fit: LinearFit) -> bool:
    """Whether variances in inverse proportion to the weights are likelier than equal ones."""
    return bool(fit.rss <= _unweighted(fit).rss * np.exp(2 * np.log(fit.basis.root).mean()))
