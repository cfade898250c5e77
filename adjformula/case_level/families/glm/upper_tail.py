"""Whether more cases lie far above their means than their family allows.

A case whose mid-p chance u of so high an outcome is below q = 0.01 adds log(q / u). The sum over n
cases is then that of a Poisson(q n) number of standard exponentials. This is Fisher's combination
of p-values, truncated at q. It finds a long tail in fewer cases than the skewness
does, whose own error is large.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.glm.newton import Point
from adjformula.case_level.families.glm.quadratic_errors import QuadraticFit
from adjformula.case_level.families.glm.score_moments import Variance
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.numerics.arrays import Floats

_FAR = 0.01
# A case that all but decides its own mean cannot be told from an unusual unit.
_MOST_LEVERAGE = 0.9


def tail_excess(fit: QuadraticFit) -> tuple[float, float]:
    """Returns the sum over its expectation, and its p-value."""
    shrunk = fit.point.with_effects(fit.shrunk_effects())
    work = partial(_sums, fit.point, shrunk, fit.step, fit.fitted, fit.true)
    total, cases = fit.problem.cases.summarise("upper tail", work)
    if not total > 0:
        return 0.0, 1.0
    # The sum exceeds t just when that Poisson number exceeds another, of mean t.
    expected = _FAR * cases
    return total / expected, float(scipy.special.chndtr(2 * expected, 2, 2 * total))


def _sums(
    point: Point, shrunk: Point, step: WithinFit, fitted: Variance, true: Variance, block: Block
) -> Floats:
    """An extreme case raises its unit's mean, and so hides. It is judged at the shrunk effect,
    unless the unit's other cases are high too."""
    mean, outcome, copies = point.mean(block), block.outcome, block.copies + np.zeros(len(block))
    information = block.weighted(mean / fitted.over_mean(mean))
    leverage = step.leverage(replace(block, weights=information)) / copies
    others = (mean - leverage * outcome) / (1 - np.minimum(leverage, _MOST_LEVERAGE))
    counted = (leverage < _MOST_LEVERAGE) & (mean > 0)
    mean, precision = np.maximum(shrunk.mean(block), others), block.weighted(1 / copies)
    high = counted & (outcome > mean + 2 * np.sqrt(mean * true.over_mean(mean) / precision))
    chances = _chances(true, outcome[high], mean[high], precision[high])
    surprise = np.log(_FAR / np.clip(chances, 1e-300, _FAR))
    return np.array([surprise @ copies[high], counted @ copies])


def _chances(variance: Variance, outcome: Floats, mean: Floats, precision: Floats) -> Floats:
    """Of a higher outcome, and half that of an equal one."""
    size = precision / max(variance.quadratic, 1e-9)
    if not variance.linear:
        return scipy.special.gammaincc(size, size * outcome / mean)
    count, share = precision * outcome, precision * mean / (precision * mean + size)
    at_least, above = (scipy.special.betainc(count + more, size, share) for more in (0, 1))
    return (at_least + above) / 2
