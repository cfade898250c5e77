"""Bounds for contrasts from each unit's own lopsided limits (Newcombe's method, MOVER)."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from adjformula.inference.contrasts import Contrasts
from adjformula.inference.error_model import ErrorModel, Spread
from adjformula.numerics.arrays import Floats

# Scores at which the units' limits are computed. Margins are all but linear in between.
KNOTS = np.array([0, 0.5, 1, 1.5, 1.959963984540054, 2.5, 3, 3.5, 4, 4.5, 5, 6.5])
_SLIGHT_DOUBT = 1e-3


class Margins(NamedTuple):
    """Down and up, by knots, by units. `own` are the distances to the limits if only a unit's own
    cases were uncertain. `stretch` multiplies its shared error where the scale is curved.
    By knots, `doubt` runs from trusting the shared errors' correlations to assuming the worst.
    `in_average` stands for `own` where a unit is one of many in an average: a sum of skewed errors
    is far less lopsided than its terms."""

    own: Floats
    stretch: Floats | None = None
    doubt: Floats = KNOTS * 0
    in_average: Floats | None = None


@dataclass(frozen=True)
class LopsidedErrorModel(ErrorModel):
    margins: Callable[[], Margins] = field(kw_only=True)

    @classmethod
    def of(cls, model: ErrorModel, margins: Callable[[], Margins]) -> "LopsidedErrorModel":
        """The margins already allow for the error of the variances."""
        plain = {f.name: getattr(model, f.name) for f in fields(ErrorModel)}
        return replace(cls(**plain, margins=margins), df=np.inf, working=None)

    def spread(self, contrasts: Contrasts) -> Spread:
        (own, stretch, doubt, in_average), shared = self.margins(), self.shared_variance(contrasts)
        takes_one_unit = np.ndim(contrasts.sides(self.own, self.own)[1])
        taken = own if in_average is None or takes_one_unit else in_average
        if stretch is None or not len(self.shared):
            return _MoverSpread(contrasts, own, taken, shared)
        sides = contrasts.side_variances(self.shared_variance)
        return _MoverSpread(contrasts, own, taken, shared, stretch, sides, doubt)


@dataclass(frozen=True)
class _MoverSpread:
    contrasts: Contrasts
    own: Floats
    taken: Floats
    shared: Floats | float
    stretch: Floats | None = None
    sides: tuple[Any, Any] = (0.0, 0.0)
    doubt: Any = None

    def _at(self, knot: int) -> Floats:
        return np.array([self._margin(knot, 0), self._margin(knot, 1)])

    def _margin(self, knot: int, side: int) -> Floats:
        squares = self.contrasts.split(self.own[side, knot] ** 2, self.taken[1 - side, knot] ** 2)
        shared = self.shared
        if self.stretch is not None:
            lead, trail = self.contrasts.sides(*self.stretch[[side, 1 - side], knot])
            shared = lead * trail * shared
            shared += (lead - trail) * (lead * self.sides[0] - trail * self.sides[1])
            if self.doubt[knot] > _SLIGHT_DOUBT:
                worst = (lead * np.sqrt(self.sides[0]) + trail * np.sqrt(self.sides[1])) ** 2
                shared += self.doubt[knot] * (worst - shared)
        squares += KNOTS[knot] ** 2 * shared
        return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)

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
            along = (size - before) / np.maximum(after - before, 1e-12 * (after + size) + 1e-300)
            reached = KNOTS[knot - 1] + along * (KNOTS[knot] - KNOTS[knot - 1])
            result = np.where(size > before, reached, result)
            before = after
        return np.minimum(result, 37)  # where the p-value leaves floating point
