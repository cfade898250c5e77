"""A funnel for weighted rates, whose precision is not their expected count."""

import numpy as np
import scipy

from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats


def weighted_points(rates: Rates, outside: Floats | None = None) -> tuple[Floats, Floats]:
    """Returns each unit's size, as the expected events of a Poisson count that is as precise, and
    its rate over the average's, or over that of an `outside` standard."""
    usual = rates.curve.expected(rates.common)
    sizes = usual / rates.design_effects(rates.common)
    return sizes, rates.events / (usual if outside is None else outside)


def weighted_limits(rates: Rates, sizes: Floats, scores: Floats | float, sd: float = 0) -> Floats:
    """Returns the lower and upper ratios whose surprise is `scores`, at these sizes.

    The surprise is shared between a normal log effect with this `sd`, and the total, which is
    taken as a shifted gamma variable with the skewness of a typical unit's.
    """
    quadratic = np.median(rates.dispersion.growth * weighted_points(rates)[0])
    shape, sides = 4 * sizes / (1 + quadratic) ** 2, np.array([[-1], [1]])
    angles = np.linspace(0, np.pi / 2, 17)[:, None, None]
    quantiles = scipy.special.gammaincinv(
        shape, scipy.special.ndtr(sides * scores * np.cos(angles))
    )
    ratios = 1 + (quantiles - shape) / np.sqrt(shape * sizes)
    ratios = ratios * np.exp(sides * scores * np.sin(angles) * sd)
    lower = ratios[:, 0].min(axis=0)
    return np.array([np.where(lower > 0, lower, np.nan), ratios[:, 1].max(axis=0)])
