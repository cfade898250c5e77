"""How much a departure from the assumptions raises the chance of a false flag.

Each function gives that chance over its stated 5%, for units with so many independent pieces.
"""

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats

# From here on the stated level does not hold: 5% has become 7%.
TOLERABLE = 1.4
_ALPHA = 0.05


def _critical(sizes: Floats) -> tuple[float, float]:
    tail = _ALPHA / 2 / len(sizes)
    return -scipy.special.ndtri(tail), tail


def harm_of_shape(sizes: Floats, skewness: float, kurtosis: float, studentised: bool) -> float:
    """A unit's mean is taken as gamma distributed, with Edgeworth's term for further kurtosis.

    Dividing by the unit's own spread doubles the skewness.
    """
    z, tail = _critical(sizes)
    shape = 4 * sizes / max(abs(skewness) * (1 + studentised), 1e-2) ** 2
    beyond = scipy.special.gammaincc(shape, shape + z * np.sqrt(shape))
    beyond += scipy.special.gammainc(shape, np.maximum(shape - z * np.sqrt(shape), 0))
    further = max(kurtosis - 1.5 * skewness**2, 0) / sizes * z**2 * (z**2 - 3) / 24
    return float(np.mean(beyond / (2 * tail) + further))


def harm_of_spread(sizes: Floats, variation: float) -> float:
    """The units' spreads are taken as lognormal, with this coefficient of variation."""
    z, tail = _critical(sizes)
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    spreads = np.exp(variation * nodes - variation**2)
    return float(np.average(scipy.special.ndtr(-z / spreads), weights=weights) / tail)
