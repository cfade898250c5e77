"""The three meanings of weights, and a finding for weights whose meaning is in doubt."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from adjformula.common.arguments import check_choice
from adjformula.common.findings import Finding
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Option

WEIGHT_TYPES = ("precision", "frequency", "sampling")
# Inverse sampling fractions are at least 1, and on average well above it.
_LEAST_SURVEY_MEAN = 5


@dataclass(frozen=True)
class WeightSummary:
    """Of the weights in use. Summaries of blocks merge; the default is that of no rows."""

    count: int = 0
    least: float = math.inf
    most: float = -math.inf
    total: float = 0.0
    squares: float = 0.0
    whole: bool = True

    @classmethod
    def of(cls, weights: Floats) -> "WeightSummary":
        if len(weights) == 0:
            return cls()
        ends = float(weights.min()), float(weights.max())
        whole = bool((np.abs(weights - np.rint(weights)) <= 1e-9 * weights).all())
        return cls(len(weights), *ends, float(weights.sum()), float(weights @ weights), whole)

    def merge(self, other: "WeightSummary") -> "WeightSummary":
        return WeightSummary(
            self.count + other.count,
            min(self.least, other.least),
            max(self.most, other.most),
            self.total + other.total,
            self.squares + other.squares,
            self.whole and other.whole,
        )

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def design_effect(self) -> float:
        """Kish's: how much unequal sampling weights inflate the variance of a mean."""
        return self.count * self.squares / self.total**2


def check_weight_type(weight_type: str | None, weights: Hashable | None) -> None:
    if weight_type is None:
        return
    check_choice("weight_type", weight_type, WEIGHT_TYPES)
    if weights is None:
        raise DataError(
            Option("weight_type", weight_type),
            " says what the weights mean, but there are none. Name their column with ",
            Option("weights"),
            ".",
        )


def check_frequencies(summary: WeightSummary, name: Hashable) -> None:
    if not summary.whole:
        raise DataError(
            f"Frequency weights count rows, but not all values of {name!r} are whole numbers. "
            "For survey weights use ",
            Option("weight_type", "sampling"),
            ", and for inverse variances ",
            Option("weight_type", "precision"),
            ".",
        )


def weights_meaning(
    summary: WeightSummary, name: Hashable, *, trials: bool = False, precise: bool = False
) -> list[Finding]:
    """A finding if weights of no stated type look like counts or survey weights.

    trials:  they are being read as numbers of binomial trials, not as precisions.
    precise: the residuals show that heavier rows vary less, as precision weights imply.
    """
    if summary.count == 0 or summary.least == summary.most == 1:
        return []
    span = f"from {summary.least:,.6g} to {summary.most:,.6g}"
    if summary.least == summary.most:
        span = f"all {summary.most:,.6g}"
    if summary.whole:
        look = f"are whole numbers ({span}), as counts and many survey weights are"
    elif precise:
        return []
    elif summary.least >= 1 and summary.mean >= _LEAST_SURVEY_MEAN:
        look = f"are all above 1 ({span}), as survey weights are"
    elif abs(summary.mean - 1) < 1e-6 and summary.design_effect > 1.01:
        look = f"average exactly 1 ({span}), as rescaled survey weights do"
    else:
        return []
    reading = "numbers of trials" if trials else "precisions: a row of weight 2 varies half as much"
    repeats = (
        (
            f" If they count identical rows ({summary.total:,.0f} in all), use ",
            Option("weight_type", "frequency"),
            ".",
        )
        if summary.whole
        else ()
    )
    return [
        Finding.of(
            "weights_meaning",
            f"The weights in {name} {look}, but they were read as {reading}. If that is wrong, so "
            "are the standard errors. For survey weights use ",
            Option("weight_type", "sampling"),
            ".",
            *repeats,
            " To confirm the present reading, use ",
            Option("weight_type", "precision"),
            ".",
        )
    ]
