"""How many cases a unit's sandwich variance rests on, where a larger factor was eliminated.

A pupil who never changes teacher says nothing about teachers. Only the movers do, so a teacher
with hundreds of scores may have the degrees of freedom of a handful.
"""

import numpy as np

from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.numerics.arrays import Floats


def connecting_degrees(residuals: Residuals) -> Floats:
    """Kish's count of a unit's linking cases or clusters, times the share of it that the fit leaves
    free, plus one for the links further off. Where links are very few, that is about half the exact
    figure for an effect; nearer to it, the pairs' joint bounds no longer hold. The rule is this
    project's own: 1 + (sum l)(sum l f) / sum l^2, for the pieces' links l and free shares f.

    Infinite if the units themselves were eliminated, as all their cases then count.
    """
    if not residuals.fit.levels.eliminated:
        return np.full(residuals.units, np.inf)
    total, squares, free = residuals.cases.summarise("links", _sums)
    return np.where(total > 1e-9, 1 + total * free / np.maximum(squares, 1e-300), np.inf)


def _sums(fitted: Fitted) -> Floats:
    """A piece links as far as its leverage exceeds that from the eliminated levels' means."""
    block, fit, totals = fitted.block, fitted.fit, fitted.totals
    divisors, root = fit.equations.divisors, block.root_weights
    if block.clusters is None:
        by_means = totals.weight / divisors[block.factors[fit.levels.eliminated]]
    else:
        weights = (
            block.to_clusters(root) @ fit.levels.indicators(block, root)[:, fit.equations.span]
        )
        by_means = weights.power(2) @ (1 / divisors) / np.maximum(totals.weight, 1e-300)
    links = np.maximum(1 - totals.free - by_means, 0)
    free = np.clip(totals.free / np.maximum(1 - by_means, 1e-9), 0, 1)
    terms = links, links**2, links * free
    return np.array([totals.unit_sums(term, fit.levels.units) for term in terms])
