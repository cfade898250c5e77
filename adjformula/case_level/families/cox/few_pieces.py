"""The slopes' sandwich with an allowance for leverage, which coxph's robust errors lack.

It approximates the jackknife that leaves out one piece: a cluster, or a sampled case. Given the
baseline, a case's event is a Poisson count, so take the regression that is weighted by the expected
events. Leaving out a piece moves its unit's mean covariates, which adds to its score, and takes
away a share h of the information along the step that follows, which is divided by 1 - h. Each slope
has Satterthwaite's degrees of freedom, from the pieces' shares of its variance. Carrying these over
to the partial likelihood is this project's own.
"""

from typing import NamedTuple

import numpy as np

from adjformula.case_level.families.cox.slopes import SlopeFit
from adjformula.numerics.arrays import Floats, row_dots

# A piece that is all but its whole unit has no score to speak of, and none to blow up.
_LEAST_LEFT = 0.25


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
    add, count = block.to_clusters(mass), block.to_clusters(np.ones(len(block)))
    sums, unit = add @ centred, count @ totals[block.codes] / count.sum(axis=1)
    others = np.maximum(unit - add.sum(axis=1), _LEAST_LEFT * unit)
    scores = fit.piece_sums(fit.point.score_residuals())
    scores += sums * (fit.piece_sums(block.outcome - expected) / others)[:, None]
    steps = scores @ inverse
    lost = add @ row_dots(centred, count.T @ steps) ** 2 + row_dots(sums, steps) ** 2 / others
    left = np.maximum(1 - lost / np.maximum(row_dots(steps, scores), 1e-300), _LEAST_LEFT)
    influences = steps[:, :named] / left[:, None]
    variances = mass if block.sampling is None else mass * block.sampling
    shares = block.to_clusters(variances) @ (centred @ inverse[:, :named]) ** 2
    degrees = shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
    return Corrected(influences.T @ influences, np.maximum(degrees, 1))
