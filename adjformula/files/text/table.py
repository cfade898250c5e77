"""A text file's table."""

from pathlib import Path

import pandas as pd

from adjformula.files.grid.table import grid_table
from adjformula.files.options import ReadOptions, check_size, most_bytes
from adjformula.files.text.decoding import as_utf8, refuse_binary
from adjformula.files.text.delimited import settle_separator, split_rows, starts_quoted


def read_text(path: Path, options: ReadOptions) -> pd.DataFrame:
    with path.open("rb") as file:
        refuse_binary(file.read(8192), options.encoding)
    check_size(path.stat().st_size, "Its text")
    text, _ = as_utf8(path.read_bytes(), options.encoding)
    # Split into cells, text takes about twenty times its size.
    check_size(len(text), "Its text", most_bytes() / 7.5)
    return careful_table(str(text, "utf-8"), options)


def careful_table(text: str, options: ReadOptions) -> pd.DataFrame:
    sep, hint = settle_separator(text, options.sep)
    return grid_table(split_rows(text[hint:], sep), options, sep, starts_quoted(text[hint:]))
