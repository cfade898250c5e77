"""Estimates in the outcome's own units: geometric means for a logarithm, rates for an exposure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import scope
from adjformula.numerics.arrays import Floats
from adjformula.present import numbers


@dataclass(frozen=True)
class Scale:
    """`factor` turns an estimate into a rate `per` so much exposure. `error` is a typical one's."""

    outcome: str
    log_base: float | None
    per: float | None
    factor: float
    error: float

    @classmethod
    def of(cls, fit: Analysis, effects: Any) -> "Scale":
        """From the `effects` as they are shown, so with `per`."""
        per = fit.questions.per
        factor = 1.0 if per is None else float(per / fit.tables.mean_exposure)
        return cls(scope.outcome(fit), fit.setup.log_base, per, factor, effects["se"].median())

    def own(self, values: Any) -> Floats:
        """Of estimates, or of differences, which a logarithm turns into ratios."""
        values = np.asarray(values, float)
        with np.errstate(over="ignore", under="ignore"):
            return self.log_base**values if self.log_base else values

    def own_error(self, estimates: Any) -> float:
        """Returns the size of a typical error in the outcome's own units, near these estimates."""
        values = self.own(estimates)
        if not self.log_base or not np.isfinite(values).any():
            return self.error
        low = np.quantile(values[np.isfinite(values)], 0.25)
        return float(self.error * abs(np.log(self.log_base)) * low)

    def cells(self, *columns: Any) -> list[list[str]]:
        """Columns of estimates as text, all to one decimal place."""
        values, error = self.own(columns), self.own_error(columns)
        return np.reshape(numbers.scaled(values.ravel(), error, 2), values.shape).tolist()

    def text(self, value: float) -> str:
        return self.cells([value])[0][0] + self.suffix

    @property
    def suffix(self) -> str:
        return "" if self.per is None else f" per {self.per:,.10g}"


def ratio_phrase(ratio: float) -> str:
    """'38% higher', or '2.5 times as high'."""
    if ratio >= 2:
        return f"{numbers.number(ratio, 2)} times as high"
    return f"{share_text(abs(ratio - 1))} {'higher' if ratio > 1 else 'lower'}"


def share_text(share: float) -> str:
    return f"{share:.0%}" if 0.0995 <= share < 0.995 or share >= 1 else f"{share:.1%}"
