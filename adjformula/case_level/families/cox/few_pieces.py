"""The slopes' sandwich with an allowance for leverage, which coxph's robust errors lack.

Given the baseline, a case's event is a Poisson count. So each cluster, or each sampled case, has
the leverage h of its sum in a regression that is weighted by the expected events. Its score is
divided by 1 - h, as in HC3, and each slope gets Satterthwaite's degrees of freedom from the pieces'
shares of its variance. Carrying these over to the partial likelihood is this project's own.
"""

from typing import NamedTuple

import numpy as np

from adjformula.case_level.families.cox.slopes import SlopeFit
from adjformula.numerics.arrays import Floats, row_dots

# A piece that is all but its whole unit has no score to speak of, and none to blow up.
_LEAST_FREE = 0.25


class Corrected(NamedTuple):
    covariance: Floats
    degrees: Floats


def corrected_sandwich(fit: SlopeFit) -> Corrected:
    """Return the covariance of the named slopes, and their degrees of freedom."""
    block, named, expected = fit.block, len(fit.problem.names), fit.point.expected()
    mass, inverse = block.weighted(expected), np.linalg.inv(fit.information)
    totals = np.maximum(fit.members @ mass, 1e-300)
    matrix = fit.point.likelihood.matrix
    centred = matrix - ((fit.members * mass) @ matrix / totals[:, None])[block.codes]
    add = block.to_clusters(mass)
    sums, masses = add @ centred, np.maximum(add.sum(axis=1), 1e-300)
    leverage = add @ (1 / totals[block.codes]) + row_dots(sums @ inverse, sums) / masses
    free = np.maximum(1 - leverage, _LEAST_FREE)[:, None]
    influences = fit.piece_sums(fit.point.score_residuals()) @ inverse[:, :named] / free
    variances = mass if block.sampling is None else mass * block.sampling
    shares = block.to_clusters(variances) @ (centred @ inverse[:, :named]) ** 2 / free
    degrees = shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
    return Corrected(influences.T @ influences, np.maximum(degrees, 1))
