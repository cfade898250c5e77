"""Copies of a caller's table that later edits do not reach, and checksums where they could."""

import zlib
from typing import Any

import numpy as np
import pandas as pd

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
# A copy of a larger table would add too much to the memory that a fit needs.
_MOST_CELLS = 2**22
_LANES = 509


def own_copy(table: pd.DataFrame) -> pd.DataFrame:
    """Returns a copy that no edit through pandas reaches, nor any at all unless it is large.

    pandas does not see an edit to a numpy array whose memory the table shares.
    """
    return table.copy(deep=not _may_share(table))


def seal(table: Any) -> tuple[int, ...]:
    """Returns checksums of the numbers that `own_copy` leaves shared, which may be none."""
    if not (isinstance(table, pd.DataFrame) and _may_share(table)):
        return ()
    return tuple(checksum(column) for _, column in table.items() if _is_plain(column))


def checksum(column: pd.Series) -> int:
    """Sums of the bits in interleaved lanes: as quick as one sum, and it notices a new order."""
    if _is_plain(column):
        bits = column.to_numpy().view(f"u{column.dtype.itemsize}")
    else:
        bits = pd.util.hash_pandas_object(column, index=False).to_numpy()
    whole = len(bits) - len(bits) % _LANES
    sums = bits[:whole].reshape(-1, _LANES).sum(axis=0, dtype=np.uint64)
    return zlib.crc32(sums.tobytes() + bits[whole:].tobytes(), len(bits) % 2**32)


def _may_share(table: pd.DataFrame) -> bool:
    return _COPY_ON_WRITE and table.size > _MOST_CELLS


def _is_plain(column: pd.Series) -> bool:
    kind = column.dtype
    return isinstance(kind, np.dtype) and kind.kind in "iufbmM" and kind.itemsize <= 8
