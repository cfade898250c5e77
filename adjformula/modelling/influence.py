"""The columns of `augment`, from each row's fitted value, residuals and leverage."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Influence:
    """R's `rstandard`, `cooks.distance` and leave-one-out sigma, for `lm` and `glm` alike."""

    deviance: float
    df_resid: int
    parameters: int
    dispersion: float

    def table(self, *series: pd.Series) -> pd.DataFrame:
        """The series are: fitted, the residual to show, leverage, the deviance residual and
        Pearson's. A row of leverage 1 has no influence that could be measured."""
        fitted, shown, hat, deviance, pearson = (values.to_numpy() for values in series)
        free = np.where(hat < 1 - 1e-10, 1 - hat, np.nan)
        left = np.maximum(self.deviance - np.nan_to_num(deviance**2 / free), 0)
        dispersion = self.dispersion or np.nan
        columns = {
            ".fitted": fitted,
            ".resid": shown,
            ".hat": hat,
            ".sigma": np.sqrt(left / (self.df_resid - 1 or np.nan)),
            ".cooksd": (pearson / free) ** 2 * hat / (dispersion * self.parameters or np.nan),
            ".std.resid": deviance / np.sqrt(dispersion * free),
        }
        return pd.DataFrame(columns, series[0].index)


def beside(data: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    """Return the data's columns and then the added ones, row by row, on the index of those."""
    data = data.drop(columns=added.columns, errors="ignore")
    return pd.concat([data.set_axis(added.index), added], axis=1)
