"""A Dask frame's partitions."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from adjformula.errors import DataError
from adjformula.formula.frames.conversion import Table, as_frame
from adjformula.partitions.pieces import Piece, Slice, Source, Work, slice_rows
from adjformula.partitions.scheduling import Failed, Sealed, unless_failed
from adjformula.storage.copies import checksum

# The name under which a mask is asked for, as if it were a column.
MASK = "\0subset"


class FrameSource(Source):
    has_index = True

    def __init__(self, frame: Any) -> None:
        self.frame = frame
        self.columns = Table(pd.DataFrame(columns=frame.columns)).columns
        self._mask: Any = None

    def carry(self, mask: Any) -> None:
        """Makes a Dask series with the frame's own partitions and labels the column `MASK`."""
        if mask.npartitions != self.frame.npartitions:
            raise _foreign_mask()
        self._mask = mask

    def count(self, width: int) -> int:
        return self.frame.npartitions

    def each(self, name: str, columns: Sequence[Hashable], width: int, work: Work) -> list[Any]:
        """One task reads a partition and works on it, so that none waits in memory or spills."""
        import dask

        results = self._mapped(_on_partition, columns, width, work, (None, "int64"))
        # Tuning would join partitions, which are to keep the numbers that the user sees.
        with dask.config.set({"optimization.tune.active": False}):
            return results.to_delayed()

    def series(self, name: str, columns: Sequence[Hashable], width: int, work: Work) -> Any:
        """It is derived from the frame, so that Dask pairs its partitions with the frame's own.

        Dask would otherwise match the rows by their labels, which repeat from file to file.
        """
        import dask.dataframe as dd

        empty = pd.Series([], dd.utils.make_meta(self.frame).index, float, name)
        return self._mapped(_series_of_partition, columns, width, work, empty)

    def _mapped(
        self, function: Any, columns: Sequence[Hashable], width: int, work: Work, meta: Any
    ) -> Any:
        own, mask = [n for n in columns if n != MASK], self._mask if MASK in columns else None
        # Dask copies every partition for a selection, even one of all the columns.
        chosen = self.frame if len(own) == len(self.columns) else self.frame[own]
        return chosen.map_partitions(
            function, mask, Sealed(work), width, meta=meta, enforce_metadata=False
        )


def _foreign_mask() -> DataError:
    return DataError(
        "The mask for subset does not have the partitions and the index of the Dask frame. Compute "
        "it from that frame, or give the condition as text."
    )


def _on_partition(
    frame: pd.DataFrame, mask: Any, work: Sealed, width: int, partition_info: Any = None
) -> Any:
    number = partition_info["number"]
    if mask is not None:
        if not mask.index.equals(frame.index):
            return Failed(_foreign_mask())
        frame = frame.assign(**{MASK: mask.array})
    return work.content(number, _Partition(frame, f"partition {number}", width))


def _series_of_partition(
    frame: pd.DataFrame, mask: Any, work: Sealed, width: int, partition_info: Any = None
) -> pd.Series:
    return unless_failed(_on_partition(frame, mask, work, width, partition_info))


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
        return {name: checksum(column) for name, column in self.frame.items()}
