"""Cut a large text into blocks of whole rows, and split each into columns with pyarrow."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from adjformula.files.grid.cells import PADDING, Row
from adjformula.files.grid.layout import Faults, Layout, cells_by_column
from adjformula.files.text.delimited import split_rows

_QUOTE, _SPACE = ord('"'), ord(" ")
_LINE_END = re.compile(rb"\r\n?|\n")
# The lines that a quoted cell is given to end in, before its opening mark counts as a stray one.
_LONGEST_CELL = 1000


@dataclass(frozen=True)
class Block:
    """`columns` are arrays of strings, without blank rows; `rows` counts those too."""

    columns: list[Any]
    rows: int
    faults: Faults

    @classmethod
    def of_rows(cls, rows: list[Row], layout: Layout) -> "Block":
        cells, faults = cells_by_column(rows, layout)
        return cls([pa.array(column, pa.string()) for column in cells], len(rows), faults)


def row_end(text: memoryview, start: int, after: int) -> int:
    """The first end of a line past `after` that is outside quotation marks, as `start` is.

    A stray quotation mark can mislead this. The block before the cut then fails to parse.
    """
    data = np.frombuffer(text, np.uint8)
    quotes, first = np.count_nonzero(data[start:after] == _QUOTE), None
    for _ in range(_LONGEST_CELL):
        if not (match := _LINE_END.search(text, after)):
            break
        quotes += np.count_nonzero(data[after : match.end()] == _QUOTE)
        after, first = match.end(), first or match.end()
        if quotes % 2 == 0:
            return after
    return first or len(text)


def parse_block(text: memoryview, sep: str, layout: Layout) -> Block:
    """pyarrow is lenient where Python's reader is strict, so it gets only what both read alike."""
    columns = _even_columns(text, sep, layout) if _is_regular(text, sep) else None
    if columns is None:
        return Block.of_rows(list(split_rows(str(text, "utf-8"), sep)), layout)
    rows, faults = len(columns[0]), Faults()
    first = pc.utf8_trim(columns[0], PADDING)
    for position in _header_rows(first, columns, layout):
        faults.repeats.append(position + 1)
    blank = np.flatnonzero(_is_empty(first))
    for column in columns[1:]:
        if len(blank):
            blank = blank[_is_empty(pc.utf8_trim(column.take(blank), PADDING))]
    if len(blank):
        faults.blank += (blank + 1).tolist()
        kept = np.delete(np.arange(rows), blank)
        columns = [column.take(kept) for column in columns]
    return Block(columns, rows, faults)


def _even_columns(text: memoryview, sep: str, layout: Layout) -> list[Any] | None:
    """If all rows are as long as the header, or all end in a further separator."""
    width = len(layout.headings)
    if columns := _arrow_columns(text, sep, width):
        return columns
    columns = _arrow_columns(text, sep, width + 1)
    return columns[:-1] if columns and _is_empty(columns[-1]).all() else None


def _is_empty(cells: Any) -> np.ndarray:
    return pc.binary_length(cells).to_numpy() == 0


def _header_rows(first: Any, columns: list[Any], layout: Layout) -> list[int]:
    if len(layout.header_cells) != len(columns):
        return []
    # Searched by a named column; its cells may be written in another form of the same accents.
    j = next(j for j, heading in enumerate(layout.header_cells) if heading)
    cells = first if j == 0 else pc.utf8_trim(columns[j], PADDING)
    forms = pa.array(
        {unicodedata.normalize(form, layout.header_cells[j]) for form in ("NFC", "NFD")}
    )
    alike = pc.indices_nonzero(pc.is_in(cells, forms)).to_pylist()
    return [i for i in alike if layout.is_header([column[i].as_py() for column in columns])]


def _is_regular(text: memoryview, sep: str) -> bool:
    """Whether quotation marks only enclose whole cells, and spaces that separate come singly."""
    data = np.frombuffer(text, np.uint8)
    if sep == " " and (data[0] == _SPACE or ((data[1:] == _SPACE) & (data[:-1] <= _SPACE)).any()):
        return False
    quotes = np.flatnonzero(data == _QUOTE)
    if len(quotes) % 2:
        return False
    bounds = np.zeros(256, bool)
    bounds[[ord(sep), _QUOTE, *b"\r\n"]] = True
    before, after = (
        data.take(quotes[::2] - 1, mode="clip"),
        data.take(quotes[1::2] + 1, mode="clip"),
    )
    return bool(bounds.take(before).all() and bounds.take(after).all())


def _arrow_columns(text: memoryview, sep: str, width: int) -> list[Any] | None:
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(text) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=sep, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except pa.ArrowInvalid:  # rows of other lengths
        return None
    return [column.combine_chunks() for column in table.columns]
