"""Parquet files, a few row groups at a time."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.common.row_names import RowNames
from adjformula.errors import DataError
from adjformula.files.file_table import Span
from adjformula.files.options import ReadOptions, naming, reading
from adjformula.files.stored.arrow import from_arrow
from adjformula.files.stored.columns import with_options
from adjformula.files.stored.parquet import Parts, conformed
from adjformula.partitions.pieces import (
    SLICE_CELLS,
    File,
    FileSource,
    Keys,
    Piece,
    Slice,
    keys_of_file,
    slice_frame,
    slice_rows,
)

_PIECE_CELLS = 8 * SLICE_CELLS
_BUFFER_BYTES = 2**20


class ParquetSource(FileSource):
    def __init__(self, files: Sequence[File], keys: Keys, options: ReadOptions) -> None:
        self.files, self._options = files, options
        self._parts = Parts.of([Path(file.name) for file in files])
        self._keys = {name: keys[name] for name in keys if name not in self._parts.types}
        self.columns = pd.Index([*self._parts.types, *self._keys])
        self.rows = self._parts.rows

    def is_plain(self, column: Hashable) -> bool:
        import pyarrow as pa

        return column in self._keys or not pa.types.is_nested(self._parts.types[str(column)])

    def pieces(self, columns: Sequence[Hashable], width: int) -> list["_RowGroups"]:
        types = {str(n): self._parts.types[str(n)] for n in columns if n not in self._keys}
        for name, kind in types.items():
            if not self.is_plain(name):
                raise DataError(
                    f"The column {name!r} holds {kind}, not one number or label for each row."
                )
        pieces = []
        for number, (file, groups) in enumerate(zip(self.files, self._parts.groups, strict=True)):
            keys = keys_of_file(self._keys, number, columns)
            piece = partial(_RowGroups, file, width, types, self._parts.chosen, keys, self._options)
            first = start = rows = 0
            for last, size in enumerate(groups, 1):
                rows += size
                if rows * width >= _PIECE_CELLS or (rows and last == len(groups)):
                    span = range(start, start + rows)
                    pieces.append(piece(range(first, last), span))
                    first, start, rows = last, span.stop, 0
        return pieces


@dataclass(frozen=True)
class _RowGroups(Piece):
    """The dictionaries of the `chosen` columns keep their order."""

    file: File
    width: int
    types: Mapping[str, Any]
    chosen: set[str]
    keys: Keys
    options: ReadOptions
    groups: range
    rows: range

    def slices(self) -> Iterator[Slice]:
        return self.file.guard(self._read())

    def _read(self) -> Iterator[Slice]:
        import pyarrow.parquet

        with (
            naming(self.file.name),
            reading("Parquet"),
            pyarrow.parquet.ParquetFile(
                self.file.path, buffer_size=_BUFFER_BYTES, pre_buffer=False
            ) as file,
        ):
            size, rows = slice_rows(len(self.rows), self.width), self.rows[:0]
            batches = file.iter_batches(size, [*self.groups], [*self.types], use_threads=False)
            for batch in _evenly(batches, size):
                rows = range(rows.stop, rows.stop + batch.num_rows)
                frame = self._frame(batch, rows)
                yield Slice(self.file.name, frame, RowNames(Span(0).number, frame.index))

    def _frame(self, batch: Any, rows: range) -> pd.DataFrame:
        columns = {
            name: from_arrow(conformed(batch[name], kind, name), name in self.chosen)
            for name, kind in self.types.items()
        }
        frame = slice_frame(columns, self.keys, rows)
        text = tuple(name for name in self.options.text if name in columns)
        return with_options(frame, ReadOptions(text=text, na=self.options.na))


def _evenly(batches: Iterator[Any], size: int) -> Iterator[Any]:
    """pyarrow ends a batch early where a dictionary changes, which depends on the columns."""
    import pyarrow as pa

    waiting = None
    for batch in batches:
        table = pa.Table.from_batches([batch])
        waiting = table if waiting is None else pa.concat_tables([waiting, table])
        if waiting.num_rows >= size:
            yield waiting[:size]
            waiting = waiting[size:] if waiting.num_rows > size else None
    if waiting is not None:
        yield waiting
