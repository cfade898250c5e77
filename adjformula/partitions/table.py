"""A table in pieces, which must be the same in every pass."""

import functools
import itertools
import operator
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from adjformula.common.findings import warn
from adjformula.common.wording import listing
from adjformula.errors import AdjformulaError, DataError
from adjformula.formula.frames.stray_text import MOST_MARKS, advice_on_marks
from adjformula.formula.partitioned.presumption import PresumedWronglyError
from adjformula.formula.partitioned.source import Partition, changed, located
from adjformula.numerics.arrays import Ints
from adjformula.numerics.parallel import single_threaded_blas
from adjformula.partitions import scheduling
from adjformula.partitions.pieces import BeliedError, Piece, Source

Summary = TypeVar("Summary")
_SLICES_PER_PIECE = 2**24
_WORTH_A_GLANCE = 4


def _own_merge(first: Any, second: Any) -> Any:
    return first.merge(second)


@dataclass(frozen=True)
class RowFilter:
    """`choose` gives the positions of a partition's rows that stay, from these `columns`.

    `starts` has the place of each partition's first row in the whole table. A filter that
    `goes_by_place` holds only for the partitions as they were when it was made.
    """

    columns: tuple[Hashable, ...]
    choose: Callable[[Partition], Ints]
    starts: Mapping[int, int]
    goes_by_place: bool

    def apply(self, columns: Sequence[Hashable], partition: Partition) -> Partition:
        rows = self.choose(partition) if len(partition.frame) else np.empty(0, np.intp)
        frame = partition.frame[list(columns)].iloc[rows]
        positions = self.starts.get(partition.number, 0) + rows
        numbering = None if partition.numbering is None else partition.numbering[rows]
        return replace(partition, frame=frame, positions=positions, numbering=numbering)


def _filtered(row_filter: RowFilter, columns: Any, work: Any, partitions: Any) -> Any:
    return work(row_filter.apply(columns, partition) for partition in partitions)


