"""What the start of a large text settles: its separator, its header and its columns' kinds."""

from dataclasses import dataclass
from functools import cached_property

from adjformula.errors import DataError
from adjformula.files.grid.cells import Row
from adjformula.files.grid.column import Column
from adjformula.files.grid.footer import find_footer
from adjformula.files.grid.layout import (
    SAMPLE_ROWS,
    Layout,
    cells_by_column,
    find_layout,
    first_rows,
)
from adjformula.files.options import ReadOptions
from adjformula.files.text import delimited

_FIRST_BYTES = 2**16
# The rows from which each column's kind is guessed.
SAMPLED_ROWS, _SAMPLED_CELLS = 1000, 20_000


@dataclass(frozen=True)
class Head:
    """`start` is the byte at which the rows below the header begin, after `lines` lines."""

    sep: str
    layout: Layout
    start: int
    lines: int
    options: ReadOptions
    first_rows: list[Row]
    columns: list[Column]

    @cached_property
    def point(self) -> str:
        """The decimal mark that most columns have so far."""
        shown = [column.points for column in self.columns]
        return "," if shown.count([","]) > shown.count(["."]) else "."


def read_head(text: memoryview, options: ReadOptions, like: Layout | None = None) -> Head | None:
    """None if the text ends before it has shown enough rows. `like` is as in `locate`."""
    start = _characters(text, 4 * delimited.SAMPLE_SIZE)
    sep, hint = delimited.settle_separator(start, options.sep)
    size = _FIRST_BYTES
    while True:
        sample = _characters(text, size)[hint:]
        rows = _whole_rows(sample, sep)
        if len(first_rows(rows[:-1], (options.header or 1) - 1)) == SAMPLE_ROWS:
            break
        if size >= min(len(text), 2**10 * _FIRST_BYTES):
            return None
        size *= 2
    if size >= len(text) and (footer := find_footer(rows, [rows[i - 1] for i in first_rows(rows)])):
        rows = rows[: footer.start]
    if like is None or not like.fits(rows):
        like = find_layout(rows, options.header, sep, delimited.starts_quoted(sample))
    return head_of(start[:hint], sample, rows, sep, like, options)


def head_of(
    hint: str, sample: str, rows: list[Row], sep: str, layout: Layout, options: ReadOptions
) -> Head:
    lines = delimited.lines_in_rows(sample, sep, layout.header)
    options.check_columns(layout.names)
    sampled = min(SAMPLED_ROWS, max(20, _SAMPLED_CELLS // len(layout.names)))
    cells, _ = cells_by_column(rows[layout.header : layout.header + sampled], layout)
    columns = [Column.of(name, c, options)[0] for name, c in zip(layout.names, cells, strict=True)]
    start, first = len((hint + "".join(lines)).encode()), [rows[i - 1] for i in first_rows(rows)]
    return Head(sep, layout, start, len(lines), options, first, columns)


def _characters(text: memoryview, size: int) -> str:
    return str(text[:size], "utf-8", "ignore")


def _whole_rows(sample: str, sep: str) -> list[Row]:
    """Without the last row, which may be cut short."""
    try:
        lines = delimited.lines_in_rows(sample, sep, None)
        return list(delimited.split_rows("".join(lines), sep))
    except DataError:
        return []
