"""A text file's table, by the fast path if it is large and by the careful one if not."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from adjformula.errors import DataError
from adjformula.files.grid.table import grid_table
from adjformula.files.options import ReadOptions, check_size, most_bytes
from adjformula.files.text.decoding import as_utf8, refuse_binary
from adjformula.files.text.delimited import settle_separator, split_rows, starts_quoted
from adjformula.files.text.head import read_head
from adjformula.numerics.arrays import blocks
from adjformula.numerics.parallel import parallel_map

FAST_BYTES = 2**20
_LOADED_BYTES = 2**24


def read_text(path: Path, options: ReadOptions) -> pd.DataFrame:
    with path.open("rb") as file:
        refuse_binary(file.read(8192), options.encoding)
    check_size(path.stat().st_size, "Its text")
    text, _ = as_utf8(_contents(path), options.encoding)
    advice = "With pyarrow installed (pip install pyarrow), it is far higher. "
    if len(text) >= FAST_BYTES and find_spec("pyarrow"):
        from adjformula.files.text.fast import IrregularError, fast_table

        if (head := read_head(text, options)) and head.sep.isascii():
            with suppress(IrregularError):
                return fast_table(text, head)
        advice = "It is that low because the file has stray quotation marks or very few rows. "
    # Split into cells, text takes about twenty times its size.
    check_size(len(text), "Its text", most_bytes() / 7.5, advice)
    return careful_table(str(text, "utf-8"), options)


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


def careful_table(text: str, options: ReadOptions) -> pd.DataFrame:
    sep, hint = settle_separator(text, options.sep)
    return grid_table(split_rows(text[hint:], sep), options, sep, starts_quoted(text[hint:]))
