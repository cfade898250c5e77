"""Sampling weights that go with the outcome, as when all events are kept and few of the rest.

Kish's design effect, and any model of the variances, takes the weights to be unrelated to the
outcome. Where they are not, each unit's design effect must come from its own weighted residuals.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from adjformula.case_level.covariance.pooled import Spreads
from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.inference.events.dispersion import Dispersion
from adjformula.numerics.arrays import Floats

_LEAST_SCORE = 3
# The other units' design effect counts as this many of a unit's own squared residuals.
_PRIOR_PIECES = 4


class WeightSums(NamedTuple):
    """By unit. A piece has the weighted residual r, and the unweighted one u. A case has the
    sampling weight s, and the weight w in the fit."""

    unweighted: Floats  # of u
    products: Floats  # of u u, u r and r r
    weights: Floats  # of w / s, w and w s
    fourths: Floats  # of r^4

    @classmethod
    def of(cls, residuals: Residuals) -> "WeightSums":
        return residuals.cases.summarise("informative weights", partial(_sums, residuals.units))

    def are_informative(self, is_count: bool) -> bool:
        """The weighted residuals sum to 0 in each unit. If the weights tell nothing, the
        unweighted ones do so too, on average (after DuMouchel and Duncan, 1983). Their sum's
        variance is taken as the larger of the sandwich's and, for counts, the model's."""
        centre = self.weights[0] / np.maximum(self.weights[1], 1e-300)
        factors = np.array([np.ones(len(centre)), -2 * centre, centre**2])
        seen, modelled = np.sum(factors * self.products), np.sum(factors * self.weights)
        modelled *= is_count
        least = 1e-9 * self.products[0].sum()
        return bool(self.unweighted.sum() ** 2 > _LEAST_SCORE**2 * max(seen, modelled, least))

    def dispersion(self, spreads: Spreads) -> Dispersion:
        """With k = (sum r^2)^2 / sum r^4 effective pieces, a unit's design effect is
        (k own + 4 other) / (k + 4), on 2 (k + 4) degrees of freedom. `own` is the sandwich's, and
        `other` that of all units, raised where a unit's weights are heavier. This is the project's
        own.
        """
        information = np.maximum(self.weights[1], 1e-300)
        pieces = self.products[2] ** 2 / np.maximum(self.fourths, 1e-300)
        seen = spreads.ratios * spreads.variance
        own, modelled = seen / information, spreads.variance / information
        other = seen.sum() * np.maximum(modelled / spreads.variance.sum(), 1 / information.sum())
        effects = (pieces * own + _PRIOR_PIECES * other) / (pieces + _PRIOR_PIECES)
        effects = np.where(self.weights[1] > 0, effects, effects.max())  # for units without events
        return Dispersion(effects, 0.0, effects, 2 * (pieces + _PRIOR_PIECES))


def _sums(units: int, fitted: Fitted) -> WeightSums:
    block, totals, root = fitted.block, fitted.totals, fitted.block.root_weights
    assert block.sampling is not None
    plain, weighted = block.to_clusters(root / block.sampling) @ fitted.residuals, totals.residual
    pairs = plain * plain, plain * weighted, weighted * weighted
    return WeightSums(
        totals.unit_sums(plain, units),
        np.array([totals.unit_sums(product, units) for product in pairs]),
        np.array([block.unit_sums(root**2 * block.sampling**k, units) for k in (-1, 0, 1)]),
        totals.unit_sums(weighted**4, units),
    )
