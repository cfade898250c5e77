"""The equations that are left for the other factors' levels once one factor is eliminated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.least_squares.levels import CrossTotals
from adjformula.numerics.arrays import Floats, Ints, blocks

# From this share of filled cells on, dense products are the faster.
_DENSE_SHARE = 0.04
_SLAB_SIZE = 2**21


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


@dataclass(frozen=True)
class Complement:
    """The Schur complement `direct - means' diag(totals) means`. Both matrices are sparse.

    means: eliminated levels by the others: the latter's share of each of the former.
    """

    direct: Any
    means: Any
    totals: Floats

    @classmethod
    def of(cls, crossed: CrossTotals, eliminated: int, kept: Ints) -> "Complement":
        """`kept` counts the other factors' levels in one run."""
        others = [factor for factor in range(len(crossed.totals)) if factor != eliminated]
        totals = crossed.totals[eliminated]
        parts = [crossed.between(eliminated, j) for j in others]
        means = (scipy.sparse.hstack(parts, format="csr") if parts[1:] else parts[0])[:, kept]
        means.data /= np.repeat(np.where(totals > 0, totals, 1), np.diff(means.indptr))
        direct = scipy.sparse.block_array([[crossed.between(i, j) for j in others] for i in others])
        return cls(direct.tocsr()[kept][:, kept], means, totals)

    def __len__(self) -> int:
        return int(self.direct.shape[0])

    def __matmul__(self, columns: Floats) -> Floats:
        pulls = self.means @ columns
        pulls *= self.totals[:, None]
        return self.direct @ columns - self.means.T @ pulls

    def diagonal(self) -> Floats:
        return self.direct.diagonal() - self.totals @ self.means.power(2)

    def estimated_entries(self) -> float:
        """From some rows' worth, since forming the whole may take more memory than there is."""
        some = np.unique(np.linspace(0, len(self) - 1, 64).astype(np.intp))
        return self.direct.nnz + (self.means[:, some].T @ self.means).nnz * len(self) / len(some)

    def sparse(self) -> Any:
        weighted = scipy.sparse.diags_array(self.totals) @ self.means
        return (self.direct - self.means.T.tocsr() @ weighted).tocsr()

    def toarray(self) -> Floats:
        if self.means.nnz < _DENSE_SHARE * np.prod(self.means.shape, dtype=float):
            return self.sparse().toarray()
        result = self.direct.toarray()
        for rows in blocks(len(self.totals), max(_SLAB_SIZE // max(len(self), 1), len(self))):
            part = self.means[rows].toarray()
            part *= np.sqrt(self.totals[rows, None])
            result -= part.T @ part
        return result
