"""CSV files and their kin, cut at the ends of lines, or streamed where they cannot be cut."""

import io
import itertools
import tempfile
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.files.options import ReadOptions
from adjformula.files.reading import naming
from adjformula.files.text.dialect import Dialect, text_dialect
from adjformula.partitions.pieces import COMPRESSED, BeliedError, File, FileSource, Piece, Slice
from adjformula.partitions.text_columns import Typing

PIECE_BYTES = 2**24
_START_BYTES, _START_ROWS = 2**23, 1000


class TextSource(FileSource):
    """What the first rows settle is put to the test on all the others, and `revise`d if need be."""

    is_typed = False

    def __init__(
        self, files: Sequence[File], settings: Mapping[str, Any], labels: Sequence[str]
    ) -> None:
        self.files = files
        self._dialects = [_dialect(file, settings) for file in files]
        first = self._dialects[0]
        for file, dialect in zip(files, self._dialects, strict=True):
            if differing := sorted({*dialect.kinds} ^ {*first.kinds}):
                raise DataError(
                    f"{files[0].name} and {file.name} are not parts of one table: only one of "
                    f"them has {listing(differing, quote=True)}."
                )
            if dialect.sep != first.sep:
                raise DataError(f"{files[0].name} and {file.name} have different separators.")
        self.columns = pd.Index(list(first.kinds))
        self._streamed = {
            f.name for f, d in zip(files, self._dialects, strict=True) if d.end is None
        }
        start = self._first_rows(files[0], first)
        self._first_typing = Typing.of(start, first, ReadOptions.checked(**settings), labels)
        self._typing = self._first_typing

    def pieces(self, columns: Sequence[Hashable], width: int) -> list["_Stretch"]:
        pieces, names = [], tuple(map(str, columns))
        for file, dialect in zip(self.files, self._dialects, strict=True):
            whole = _Stretch(file, dialect, self._typing, names)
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
            self._typing = self._typing.as_text(error.column)

    @staticmethod
    def _first_rows(file: File, dialect: Dialect) -> Any:
        with naming(file.name):
            batch = next(_stream(file, dialect, list(dialect.kinds)), None)
        if batch is None:
            return pa.table({name: pa.array([], pa.string()) for name in dialect.kinds})
        return batch[:_START_ROWS]


@dataclass(frozen=True)
class _Stretch(Piece):
    """The lines that begin within the bytes of `span`; without one, the whole file."""

    file: File
    dialect: Dialect
    typing: Typing
    columns: tuple[str, ...]
    span: tuple[int, int] | None = None

    def slices(self) -> Iterator[Slice]:
        return self.file.guard(self._read())

    def _read(self) -> Iterator[Slice]:
        place, start = self.file.name, 0
        if self.span and self.span[0] != self.dialect.start:
            place += f", counting from byte {self.span[0]:,}"
        with naming(place):
            batches = self._lines() if self.span else _stream(self.file, self.dialect, self.columns)
            for batch in batches:
                notes: list[str] = []
                typed = {n: self.typing.values(n, batch[n], place, notes) for n in self.columns}
                index = pd.RangeIndex(start, start + batch.num_rows)
                start = index.stop
                yield Slice(place, pd.DataFrame(typed, copy=False).set_axis(index), (*notes,))
        if not start:
            yield Slice(place, pd.DataFrame(columns=self.columns))

    def _lines(self) -> Iterator[Any]:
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
        try:
            if text.strip():
                yield from _parse(
                    pa.BufferReader(text), self.dialect, self.columns, 0, len(text) + 1
                )
        except DataError:
            if b'"' in text:
                raise BeliedError(self.file.name) from None
            raise


def _dialect(file: File, settings: Mapping[str, Any]) -> Dialect:
    """`end` is None for a file that can only be read from start to end."""
    if file.path.suffix not in COMPRESSED:
        dialect = text_dialect(file.path, **settings)
        with file.path.open("rb") as stream:
            has_line_feeds = b"\n" in stream.read((dialect.start or 0) + 1)
        return dialect if has_line_feeds else replace(dialect, start=None)
    with tempfile.TemporaryDirectory() as folder, naming(file.name):
        with pa.input_stream(file.path) as stream:
            text = stream.read(_START_BYTES)
        start = Path(folder, file.path.stem)
        start.write_bytes(text if len(text) < _START_BYTES else text[: text.rfind(b"\n") + 1])
        return replace(text_dialect(start, **settings), start=None, end=None)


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
            pyarrow.csv.ParseOptions(delimiter=dialect.sep, newlines_in_values=True),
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
