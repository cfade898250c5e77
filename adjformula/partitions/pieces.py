"""A table's pieces: each is read by one task, in slices that are small enough to work on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from adjformula.common.row_names import RowNames
from adjformula.formula.partitioned.source import changed
from adjformula.partitions import scheduling

# A slice is copied a few times while it is worked on, and so sets the memory that a thread needs.
SLICE_CELLS = 2**21
_LEAST_ROWS, _LEAST_WIDTH = 2**14, 12
# The endings of files that are unpacked as they are read.
COMPRESSED = (".gz", ".bz2")


class Slice(NamedTuple):
    """`numbering` has the numbers of its rows in a file."""

    place: str
    frame: pd.DataFrame
    numbering: RowNames | None = None


class BeliedError(Exception):
    """A text is not what its first rows made it seem, so the pass must start again.

    With a `column`, its `exemplars` change how that is read, and its `strays` keep it from being
    numbers. Without one, the file cannot be cut.
    """

    def __init__(
        self,
        place: str,
        column: str | None = None,
        exemplars: Sequence[str] = (),
        strays: Sequence[str] = (),
    ) -> None:
        super().__init__(place, column, exemplars, strays)
        self.place, self.column, self.exemplars, self.strays = place, column, exemplars, strays


class Piece(ABC):
    @abstractmethod
    def slices(self) -> Iterator[Slice]:
        """The same ones every time, and at least one."""

    def checksums(self) -> dict[Any, int]:
        """By column, for a piece that has no file to tell whether it has changed."""
        return {}


Work = Callable[[int, Piece], Any]


class Source(ABC):
    columns: pd.Index
    # Whether its rows have labels of their own, and whether its columns have types.
    has_index = False
    is_typed = True

    @abstractmethod
    def count(self, width: int) -> int:
        """Of its pieces."""

    @abstractmethod
    def each(self, name: str, columns: Sequence[Hashable], width: int, work: Work) -> list[Any]:
        """For each piece, a Dask `Delayed` of `work` on its number and these columns of it.

        Pieces are cut as for `width` columns, so that all passes see the same slices.
        """

    def is_plain(self, column: Hashable) -> bool:
        """Whether it can hold one number or label for each row."""
        return True

    def series(self, name: str, columns: Sequence[Hashable], width: int, work: Work) -> Any:
        """A lazy Dask series. It is as `each`, for `work` that returns a series of floats."""
        import dask.dataframe as dd

        empty = pd.Series([], pd.Index([], "int64"), float, name)
        return dd.from_delayed(self.each(name, columns, width, work), empty, verify_meta=False)

    def revise(self, error: BeliedError) -> None:
        raise error

    def settle(self, columns: Sequence[Hashable]) -> None:
        """Is told that a pass over these columns has come to its end."""
        return None

    def notes(self, columns: Sequence[Hashable]) -> list[str]:
        """Returns the warnings about how these columns are read."""
        return []


class FileSource(Source):
    @abstractmethod
    def pieces(self, columns: Sequence[Hashable], width: int) -> Sequence[Piece]: ...

    def count(self, width: int) -> int:
        return len(self.pieces((), width))

    def each(self, name: str, columns: Sequence[Hashable], width: int, work: Work) -> list[Any]:
        return scheduling.for_each(work, self.pieces(columns, width), name)


Keys = Mapping[str, pd.Series]


def keys_of_file(keys: Keys, number: int, columns: Sequence[Hashable]) -> Keys:
    """Returns, of the columns that folders spell out, one file's value as a series of one row."""
    return {name: values.iloc[[number]] for name, values in keys.items() if name in columns}


def slice_frame(own: Mapping[str, pd.Series], keys: Keys, rows: range) -> pd.DataFrame:
    repeats = {name: value.array.repeat(len(rows)) for name, value in keys.items()}
    frame = pd.DataFrame({**own, **repeats}, pd.RangeIndex(len(rows)), copy=False)
    return frame.set_axis(pd.RangeIndex(rows.start, rows.stop))


def slice_rows(rows: int, columns: int) -> int:
    """The size that cuts `rows` into equal slices."""
    most = max(_LEAST_ROWS, SLICE_CELLS // max(columns, _LEAST_WIDTH))
    return max(1, -(-rows // max(1, -(-rows // most))))


@dataclass(frozen=True)
class File:
    """A file as it was when the fit began."""

    path: Path
    name: str
    size: int
    modified: int

    @classmethod
    def at(cls, path: Path, name: str) -> "File":
        status = path.stat()
        return cls(path.absolute(), name, status.st_size, status.st_mtime_ns)

    def check(self) -> None:
        try:
            now = File.at(self.path, self.name)
        except FileNotFoundError:
            raise changed(self.name, "is gone, or cannot be seen from every worker") from None
        if now != self:
            raise changed(self.name)

    def guard(self, slices: Iterator[Slice]) -> Iterator[Slice]:
        """Checked afterwards too: that the file changed is the real cause of any other error."""
        self.check()
        try:
            yield from slices
        finally:
            self.check()
