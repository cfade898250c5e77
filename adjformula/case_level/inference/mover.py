"""Bounds for contrasts of rates, built from each rate's own limits (Newcombe's method, MOVER)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adjformula.case_level.inference.contrasts import Contrasts
from adjformula.case_level.inference.error_model import ErrorModel, Spread
from adjformula.numerics.arrays import Floats

# Scores at which the units' limits are computed. Margins are all but linear in between.
KNOTS = np.array([0, 0.5, 1, 1.5, 1.959963984540054, 2.5, 3, 3.5, 4, 4.5, 5, 6.5])


@dataclass(frozen=True)
class RateErrorModel(ErrorModel):
    """`own_margins()` gives, at each knot, the units' distances down and up to their limits."""

    own_margins: Any = field(default=None, kw_only=True)

    def spread(self, contrasts: Contrasts) -> Spread:
        down, up = self.own_margins()
        return _MoverSpread(contrasts, down**2, up**2, contrasts.squared_norms(self.shared))


@dataclass(frozen=True)
class _MoverSpread:
    contrasts: Contrasts
    down_squared: Floats
    up_squared: Floats
    shared: Floats | float

    def _at(self, knot: int) -> Floats:
        down, up = self.down_squared[knot], self.up_squared[knot]
        own = np.array([self.contrasts.split(down, up), self.contrasts.split(up, down)])
        return np.sqrt(np.maximum(own + KNOTS[knot] ** 2 * self.shared, 0))

    def margins(self, score: Any) -> tuple[Floats, Floats]:
        segment = np.clip(np.searchsorted(KNOTS, score), 1, len(KNOTS) - 1)
        result: Any = 0
        for knot in np.unique(segment):
            along = (score - KNOTS[knot - 1]) / (KNOTS[knot] - KNOTS[knot - 1])
            result += (segment == knot) * (
                (1 - along) * self._at(knot - 1) + along * self._at(knot)
            )
        return result[0], result[1]

    def score(self, estimates: Floats) -> Floats:
        size, result = np.abs(estimates), np.zeros(len(estimates))
        before = np.zeros(len(estimates))
        for knot in range(1, len(KNOTS)):
            down, up = self._at(knot)
            after = np.where(estimates > 0, down, up)
            along = (size - before) / np.maximum(after - before, 1e-12 * after + 1e-300)
            reached = KNOTS[knot - 1] + along * (KNOTS[knot] - KNOTS[knot - 1])
            result = np.where(size > before, reached, result)
            before = after
        return np.minimum(result, 37)  # where the p-value leaves floating point
