"""A density multiplied by exp(tilt * log likelihood ratio), for importance sampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adjformula.numerics.arrays import Floats, Ints

# The tilts on offer. The first is none, and 1 turns the standard into the shifted model.
TILTS = np.append(0, 2 ** (np.arange(-44, 19) / 4))


class Tilted(NamedTuple):
    """For each row, log E exp(tilt * ratio), and the divergence that the tilt brings about.

    `draw` takes some of the rows, and how far their true linear predictors lie from the standard's.
    It gives ratios for them, and the logs of their importance weights.
    """

    cumulants: Floats
    divergences: Floats
    draw: Callable[[np.random.Generator, Ints, Floats], tuple[Floats, Floats]]
