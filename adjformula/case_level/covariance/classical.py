"""Errors that take the variances to be the same in all units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.case_level.covariance.linear_functions import (
    Functions,
    Meat,
    meat_errors,
    plain_errors,
)
from adjformula.case_level.covariance.pooled import Pooled, pool_variances
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.inference.error_model import ErrorModel
from adjformula.numerics.arrays import Bools, Floats

SMALL_UNIT = 4


@dataclass(frozen=True)
class Classical:
    """Independent cases with one variance. It takes no pass over them.

    The covariance is s^2 (X'WX)^-1, with s^2 = RSS / (n - rank), for the model with dummies."""

    residuals: Residuals

    @property
    def method(self) -> Method:
        return Method("classical", "classical (one variance for all cases)")

    def of(self, functions: Functions) -> ErrorModel:
        residuals = self.residuals
        return plain_errors(residuals.fit, functions, residuals.variance, residuals.df)

    @cached_property
    def effects(self) -> ErrorModel:
        return self.of(Functions.effects(self.residuals.fit.levels))

    @property
    def small(self) -> Bools:
        return self.residuals.census.clusters <= SMALL_UNIT

    @property
    def slope_covariance(self) -> Floats:
        whitener = self.residuals.fit.whitener
        return self.residuals.variance * whitener @ whitener.T

    @property
    def slope_degrees(self) -> float:
        return self.residuals.df


@dataclass(frozen=True)
class PooledClusters(Classical):
    """One variance between clusters and one within them (see `pool_variances`).

    The covariance is (X'WX)^-1 X'W S W X (X'WX)^-1, with S the covariance of the errors that those
    two give (Moulton, 1986)."""

    @cached_property
    def pooled(self) -> Pooled:
        return pool_variances(self.residuals)

    @property
    def method(self) -> Method:
        alike = self.pooled.cluster / (self.pooled.cluster + self.pooled.case)
        label = (
            "classical (one variance for all clusters and one for all cases; correlation "
            f"{alike:.2f} within a cluster)"
        )
        return Method("classical", label)

    @cached_property
    def _meat(self) -> Meat:
        return self.pooled.meat(self.residuals, np.ones(self.residuals.units))

    def of(self, functions: Functions) -> ErrorModel:
        return meat_errors(self.residuals.fit, functions, self._meat, self.pooled.df)

    @property
    def slope_covariance(self) -> Floats:
        whitener = self.residuals.fit.whitener
        return whitener @ self._meat.slopes @ whitener.T

    @property
    def slope_degrees(self) -> float:
        return self.pooled.df
