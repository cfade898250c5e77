"""How far true performance can lie from the residuals, given a bound on its correlation with X.

With weights, lengths and correlations are the weighted ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.numerics.arrays import Floats, Ints, row_blocks, row_dots, squared_distances
from adjformula.numerics.parallel import parallel_map
from adjformula.unit_level.least_squares import LinearFit


@dataclass(frozen=True)
class Sensitivity:
    fit: LinearFit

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

    def margins(self, rho: float) -> Floats:
        return self._radius(rho) * self._reach

    def breakdown(self) -> Floats:
        """The smallest correlation at which each unit's sign could flip."""
        size = np.abs(self.fit.residuals)
        length = np.hypot(size, np.sqrt(self.fit.rss) * self._reach)
        return size / np.where(length > 0, length, 1)

    def rank_bounds(self, rho: float, ranked: Ints, sign: int, noise: float) -> tuple[Ints, Ints]:
        scores, points = (
            sign * self.fit.residuals[ranked],
            self._radius(rho) * self._directions[ranked],
        )

        def counts(rows: slice) -> Ints:
            lead = scores[rows, None] - scores
            slack = np.sqrt(squared_distances(points[rows], points)) + noise
            return np.array([(lead < -slack).sum(axis=1), (lead > slack).sum(axis=1)])

        pieces = row_blocks(len(scores), len(scores))
        above, below = np.hstack(parallel_map(counts, pieces, "Rank bounds"))
        return 1 + above, len(scores) - below
