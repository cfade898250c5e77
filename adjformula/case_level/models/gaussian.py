"""The Gaussian two-way model on arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adjformula.case_level.errors.sandwich import Sandwich
from adjformula.case_level.inference.contrasts import Effects
from adjformula.case_level.inference.error_model import Degrees, ErrorModel
from adjformula.case_level.least_squares.within import Cases, WithinFit
from adjformula.numerics.arrays import Bools, Floats
from adjformula.numerics.ranks import noise_level


@dataclass(frozen=True)
class GaussianModel:
    """`fit` is of the outcome less the offset and less `origin`."""

    fit: WithinFit
    outcome: Floats
    offset: Floats | None
    origin: float
    cov_type: str

    @property
    def cases(self) -> Cases:
        return self.fit.cases

    @property
    def slopes(self) -> Floats:
        return self.fit.slopes

    @property
    def df_resid(self) -> int:
        return len(self.outcome) - self.cases.units - len(self.slopes)

    @cached_property
    def noise(self) -> float:
        return noise_level(self.outcome if self.offset is None else self.outcome - self.offset)

    @property
    def variance(self) -> float:
        """Never quite zero, so that a perfect fit still has finite t statistics."""
        rounding = (1e-4 * self.noise) ** 2 * self.cases.totals.sum() / len(self.outcome)
        return max(self.fit.rss / self.df_resid, rounding, 1e-200)

    @property
    def is_perfect(self) -> bool:
        return bool(self.fit.rss <= self.noise**2 * self.cases.totals.sum())

    @cached_property
    def estimates(self) -> Floats:
        mean_offset = 0 if self.offset is None else self.cases.average(self.offset)
        return self.fit.intercepts + (self.origin + mean_offset)

    @cached_property
    def residuals(self) -> Floats:
        result = self.outcome - self.origin
        result -= self.cases.linear(self.slopes, self.fit.intercepts)
        return result if self.offset is None else result - self.offset

    @property
    def scaled_residuals(self) -> Floats:
        weights = self.cases.weights
        return self.residuals if weights is None else self.residuals * np.sqrt(weights)

    def predict(self, matrix: Floats, offset: Floats, codes: np.ndarray) -> Floats:
        linear = (matrix - self.cases.centre) @ self.slopes + self.fit.intercepts[codes]
        return linear + self.origin + offset

    @cached_property
    def flat(self) -> Bools:
        """Units whose cases all have one outcome."""
        codes, sample = self.cases.codes, np.empty(self.cases.units)
        sample[codes] = self.outcome
        return np.bincount(codes[self.outcome != sample[codes]], minlength=len(sample)) == 0

    @cached_property
    def sandwich(self) -> Sandwich:
        return Sandwich(
            self.fit, self.scaled_residuals, self.cov_type, self.flat, self.variance / 1e6
        )

    def with_hc2(self) -> "GaussianModel":
        return self if self.cov_type == "HC2" else replace(self, cov_type="HC2")

    @cached_property
    def error_model(self) -> ErrorModel:
        if self.cov_type != "classical":
            return self.sandwich.error_model
        shared = np.sqrt(self.variance) * np.ascontiguousarray(self.fit.case_mix.T)
        return ErrorModel(self.variance / self.cases.totals, shared, shared[:0], self.df_resid)

    def slope_covariance(self) -> Floats:
        if self.cov_type != "classical":
            return self.sandwich.slope_covariance()
        return self.variance * self.fit.whitener @ self.fit.whitener.T

    @property
    def slope_degrees(self) -> Degrees:
        return self.df_resid if self.cov_type == "classical" else self.sandwich.slope_degrees

    def effect_bounds(self, score: Floats, link: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """Estimate, standard error, lower and upper bound. The link is the identity."""
        se = np.sqrt(self.error_model.variance(Effects()))
        down, up = self.error_model.spread(Effects()).margins(score)
        return self.estimates, se, self.estimates - down, self.estimates + up
