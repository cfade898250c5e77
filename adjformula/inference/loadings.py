"""How the effects depend on the errors that they share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.numerics.arrays import Floats, memory_limit, row_dots

# With more shared errors than this, products of the loadings are worth keeping.
MANY_SHARED = 32
# The most units for which a figure is kept for every pair, for the sake of speed alone.
MOST_TABULATED = 6000


@dataclass(frozen=True)
class Loadings:
    """Shared errors by units: a few for slopes, up to thousands for further factors."""

    matrix: Floats

    @cached_property
    def lengths(self) -> Floats:
        """Squared, of each unit's column."""
        return row_dots(self.matrix.T, self.matrix.T)

    @cached_property
    def distances(self) -> Floats | None:
        """Squared, between all units' columns; None where that table would not pay.

        In double precision: weakly linked units share large errors, which cancel between them.
        """
        rank, units = self.matrix.shape
        is_large = units > max(MOST_TABULATED, 4 * rank) or 16 * units**2 > memory_limit()
        if rank <= MANY_SHARED or is_large:
            return None
        matrix = self.matrix.astype(float, copy=False)
        table = matrix.T @ matrix
        lengths = table.diagonal().copy()
        table *= -2
        table += lengths
        table += lengths[:, None]
        return np.maximum(table, 0, out=table).astype(self.matrix.dtype, copy=False)
