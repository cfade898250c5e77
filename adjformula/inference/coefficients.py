"""A regression's coefficients with their errors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from adjformula.common.arguments import check_fraction
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class Coefficients:
    names: pd.Index
    values: Floats
    covariance: Floats
    df: Floats | float

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        se = np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        margin = -scipy.special.stdtrit(self.df, check_fraction("alpha", alpha) / 2) * se
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = self.values / se
        columns = {
            "estimate": self.values,
            "se": se,
            "statistic": statistic,
            "p_value": 2 * scipy.special.stdtr(self.df, -np.abs(statistic)),
            "lower": self.values - margin,
            "upper": self.values + margin,
        }
        return pd.DataFrame(columns, self.names.copy())


class HasCoefficients(ABC):
    """The covariates' coefficients, under statsmodels' names."""

    @property
    @abstractmethod
    def _coefficients(self) -> Coefficients: ...

    @property
    def params(self) -> pd.Series:
        """The coefficients, as a Series by column."""
        return self._coefficients.table()["estimate"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._coefficients.table()["se"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self._coefficients.table()["statistic"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each coefficient."""
        return self._coefficients.table()["p_value"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the coefficients, in the columns `lower` and `upper`."""
        return self._coefficients.table(alpha)[["lower", "upper"]]

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        names = self._coefficients.names
        return pd.DataFrame(self._coefficients.covariance.copy(), names.copy(), names.copy())
