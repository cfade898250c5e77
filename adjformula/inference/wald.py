"""Tests of several coefficients at once."""

from typing import NamedTuple

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats


class Test(NamedTuple):
    """An F statistic, or chi-square where the `denominator`'s degrees of freedom are infinite."""

    statistic: float
    df: int
    denominator: float = np.inf

    @property
    def p_value(self) -> float:
        if not self.df or np.isnan(self.statistic):
            return np.nan
        if np.isinf(self.denominator):
            return float(scipy.special.chdtrc(self.df, self.statistic))
        return float(scipy.special.fdtrc(self.df, self.denominator, self.statistic))


def wald(gaps: Floats, covariance: Floats, degrees: float, is_sandwich: bool = False) -> Test:
    """Test that q estimates are 0, by W = gaps' covariance^-1 gaps.

    With a known covariance W is chi-square, and with one estimated variance W / q is F. A sandwich
    is taken as Wishart with d `degrees`, so that W (d - q + 1) / (d q) is F on q and d - q + 1
    (Hotelling's T-squared, as in Tipton and Pustejovsky, 2015). The statistic is missing where the
    covariance is singular or d is below q.
    """
    q, sizes = len(gaps), np.sqrt(np.maximum(covariance.diagonal(), 0))
    denominator = degrees - (q - 1) * is_sandwich
    if not q or not (sizes > 0).all() or denominator < 1 - 1e-9:
        return Test(np.nan, q)
    values, axes = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    if values[0] <= 1e-14 * values[-1]:
        return Test(np.nan, q)
    statistic = float(((gaps / sizes) @ axes) ** 2 @ (1 / values))
    if np.isinf(degrees):
        return Test(statistic, q)
    return Test(statistic * denominator / (degrees * q), q, float(denominator))


def outside_span(directions: Floats, rank: int, sizes: Floats) -> Floats:
    """Return independent rows L with L @ directions = 0, for `directions` of this `rank`.

    `sizes` gives each coordinate's scale, such as its standard error.
    """
    if not rank:
        return np.eye(len(sizes))
    sizes = np.where(sizes > 0, sizes, 1)
    scaled = directions / sizes[:, None]
    scaled = scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
    return np.linalg.svd(scaled)[0][:, rank:].T / sizes
