"""What the passes need of a table in partitions."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

import pandas as pd

from adjformula.common.row_names import Names, RowNames
from adjformula.errors import DataError
from adjformula.numerics.arrays import Ints
from adjformula.storage.snapshots import DataChangedError

Summary = TypeVar("Summary")


@dataclass(frozen=True)
class Partition:
    """`place` says where it is, for messages: "partition 3", or a file's name.

    Where a subset has thinned the `frame`, `positions` are its rows' places in the whole table.
    """

    number: int
    place: str
    frame: pd.DataFrame
    positions: Ints | None = None
    numbering: RowNames | None = None

    @property
    def row_names(self) -> Names:
        """A file's `numbering`, and otherwise the rows' labels."""
        return self.frame.index if self.numbering is None else self.numbering


class PartitionedTable(Protocol):
    @property
    def columns(self) -> pd.Index: ...

    def summarise(
        self, name: str, columns: Sequence[Hashable], work: Callable[[Partition], Summary]
    ) -> Summary:
        """One pass: `work` on these columns of each partition, merged in order by `.merge`."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Adds to an error in the data where it is."""
    try:
        yield
    except DataError as error:
        raise DataError(error.text, f" (This is in {place}.)") from None


def changed(place: str, how: str = "changed between two passes over the data") -> DataError:
    return DataChangedError(
        f"Cannot go on: {place} {how}. Fit again once nothing writes to the files. If a Dask "
        "frame is not the same each time, as after a shuffle or a random draw, write it to "
        "Parquet first."
    )