class DaskTable:
    """Files are checked by their size and time. A Dask frame has neither, so its values are."""

    def __init__(self, source: Source) -> None:
        self.source, self.passes = source, 0
        self.width = len(source.columns)  # of what most passes read; to be set before the first
        self.row_filter: RowFilter | None = None
        self._checksums: dict[Any, int] = {}
        self._notes: set[str] = set()
        self._belied: list[BeliedError] = []

    @property
    def columns(self) -> pd.Index:
        return self.source.columns

    def summarise(
        self,
        name: str,
        columns: Sequence[Hashable],
        work: Callable[[Partition], Summary],
        merge: Callable[[Summary, Summary], Summary] = _own_merge,
    ) -> Summary:
        def summary(partitions: Iterator[Partition]) -> Summary:
            return functools.reduce(merge, map(work, partitions))

        while True:
            tasks = self._tasks(name, columns, summary, _try_visit)
            try:
                seen = scheduling.merged(tasks, functools.partial(_join, merge), self.label(name))
            except BeliedError as error:
                self.source.revise(error)
                self._belied.append(error)
            else:
                break
        self._checksums.update(seen.checksums)
        self.source.settle(columns)
        return seen.result

    def announce(self, columns: Sequence[Hashable]) -> None:
        """Gives the warnings about how these columns are read, once a pass has been over them."""
        for note in self.source.notes(columns):
            if note not in self._notes:
                self._notes.add(note)
                warn(note)

    def each_piece(
        self, name: str, columns: Sequence[Hashable], work: Callable[[Iterator[Partition]], Any]
    ) -> list[Any]:
        """Lazily, `work` on the partitions of each piece."""
        return [task.result for task in self._tasks(name, columns, work, _visit)]

    def glance(self, columns: Sequence[Hashable], work: Callable[[Partition], Any]) -> Any:
        """`work` on the first partition alone; None where that would save no reading."""
        if not self.source.is_typed or self.source.count(self.width) < _WORTH_A_GLANCE:
            return None
        return self.each_piece("glance", columns, lambda parts: work(next(parts)))[0].compute()

    def lazy_series(
        self,
        name: str,
        columns: Sequence[Hashable],
        work: Callable[[Iterator[Partition]], Iterator[pd.Series]],
    ) -> Any:
        """A Dask series. `work` gives a series for each of a piece's partitions that has rows.

        It is computed with the user's settings, under which Dask may join a frame's partitions.
        So for a frame, `work` must not depend on a partition's number or size.
        """

        def joined(partitions: Iterator[Partition]) -> pd.Series:
            first = next(partitions)
            parts = list(work(itertools.chain([first], partitions)))
            whole = pd.concat(parts) if parts else pd.Series([], first.frame.index[:0], float)
            return whole.rename(name)

        goes_by_place = self.row_filter is not None and self.row_filter.goes_by_place
        columns, work_on_piece = self._filtering(columns, joined)
        earlier = dict(self._checksums) if goes_by_place else {}
        visit = functools.partial(_result_of_visit, work_on_piece, earlier)
        return self.source.series(name, columns, self.width, visit)

    def row_by_row(
        self, name: str, columns: Sequence[Hashable], work: Callable[[pd.DataFrame], pd.Series]
    ) -> Any:
        """A Dask series with a value for every row. Files take a pass now, to number their rows."""
        self.width, starts = len(columns), None
        if not self.source.has_index:
            sizes = self.summarise(
                "rows", columns, lambda p: {p.number: len(p.frame)}, operator.or_
            )
            self.announce(columns)
            starts = partition_starts(sizes)

        def values(partitions: Iterator[Partition]) -> Iterator[pd.Series]:
            for partition in (part for part in partitions if len(part.frame)):
                with located(partition.place):
                    found = work(partition.frame)
                yield found.set_axis(numbered(partition, starts))

        return self.lazy_series(name, columns, values)

    def label(self, name: str) -> str:
        """Counts a pass, and names it for the progress bar."""
        self.passes += 1
        return f"Pass {self.passes}: {name}"

    def explained(self, error: DataError) -> DataError:
        """With the reason why a column that it names was not read as numbers, if there is one."""
        for found in self._belied:
            if found.strays and str(found.column) in str(error) and "number" in str(error):
                return DataError(
                    f"{found.column} looks like numbers but also holds "
                    f"{listing(found.strays, MOST_MARKS, quote=True)}, in {found.place}. ",
                    advice_on_marks(found.strays) + ".",
                )
        return error

    def _tasks(self, name: str, columns: Sequence[Hashable], work: Any, visit: Any) -> list[Any]:
        columns, work = self._filtering(columns, work)
        visit = functools.partial(visit, work, dict(self._checksums))
        return self.source.each(name, columns, self.width, visit)

    def _filtering(self, columns: Sequence[Hashable], work: Any) -> tuple[Sequence[Hashable], Any]:
        """The columns to read and the work to do, so that `work` sees only the chosen rows."""
        if not self.source.count(self.width):
            raise DataError("The data have no rows.")
        if self.row_filter is not None:
            work = functools.partial(_filtered, self.row_filter, columns, work)
            columns = list(dict.fromkeys([*columns, *self.row_filter.columns]))
        return columns, work


def partition_starts(sizes: Mapping[int, int]) -> dict[int, int]:
    """Returns the place of each partition's first row in the whole table."""
    return dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0), strict=False))


def numbered(partition: Partition, starts: Mapping[int, int] | None) -> pd.Index:
    """Its rows' labels: their own, or with `starts` their numbers in the whole table."""
    if starts is None:
        return partition.frame.index
    if partition.positions is not None:
        return pd.Index(partition.positions)
    return pd.RangeIndex(start := starts[partition.number], start + len(partition.frame))


@dataclass
class _Seen:
    result: Any = None
    checksums: dict[Any, int] = field(default_factory=dict)


def _join(merge: Callable[[Any, Any], Any], first: _Seen, second: _Seen) -> _Seen:
    with single_threaded_blas():
        result = merge(first.result, second.result)
    return _Seen(result, first.checksums | second.checksums)


def _try_visit(*arguments: Any) -> Any:
    try:
        return _visit(*arguments)
    except (AdjformulaError, BeliedError, PresumedWronglyError) as error:
        return scheduling.Failed(error)


def _result_of_visit(*arguments: Any) -> Any:
    return _visit(*arguments).result


def _visit(work: Any, earlier: Mapping[Any, int], number: int, piece: Piece) -> _Seen:
    seen = _Seen()

    def partitions() -> Iterator[Partition]:
        for position, part in enumerate(piece.slices()):
            yield Partition(
                number * _SLICES_PER_PIECE + position, part.place, part.frame, None, part.numbering
            )

    for name, found in piece.checksums().items():
        seen.checksums[key := (name, number)] = found
        if earlier.get(key, found) != found:
            raise changed(f"partition {number}")
    with single_threaded_blas():
        seen.result = work(partitions())
    return seen
