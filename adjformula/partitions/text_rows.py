"""The number of a row in a large text, which is counted only when a message shows it."""

import csv
import functools
import io
import itertools
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from adjformula.files.grid.cells import is_blank
from adjformula.partitions.pieces import File

_CHUNK_BYTES = 2**22


@dataclass(frozen=True)
class TextRow:
    """The row at `position` among those of a stretch, not counting its blank lines.

    The stretch begins with the first line at or after `byte`. With 0 it is the whole file, whose
    data begin below the row `header`.
    """

    file: File
    encoding: str
    sep: str
    header: int
    byte: int
    position: int

    def __str__(self) -> str:
        above, start = _rows_before(self.file, self.byte) if self.byte else (0, 0)
        with pa.input_stream(self.file.path) as raw:
            if start:
                raw.seek(start)
            lines = io.TextIOWrapper(raw, self.encoding, "replace", newline="")
            rows = enumerate(csv.reader(lines, delimiter=self.sep), above + 1)
            filled = (number for number, row in rows if self._is_read(row) and number > self.header)
            return str(next(itertools.islice(filled, self.position, None), "?"))

    def _is_read(self, row: list[str]) -> bool:
        """A file that is streamed keeps its rows of separators alone."""
        return not is_blank(row) or (not self.byte and len(row) > 1)


@functools.lru_cache(maxsize=8)
def _rows_before(file: File, byte: int) -> tuple[int, int]:
    """Returns how many rows end before the first line at or after `byte`, and where that begins."""
    with file.path.open("rb") as stream:
        stream.seek(byte - 1)
        start = byte - 1 + len(stream.readline())
        stream.seek(0)
        rows, is_quoted = 0, False
        while chunk := stream.read(min(_CHUNK_BYTES, start - stream.tell())):
            data = np.frombuffer(chunk, np.uint8)
            quoted = np.logical_xor.accumulate(data == ord('"')) ^ is_quoted
            rows, is_quoted = rows + int(((data == ord("\n")) & ~quoted).sum()), quoted[-1]
    return rows, start
