"""CSV files and their kin, cut at the ends of lines, or streamed where they cannot be cut."""

import io
import itertools
import re
import tempfile
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from adjformula.common.row_names import RowNames
from adjformula.errors import DataError
from adjformula.files.file_table import check_same_columns
from adjformula.files.options import ReadOptions, naming
from adjformula.files.text.dialect import Dialect, text_dialect
from adjformula.partitions.pieces import (
    COMPRESSED,
    BeliedError,
    File,
    FileSource,
    Keys,
    Piece,
    Slice,
    keys_of_file,
    slice_frame,
)
from adjformula.partitions.text_columns import Typing
from adjformula.partitions.text_rows import TextRow

PIECE_BYTES = 2**24
_START_BYTES, _START_ROWS = 2**23, 1000


class TextSource(FileSource):
    """What the first rows settle is put to the test on all the others, and `revise`d if need be."""

    is_typed = False

    def __init__(self, files: Sequence[File], keys: Keys, options: ReadOptions) -> None:
        self.files, largest = files, max(files, key=lambda file: file.size)
        guide = _dialect(largest, options, None)
        self._dialects = [guide if f is largest else _dialect(f, options, guide) for f in files]
        pairs = list(zip(files, self._dialects, strict=True))
        check_same_columns({file.name: dialect.layout.named for file, dialect in pairs})
        for file in (file for file, dialect in pairs if dialect.sep != guide.sep):
            raise DataError(f"{largest.name} and {file.name} have different separators.")
        # A column without a heading counts if it has cells.
        own = [
            name
            for name, kind in self._dialects[0].kinds.items()
            if all(name in dialect.kinds for dialect in self._dialects)
            and (name in guide.layout.named or kind != "empty")
        ]
        self._keys = {name: values for name, values in keys.items() if name not in own}
        self.columns = pd.Index([*own, *self._keys])
        self._streamed = {file.name for file, dialect in pairs if dialect.end is None}
        self._first_typing = Typing.of(self._first_rows(largest, guide), guide, options)
        self._typing = self._first_typing

    def pieces(self, columns: Sequence[Hashable], width: int) -> list["_Stretch"]:
        pieces, names = [], self._own(columns)
        watched = tuple(name for name in self._typing.watched(names) if name in self.columns)
        for number, (file, dialect) in enumerate(zip(self.files, self._dialects, strict=True)):
            keys = keys_of_file(self._keys, number, columns)
            whole = _Stretch(file, dialect, self._typing, names, watched, keys)
            if file.name in self._streamed or dialect.start is None or dialect.end is None:
                pieces.append(whole)
            else:
                cuts = [*range(dialect.start, dialect.end, PIECE_BYTES), dialect.end]
                pieces += [replace(whole, span=span) for span in itertools.pairwise(cuts)]
        return pieces

    def revise(self, error: BeliedError) -> None:
        if error.column is None:
            self._streamed.add(error.place)
            self._typing = self._first_typing  # what a wrong cut showed of the columns is void
        else:
            self._typing = self._typing.knowing(error.column, error.exemplars)

    def settle(self, columns: Sequence[Hashable]) -> None:
        if self._typing.watched(self._own(columns)):
            self._typing = replace(self._typing, is_surveyed=True)

    def notes(self, columns: Sequence[Hashable]) -> list[str]:
        return [note for name in self._own(columns) for note in self._typing.notes(name)]

    def _own(self, columns: Sequence[Hashable]) -> tuple[str, ...]:
        return tuple(str(name) for name in columns if name not in self._keys)

    @staticmethod
    def _first_rows(file: File, dialect: Dialect) -> Any:
        with naming(file.name):
            batch = next(_stream(file, dialect, list(dialect.kinds)), None)
        if batch is None:
            return pa.table({name: pa.array([], pa.string()) for name in dialect.kinds})
        return batch[:_START_ROWS]


