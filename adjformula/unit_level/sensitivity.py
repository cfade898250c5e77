"""How far true performance can lie from the residuals, given a bound on its correlation with X.

With weights, lengths and correlations are the weighted ones. Where the outcomes are estimates,
the bounds also hold all their errors at once, with a chance of 1 - alpha.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.numerics.arrays import Floats, Ints, row_blocks, row_dots, squared_distances
from adjformula.numerics.parallel import parallel_map
from adjformula.unit_level.least_squares import LinearFit
from adjformula.unit_level.noise import Noise


@dataclass(frozen=True)
class Sensitivity:
    fit: LinearFit
    noise: Noise | None = None

    @cached_property
    def _directions(self) -> Floats:
        """A hidden part with coordinates c moves each unit by its row here, times c."""
        basis = self.fit.basis
        return basis.q / basis.root[:, None] - basis.root @ basis.q / (basis.root @ basis.root)

    @cached_property
    def _reach(self) -> Floats:
        reach = np.sqrt(row_dots(self._directions, self._directions))
        return np.where(reach * self.fit.basis.root > 1e-13, reach, 0)

    def _radius(self, rho: float) -> float:
        return float(np.sqrt(self.fit.rss) * rho / np.sqrt(1 - rho**2))

    def _error_margins(self, alpha: float) -> Floats | float:
        if self.noise is None:
            return 0.0
        units = int(self.fit.basis.rankable.sum())
        return self.noise.multiples(alpha, units) * np.sqrt(self.noise.variances)

    def margins(self, rho: float, alpha: float) -> Floats:
        return self._radius(rho) * self._reach + self._error_margins(alpha)

    def breakdown(self, alpha: float) -> Floats:
        """The smallest correlation at which each unit's sign could flip."""
        size = np.maximum(np.abs(self.fit.residuals) - self._error_margins(alpha), 0)
        length = np.hypot(size, np.sqrt(self.fit.rss) * self._reach)
        return size / np.where(length > 0, length, 1)

    def rank_bounds(
        self, rho: float, alpha: float, ranked: Ints, copies: Ints, sign: int, tolerance: float
    ) -> tuple[Ints, Ints]:
        """Each of the rows `ranked` stands for as many units as `copies` says."""
        scores = sign * self.fit.residuals[ranked]
        points, noise = self._radius(rho) * self._directions[ranked], self.noise
        if noise:
            variances = noise.variances[ranked]
            multiples = noise.multiples(alpha, len(ranked) * (len(ranked) - 1) // 2)[ranked]

        def counts(rows: slice) -> Ints:
            lead = scores[rows, None] - scores
            slack = np.sqrt(squared_distances(points[rows], points)) + tolerance
            if noise:
                gaps = (
                    variances[rows, None] + variances - 2 * noise.covariance(ranked[rows], ranked)
                )
                slack += np.maximum(multiples[rows, None], multiples) * np.sqrt(gaps.clip(min=0))
            return np.array([(lead < -slack) @ copies, (lead > slack) @ copies])

        pieces = row_blocks(len(scores), len(scores))
        above, below = np.hstack(parallel_map(counts, pieces, "Rank bounds"))
        return 1 + above, copies.sum() - below
