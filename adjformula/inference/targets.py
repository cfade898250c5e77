"""The effects' own bounds, as evidence against a fixed target."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from adjformula.inference.contrasts import Contrasts
from adjformula.inference.error_model import ErrorModel, Spread
from adjformula.inference.mover import KNOTS, LopsidedErrorModel, Margins
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class EffectBounds:
    """`at` gives the estimates, their standard errors and their bounds at a critical score.

    If they `are_own`, the bounds are worked out apart from the error model, as a rate's are.
    """

    model: ErrorModel
    at: Callable[[Floats], tuple[Floats, Floats, Floats, Floats]]
    are_own: bool

    def spread(self, effects: Contrasts) -> Spread:
        return (self._interpolated if self.are_own else self.model).spread(effects)

    @cached_property
    def _interpolated(self) -> ErrorModel:
        gaps = np.zeros((2, len(KNOTS), len(self.model.own)))
        for knot in range(1, len(KNOTS)):
            estimates, _, lower, upper = self.at(KNOTS[knot])
            gaps[:, knot] = estimates - lower, upper - estimates
        nothing = self.model.shared[:0]
        return LopsidedErrorModel(
            self.model.own, nothing, nothing, np.inf, margins=partial(Margins, gaps)
        )
