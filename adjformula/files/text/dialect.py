"""How a text file is written, as plain data, for those who read it without loading it whole."""

import codecs
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from adjformula.common.missing_marks import MISSING_MARKS
from adjformula.errors import DataError
from adjformula.files.atomic import PathLike, as_path
from adjformula.files.grid import cells
from adjformula.files.grid.column import Column
from adjformula.files.grid.column_types import Types
from adjformula.files.grid.footer import find_footer
from adjformula.files.grid.layout import Layout
from adjformula.files.grid.table import locate
from adjformula.files.options import ReadOptions, naming
from adjformula.files.text import delimited
from adjformula.files.text.decoding import as_utf8
from adjformula.files.text.head import Head, head_of, read_head

_START_BYTES, _END_BYTES = 2**23, 2**16
_KINDS = {"i": "integer", "f": "number", "b": "logical", "M": "date", "m": "duration"}


@dataclass(frozen=True)
class Dialect:
    """Settled on the file's first rows, up to a thousand, and its last ones. Others may belie it.

    layout:     where the header is, and what it names.
    skip_lines: the lines above the first row of data, the header's included.
    start, end: the bytes between which the data lie, without header and notes. None in UTF-16
                and UTF-32, which cannot be cut at a newline byte.
    kinds:      for each cell of a row, in order, its column's name and one of "integer",
                "number", "logical", "date", "duration", "text" and "empty".
    thousands:  the mark between thousands, if there is one.
    missing:    the spellings that mean missing among numbers.
    """

    encoding: str
    sep: str
    decimal: str
    thousands: str | None
    layout: Layout
    skip_lines: int
    start: int | None
    end: int | None
    kinds: dict[str, str]
    missing: tuple[str, ...]

    @property
    def header(self) -> int:
        return self.layout.header


def text_dialect(
    path: PathLike, options: ReadOptions | None = None, like: Dialect | None = None
) -> Dialect:
    """Of an uncompressed text file. `like` is that of a larger part of the same table."""
    options, file, layout = options or ReadOptions(), as_path(path), like.layout if like else None
    with naming(path):
        with file.open("rb") as stream:
            raw = stream.read(_START_BYTES)
        is_whole = len(raw) < _START_BYTES
        text, encoding = as_utf8(raw, options.encoding, is_whole)
        head = read_head(text, options, layout) or _short_head(text, options, layout)
        head.layout.check_names(head.layout.names)
        start = end = None
        if not codecs.lookup(encoding).name.startswith(("utf-16", "utf-32")):
            plain = encoding.lower().removesuffix("-sig")
            start = len(str(text[: head.start], "utf-8").encode(plain))
            start += 3 * raw.startswith(codecs.BOM_UTF8)
            end = file.stat().st_size - _footer_bytes(file, plain, head, start)
        if like is not None:  # whose cells are the better guide to the types
            kinds = {name: like.kinds.get(name, "empty") for name in head.layout.names}
            own: dict[str, Any] = {
                "layout": head.layout,
                "skip_lines": head.lines,
                "start": start,
                "end": end,
            }
            return replace(like, encoding=encoding, sep=head.sep, kinds=kinds, **own)
        types = Types(head.columns, head.sep)
        kinds = {column.name: _kind(column, types) for column in head.columns}
    figures = [cell for column in head.columns if column.points for cell in column.written]
    other = {".": ",", ",": "."}[point := options.decimal or head.point]
    seen = {cell for column in head.columns for cell in column.absent}
    usual = {spell(mark) for mark in MISSING_MARKS for spell in (str, str.upper, str.title)}
    return Dialect(
        encoding,
        head.sep,
        point,
        other if any(other in cell for cell in figures) else None,
        head.layout,
        head.lines,
        start,
        end,
        kinds,
        tuple(sorted({*seen, *usual, "NaN", *(options.na or ())})),
    )


def _short_head(raw: memoryview, options: ReadOptions, like: Layout | None) -> Head:
    text = str(raw, "utf-8", "ignore")
    sep, hint = delimited.settle_separator(text, options.sep)
    rows: list[cells.Row] = list(delimited.split_rows(text[hint:], sep))
    layout, footer = locate(rows, options.header, sep, delimited.starts_quoted(text[hint:]), like)
    return head_of(text[:hint], text[hint:], rows[: footer.start], sep, layout, options)


def _kind(column: Column, types: Types) -> str:
    if not column.present and not column.is_text:
        return "empty"
    return _KINDS.get(types.values(column).dtype.kind, "text")


def _footer_bytes(file: Path, encoding: str, head: Head, start: int) -> int:
    with file.open("rb") as stream:
        is_cut = stream.seek(max(start, file.stat().st_size - _END_BYTES)) > start
        lines = stream.read().splitlines(keepends=True)[is_cut:]
    # The first lines may be the end of a quoted cell.
    for skipped in range(min(len(lines), 20)):
        text = b"".join(lines[skipped:]).decode(encoding, "replace")
        try:
            footer = find_footer(delimited.split_rows(text, head.sep), head.first_rows)
        except DataError:
            continue
        if footer:
            footer.announce()
            kept = len(delimited.lines_in_rows(text, head.sep, footer.start))
            return sum(map(len, lines[skipped + kept :]))
    return 0