@dataclass(frozen=True)
class _Stretch(Piece):
    """The lines that begin within the bytes of `span`; without one, the whole file.

    The `watched` columns are read only for what they show about the others.
    """

    file: File
    dialect: Dialect
    typing: Typing
    columns: tuple[str, ...]
    watched: tuple[str, ...]
    keys: Keys
    span: tuple[int, int] | None = None

    def slices(self) -> Iterator[Slice]:
        return self.file.guard(self._read())

    def _read(self) -> Iterator[Slice]:
        place, rows, dialect = self.file.name, range(0), self.dialect
        byte, read = self.span[0] if self.span else 0, [*dict.fromkeys(self.columns + self.watched)]
        name = partial(TextRow, self.file, dialect.encoding, dialect.sep, dialect.header, byte)
        with naming(place):
            for batch in self._lines(read) if self.span else _stream(self.file, dialect, read):
                for column in self.watched:
                    self.typing.watch(column, batch[column], place)
                typed = {n: self.typing.values(n, batch[n], place) for n in self.columns}
                rows = range(rows.stop, rows.stop + batch.num_rows)
                frame = slice_frame(typed, self.keys, rows)
                yield Slice(place, frame, RowNames(name, frame.index))
        if not rows:
            yield Slice(place, pd.DataFrame(columns=[*self.columns, *self.keys]))

    def _lines(self, columns: Sequence[str]) -> Iterator[Any]:
        assert self.span is not None
        with self.file.path.open("rb") as stream:
            stream.seek(self.span[0] - 1)
            if stream.read(1) != b"\n":
                stream.readline()
            text = stream.read(max(0, self.span[1] - stream.tell()))
            if text and not text.endswith(b"\n"):
                text += stream.readline()
        # If no stretch has an odd number, then no cut lies between a pair.
        if b'"' in text and text.count(b'"') % 2:
            raise BeliedError(self.file.name)
        text = _without_blank_rows(text, self.dialect.sep.encode())
        try:
            if text.strip():
                yield from _parse(pa.BufferReader(text), self.dialect, columns, 0, len(text) + 1)
        except DataError:
            if b'"' in text:
                raise BeliedError(self.file.name) from None
            raise


def _without_blank_rows(text: bytes, sep: bytes) -> bytes:
    """pyarrow would take a line of separators alone for a row of missing values."""
    if not (text.startswith(sep) or b"\n" + sep in text):
        return text
    return re.sub(rb"(?m)^[ \t" + re.escape(sep) + rb"]+\r?$", b"", text)


def _dialect(file: File, options: ReadOptions, like: Dialect | None) -> Dialect:
    """`end` is None for a file that can only be read from start to end."""
    if file.path.suffix not in COMPRESSED:
        dialect = text_dialect(file.path, options, like)
        with file.path.open("rb") as stream:
            has_line_feeds = b"\n" in stream.read((dialect.start or 0) + 1)
        return dialect if has_line_feeds else replace(dialect, start=None)
    with tempfile.TemporaryDirectory() as folder, naming(file.name):
        with pa.input_stream(file.path) as stream:
            text = stream.read(_START_BYTES)
        start = Path(folder, file.path.stem)
        start.write_bytes(text if len(text) < _START_BYTES else text[: text.rfind(b"\n") + 1])
        return replace(text_dialect(start, options, like), start=None, end=None)


def _stream(file: File, dialect: Dialect, columns: Sequence[str]) -> Iterator[Any]:
    with (
        pa.input_stream(file.path) if dialect.end is None else _Until(file.path, dialect.end) as raw
    ):
        yield from _parse(raw, dialect, columns, dialect.skip_lines, PIECE_BYTES)


class _Until(io.FileIO):
    """A file without the notes at its end."""

    def __init__(self, path: Path, end: int) -> None:
        super().__init__(path)
        self._end = end

    def read(self, size: int | None = -1) -> bytes:
        left = self._end - self.tell()
        return super().read(left if size is None or size < 0 else min(size, left))


def _parse(
    raw: Any, dialect: Dialect, columns: Sequence[str], skip: int, size: int
) -> Iterator[Any]:
    """Batches of cells, all as strings."""
    encoding = dialect.encoding.lower().removesuffix("-sig")
    try:
        reader = pyarrow.csv.open_csv(
            raw,
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=size,
                skip_rows=skip,
                column_names=list(dialect.kinds),
                encoding=encoding,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.sep,
                newlines_in_values=True,
                invalid_row_handler=lambda row: "error" if row.text.strip() else "skip",
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(columns, pa.string()), include_columns=list(columns)
            ),
        )
        yield from (batch for batch in reader if batch.num_rows)
    except (pa.ArrowInvalid, UnicodeError) as error:
        if "Empty CSV file" not in str(error):
            raise DataError(
                f"A file of this size must have regular rows in one encoding ({error}). Correct "
                "it, or convert it to Parquet."
            ) from None
