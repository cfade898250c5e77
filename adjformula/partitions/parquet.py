"""Parquet files, a few row groups at a time."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.errors import DataError, import_optional
from adjformula.files.options import ReadOptions, reading
from adjformula.files.reading import naming
from adjformula.files.stored.columns import with_options
from adjformula.files.stored.parquet import parquet_dataset
from adjformula.formula.frames.conversion import from_arrow
from adjformula.partitions.pieces import SLICE_CELLS, File, FileSource, Piece, Slice, slice_rows

_PIECE_CELLS = 8 * SLICE_CELLS
_BUFFER_BYTES = 2**20


class ParquetSource(FileSource):
    def __init__(self, files: Sequence[File], folder: Path, options: ReadOptions) -> None:
        import_optional("pyarrow.parquet", "Reading Parquet files")
        from pyarrow.dataset import get_partition_keys

        self.files, self._options = files, options
        with naming(files[0].name if len(files) == 1 else folder), reading("Parquet"):
            dataset = parquet_dataset([file.path for file in files], folder.absolute())
            self._schema = dataset.schema
            self._contents = [
                (
                    [group.num_rows for group in part.row_groups],
                    get_partition_keys(part.partition_expression),
                )
                for part in dataset.get_fragments()
            ]
        self.columns = pd.Index([n for n in self._schema.names if "__index_level_" not in n])
        self.rows = sum(sum(groups) for groups, _ in self._contents)

    def whole(self, columns: Sequence[Hashable] | None) -> pd.DataFrame:
        """In memory: these columns, or with None all that a formula could use."""
        names = [*filter(self.is_plain, self.columns)] if columns is None else columns
        frames = [part.frame for piece in self.pieces(names, 1) for part in piece.slices()]
        return pd.concat(frames or [pd.DataFrame(columns=names)], ignore_index=True)

    def is_plain(self, column: Hashable) -> bool:
        import pyarrow as pa

        return not pa.types.is_nested(self._schema.field(column).type)

    def pieces(self, columns: Sequence[Hashable], width: int) -> list["_RowGroups"]:
        types = {name: self._schema.field(name).type for name in columns}
        for name, kind in types.items():
            if not self.is_plain(name):
                raise DataError(
                    f"The column {name!r} holds {kind}, not one number or label for each row."
                )
        pieces = []
        for file, (groups, keys) in zip(self.files, self._contents, strict=True):
            first = start = rows = 0
            for last, size in enumerate(groups, 1):
                rows += size
                if rows * width >= _PIECE_CELLS or (rows and last == len(groups)):
                    span = range(start, start + rows)
                    pieces.append(
                        _RowGroups(
                            file, range(first, last), span, width, types, keys, self._options
                        )
                    )
                    first, start, rows = last, span.stop, 0
        return pieces


@dataclass(frozen=True)
class _RowGroups(Piece):
    """`keys` are the columns that the file's folders spell out, as year=2024 does."""

    file: File
    groups: range
    rows: range
    width: int
    types: Mapping[Any, Any]
    keys: Mapping[str, Any]
    options: ReadOptions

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
            stored = [name for name in self.types if name in file.schema_arrow.names]
            size, start = slice_rows(len(self.rows), self.width), self.rows.start
            batches = file.iter_batches(size, list(self.groups), stored, use_threads=False)
            for batch in _evenly(batches, size):
                index = pd.RangeIndex(start, start + batch.num_rows)
                start = index.stop
                yield Slice(self.file.name, self._frame(batch).set_axis(index))

    def _frame(self, batch: Any) -> pd.DataFrame:
        import pyarrow as pa

        columns = {}
        for name, kind in self.types.items():
            if name in batch.schema.names:
                values = batch[name] if batch[name].type == kind else batch[name].cast(kind)
            else:
                values = pa.repeat(pa.scalar(self.keys.get(name), kind), batch.num_rows)
            columns[name] = from_arrow(values, keep_order=True)
        frame = pd.DataFrame(columns, copy=False)
        if not (self.options.na or self.options.text):
            return frame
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
