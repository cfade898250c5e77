"""The outcome of one diagnostic test."""

from dataclasses import dataclass

import numpy as np

from adjformula.numerics.arrays import Floats

# For each warning, shared among the tests behind it.
FALSE_ALARM_RATE = 0.01


@dataclass(frozen=True)
class Check:
    """It fires if `effect` is large enough to matter and, given a p-value, significant."""

    name: str
    code: str
    statistic: float
    p_value: float
    effect: float
    threshold: float
    level: float = FALSE_ALARM_RATE
    column: int | None = None

    @property
    def fires(self) -> bool:
        return bool(not self.p_value >= self.level and abs(self.effect) >= self.threshold)


def residual_sizes(residuals: Floats) -> Floats:
    """Absolute values, with Im's (2000) correction: without it, skewness passes for a change of
    spread, since an error in the fit then enlarges most residuals on one side."""
    return np.abs(residuals) - np.sign(residuals).mean() * residuals
