"""A Dask frame's partitions."""

import zlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.formula.tables import Table, as_frame
from adjformula.partitions.pieces import Piece, Slice, Source, slice_rows

_LANES = 509


class FrameSource(Source):
    has_index = True

    def __init__(self, frame: Any) -> None:
        self.frame = frame
        self.columns = Table(pd.DataFrame(columns=frame.columns)).columns
        self._pieces: dict[tuple[Hashable, ...], list[Any]] = {}

    def pieces(self, columns: Sequence[Hashable], width: int) -> list[Any]:
        """Not tuned, which would join partitions: they keep the numbers that the user sees."""
        import dask

        if (key := tuple(columns)) not in self._pieces:
            with dask.config.set({"optimization.tune.active": False}):
                # Dask copies every partition for a selection, even one of all the columns.
                is_all = len(key) == len(self.columns)
                parts = (self.frame if is_all else self.frame[list(key)]).to_delayed()
            wrap = dask.delayed(_Partition)
            self._pieces[key] = [
                wrap(part, f"partition {i}", width) for i, part in enumerate(parts)
            ]
        return self._pieces[key]

    def series(self, parts: Sequence[Any], name: str) -> Any:
        import dask.dataframe as dd

        empty = pd.Series([], dd.utils.make_meta(self.frame).index, float, name)
        is_aligned = self.frame.known_divisions and len(parts) == self.frame.npartitions
        divisions = self.frame.divisions if is_aligned else None
        return dd.from_delayed(parts, empty, divisions, verify_meta=False)


@dataclass(frozen=True)
class _Partition(Piece):
    frame: pd.DataFrame
    place: str
    width: int

    def slices(self) -> Iterator[Slice]:
        size = slice_rows(len(self.frame), self.width)
        for start in range(0, max(len(self.frame), 1), size):
            yield Slice(self.place, as_frame(self.frame.iloc[start : start + size]))

    def checksums(self) -> dict[Any, int]:
        return {name: _checksum(column) for name, column in self.frame.items()}


def _checksum(column: pd.Series) -> int:
    """Sums of the bits in interleaved lanes: as quick as one sum, and it notices a new order."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufbmM":
        bits = column.to_numpy().view(f"u{column.dtype.itemsize}")
    else:
        bits = pd.util.hash_pandas_object(column, index=False).to_numpy()
    whole = len(bits) - len(bits) % _LANES
    sums = bits[:whole].reshape(-1, _LANES).sum(axis=0, dtype=np.uint64)
    return zlib.crc32(sums.tobytes() + bits[whole:].tobytes(), len(bits) % 2**32)
