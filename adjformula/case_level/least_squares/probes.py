"""Random errors with the covariance of the levels' scores, for factors too large to invert.

A variance is then the mean square of a function of their solutions (Johnson and Lindenstrauss).
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from adjformula.numerics.arrays import BLOCK_SIZE, Floats, Ints, blocks

# A standard error then has a relative error of about (2 * PROBES) ** -0.5, which is 2.5%.
PROBES = 800
# Loose for speed, yet tight enough to notice one case that links a million.
TOLERANCE = 1e-6
_BATCH_SIZE = 2**22


@dataclass(frozen=True)
class Pieces:
    """Sparse `rows` over the levels, one for each independent piece of the data. Their `keys` put
    them in one order, however the cases fell into blocks. `solutions` keeps what was solved for."""

    rows: Any
    keys: Ints
    solutions: list[Floats] = field(default_factory=list, compare=False)

    def merge(self, other: "Pieces") -> "Pieces":
        rows = scipy.sparse.vstack([self.rows, other.rows], format="csr")
        return Pieces(rows, np.concatenate([self.keys, other.keys]))

    def in_order(self) -> Any:
        return self.rows[np.argsort(self.keys, kind="stable")]


def batches(rows: Any) -> list[slice]:
    length = max(rows.shape)
    return blocks(PROBES, max(8, min(_BATCH_SIZE // length, 32), BLOCK_SIZE // length))


def signs(rows: Any, batch: slice) -> Floats:
    """Pieces by probes, and always the same."""
    random, size = np.random.default_rng([batch.start, 4]), batch.stop - batch.start
    bits = random.integers(256, size=-(-rows.shape[0] * size // 8), dtype=np.uint8)
    result = np.unpackbits(bits, count=rows.shape[0] * size).view(np.int8) * np.int8(2) - np.int8(1)
    return result.reshape(-1, size).astype(float)
