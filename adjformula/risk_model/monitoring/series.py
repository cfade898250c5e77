"""The cases in the order of their times, unit by unit, with their log likelihood ratios.

Steiner, Cook, Farewell and Treasure's (2000) CUSUM is S = max(0, S + W), where W is the log of a
case's likelihood after a shift of its linear predictor, over that under the standard. A unit's
cases at one time take one step together, so that the order of the rows does not matter.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.risk_model.format.standard import Standard
from adjformula.risk_model.new_cases import NewCases


@dataclass(frozen=True)
class Series:
    """`rows` are positions among the cases. `moments` ranks the times.

    `shift` is on the link scale, and has the sign of a worsening.
    """

    standard: Standard
    shift: float
    rows: Ints
    codes: Ints
    moments: Ints
    linear: Floats
    outcome: Floats
    weights: Floats

    @classmethod
    def of(cls, cases: NewCases, moments: Ints, shift: float) -> "Series":
        block = cases.block
        rows = np.lexsort((block.outcome, cases.weights, cases.linear, moments, block.codes))
        columns = block.codes, moments, cases.linear, block.outcome, cases.weights
        return cls(cases.standard, shift, rows, *(column[rows] for column in columns))

    def repeated(self, copies: Floats) -> "Series":
        """Returns it with a row for each of the identical cases that a row stands for."""
        at = np.repeat(np.arange(len(copies)), np.rint(copies).astype(np.intp))
        names = "rows", "codes", "moments", "linear", "outcome"
        columns = {name: getattr(self, name)[at] for name in names}
        return replace(self, weights=(self.weights / copies)[at], **columns)

    @cached_property
    def closes(self) -> Bools:
        """Whether a row is the last of its unit at its time."""
        return np.append((np.diff(self.codes) != 0) | (np.diff(self.moments) != 0), True)

    @cached_property
    def unit_starts(self) -> Ints:
        """Each unit's first row, and then the number of rows."""
        return np.searchsorted(self.codes, np.arange(self.codes[-1] + 2))

    @cached_property
    def expected(self) -> Floats:
        return self.standard.family.link.mean(self.linear)

    def ratios(self, outcome: Floats) -> Floats:
        """Returns each row's log likelihood ratio, had it this outcome. It is linear in that."""
        distribution = self.standard.distribution
        usual, shifted = (
            distribution.working(self.linear + s, outcome)[2] for s in (0, self.shift)
        )
        dispersion = self.standard.dispersion if distribution.has_dispersion else 1.0
        return self.weights * (usual - shifted) / dispersion

    @cached_property
    def steepness(self) -> Floats:
        """The rise of each row's log likelihood ratio with its outcome."""
        step = np.sqrt(self.standard.dispersion) + np.abs(self.expected)
        return (self.ratios(self.expected + step) - self.ratios(self.expected)) / step

    @cached_property
    def pulls(self) -> Floats:
        """The rise of each row's mean log likelihood ratio with its true linear predictor."""
        return self.steepness * self.standard.family.link.slope(self.expected)

    @property
    def highest_peaks(self) -> Floats:
        """For each unit, its CUSUM if every outcome were the worst possible."""
        support = self.standard.distribution.support
        if np.isinf(worst := support.high if self.shift > 0 else support.low):
            return np.full(len(self.unit_starts) - 1, np.inf)
        return np.bincount(self.codes, self.ratios(np.full(len(self.codes), worst)))

    def running(self, values: Floats, *, floored: bool = False) -> Floats:
        """Returns each unit's running sum at each of its times; `floored`, as a CUSUM's is."""
        result = []
        for start, stop in pairwise(self.unit_starts):
            sums = np.cumsum(values[start:stop])[self.closes[start:stop]]
            result.append(sums - np.minimum.accumulate(np.minimum(sums, 0)) if floored else sums)
        return np.concatenate(result)
