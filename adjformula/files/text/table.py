"""The table in some text files, by the fast path if it is large and by the careful one if not."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from adjformula.errors import DataError
from adjformula.files.file_table import FileTable, check_same_columns
from adjformula.files.grid.layout import Layout
from adjformula.files.grid.table import Grid, grid_table
from adjformula.files.options import ReadOptions, check_size, most_bytes, naming
from adjformula.files.text.decoding import as_utf8, refuse_binary
from adjformula.files.text.delimited import SAMPLE_SIZE, settle_separator, split_rows, starts_quoted
from adjformula.files.text.head import read_head
from adjformula.numerics.arrays import blocks
from adjformula.numerics.parallel import parallel_map

FAST_BYTES = 2**20
_LOADED_BYTES = 2**24


@dataclass(frozen=True)
class TextFile:
    """Its `text` is in UTF-8. `name` is the file that the user knows, which may be an archive."""

    name: str
    text: memoryview
    sep: str

    @classmethod
    def load(cls, path: Path, name: str, options: ReadOptions) -> "TextFile":
        with naming(name):
            with path.open("rb") as file:
                refuse_binary(file.read(8192), options.encoding)
            check_size(path.stat().st_size, "Its text")
            text, _ = as_utf8(_contents(path), options.encoding)
            start = str(text[: 4 * SAMPLE_SIZE], "utf-8", "ignore")
            return cls(name, text, settle_separator(start, options.sep)[0])

    def grid(self, options: ReadOptions, like: Layout | None) -> Grid:
        text = str(self.text, "utf-8")
        text = text[settle_separator(text, self.sep)[1] :]
        return Grid.of(split_rows(text, self.sep), options, self.sep, starts_quoted(text), like)


def read_texts(files: Sequence[TextFile], options: ReadOptions) -> FileTable:
    """They have one separator, and are typed as one table."""
    size = sum(len(file.text) for file in files)
    advice = "With pyarrow installed (pip install pyarrow), it is far higher. "
    if size >= FAST_BYTES and files[0].sep.isascii() and find_spec("pyarrow"):
        from adjformula.files.text.fast import Body, IrregularError, fast_table

        def body(file: TextFile, like: Layout | None) -> Body | Grid:
            head = read_head(file.text, options, like)
            return Body(file.text, head) if head else file.grid(options, like)

        with suppress(IrregularError):
            if len(files) > 1:
                return fast_table(_laid_out(files, body), [file.name for file in files])
            with naming(files[0].name):
                head = read_head(files[0].text, options)
            if head:
                return fast_table([Body(files[0].text, head)], [files[0].name])
        advice = "It is that low because the file has stray quotation marks or very few rows. "
    with naming(files[0].name):
        # Split into cells, text takes about twenty times its size.
        check_size(size, "Its text", most_bytes() / 7.5, advice)
    return careful_table(files, options)


def careful_table(files: Sequence[TextFile], options: ReadOptions) -> FileTable:
    grids = _laid_out(files, lambda file, like: file.grid(options, like))
    for file, grid in zip(files, grids, strict=True):
        with naming(file.name):
            grid.announce()
    with naming(files[0].name):
        return grid_table(grids, options, files[0].sep)


def _laid_out(files: Sequence[TextFile], read: Callable[[TextFile, Any], Any]) -> list[Any]:
    """The largest file comes first, since a few rows may not show where the header is."""
    found: dict[int, Any] = {}
    like = None
    for number in sorted(range(len(files)), key=lambda number: -len(files[number].text)):
        with naming(files[number].name):
            found[number] = read(files[number], like)
        like = like or found[number].layout
    parts = [found[number] for number in range(len(files))]
    check_same_columns({f.name: p.layout.named for f, p in zip(files, parts, strict=True)})
    return parts


def _contents(path: Path) -> memoryview:
    # numpy asks for large pages, which fill several times as fast.
    contents = np.empty(path.stat().st_size, np.uint8).data

    def load(part: slice) -> None:
        with path.open("rb") as file:
            file.seek(part.start)
            if file.readinto(contents[part]) < part.stop - part.start:
                raise DataError("It changed while it was read.")

    parallel_map(load, blocks(len(contents), _LOADED_BYTES), "Loading")
    return contents
