"""What a fit leaves over, case by case and cluster by cluster. Every kind of error starts here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.census import Census
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.least_squares.within import WithinFit, linear_predictor
from adjformula.numerics.arrays import Floats, Ints, row_dots
from adjformula.numerics.parallel import lazy

# With less freedom than this, a residual is 0 whatever the error.
PINNED = 1e-9


class Totals(NamedTuple):
    """The independent pieces of the data: clusters, or else cases, each standing for `copies`.

    residual: its weighted sum of residuals.
    weight:   its weight in the fit.
    variance: that of the sum, for independent cases of variance 1. Sampling weights raise it.
    free:     one less its leverage.
    """

    codes: Ints
    residual: Floats
    weight: Floats
    variance: Floats
    free: Floats
    copies: Floats
    positions: Ints

    def unit_sums(self, values: Floats, units: int) -> Floats:
        return np.bincount(self.codes, values * self.copies, units) * 1.0


@dataclass(frozen=True)
class Fitted:
    """A block with the weights of the fit, and its residuals times their root."""

    block: Block
    fit: WithinFit
    residuals: Floats

    @lazy
    def leverage(self) -> Floats:
        """A row's is the sum of its copies'."""
        return self.fit.leverage(self.block)

    @property
    def free(self) -> Floats:
        """One less the leverage of a single case."""
        return 1 - self.leverage / self.block.copies

    @property
    def totals(self) -> Totals:
        block = self.block
        if block.clusters is not None:
            return self._cluster_totals
        root, copies = block.root_weights, block.copies
        weight = root**2 / copies
        variance = weight if block.sampling is None else weight * block.sampling
        residual = root * self.residuals / copies
        return Totals(block.codes, residual, weight, variance, self.free, copies, block.row_numbers)

    @lazy
    def _cluster_totals(self) -> Totals:
        block, fit, root = self.block, self.fit, self.block.root_weights
        add, first = block.to_clusters(root), block.cluster_starts[:-1]
        weight = add @ root
        explained = row_dots(*[add @ fit.whitened(block)] * 2)
        explained += fit.leverages.of_sums(add @ fit.levels.indicators(block, root))
        return Totals(
            block.codes[first],
            add @ self.residuals,
            weight,
            weight if block.sampling is None else add @ (root * block.sampling),
            np.maximum(1 - explained / np.where(weight > 0, weight, 1), 0),
            np.ones(len(first)),
            np.minimum.reduceat(block.row_numbers, first),
        )


def fit_residuals(fit: WithinFit, block: Block) -> Fitted:
    """For a block with the very outcome and weights that were fitted."""
    residuals = block.outcome - linear_predictor(block, fit.levels, fit.slopes, fit.coefficients)
    return Fitted(block, fit, residuals * block.root_weights)


@dataclass(frozen=True)
class Residuals:
    """`source` gives the cases on demand. `least_variance` keeps a perfect fit's t finite."""

    source: Callable[[], Cases[Fitted]]
    fit: WithinFit
    census: Census
    is_clustered: bool
    is_sampled: bool
    least_variance: float

    @cached_property
    def cases(self) -> Cases[Fitted]:
        return self.source()

    @property
    def variance(self) -> float:
        """Of a case of weight 1, if all are alike and independent."""
        return max(self.fit.rss / max(self.df, 1), self.least_variance)

    @property
    def units(self) -> int:
        return self.census.units

    @property
    def df(self) -> int:
        return round(self.census.cases.sum()) - self.fit.rank
