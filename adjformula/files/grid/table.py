"""The careful path: every cell of a grid is looked at in Python."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from adjformula.errors import DataError
from adjformula.files.file_table import FileTable, Span
from adjformula.files.grid.cells import Row
from adjformula.files.grid.column import Column
from adjformula.files.grid.column_types import Types
from adjformula.files.grid.footer import Footer, find_footer
from adjformula.files.grid.layout import Faults, Layout, cells_by_column, find_layout, first_rows
from adjformula.files.options import ReadOptions


@dataclass(frozen=True)
class Grid:
    """One file's `cells`, column by column."""

    layout: Layout
    cells: list[Row]
    faults: Faults
    footer: Footer

    @classmethod
    def of(
        cls,
        rows: Sequence[Row],
        options: ReadOptions,
        sep: str | None = None,
        quoted: bool = False,
        like: Layout | None = None,
    ) -> "Grid":
        layout, footer = locate(rows, options.header, sep, quoted, like)
        options.check_columns(layout.names)
        cells, found = cells_by_column(rows[layout.header : footer.start], layout)
        faults = Faults()
        faults.add(found, layout.header)
        return cls(layout, cells, faults, footer)

    @property
    def span(self) -> Span:
        return Span(len(self.cells[0]), self.layout.header, self.faults.blank)

    def announce(self) -> None:
        self.faults.announce(self.layout)
        self.footer.announce()


def grid_table(grids: Sequence[Grid], options: ReadOptions, sep: str | None = None) -> FileTable:
    """Each column is typed by its cells in all the grids together, as if they were one."""
    layout = grids[0].layout
    if not any(grid.span.rows for grid in grids):
        raise layout.empty_error()
    parts = [
        [[""] * grid.span.rows if j is None else grid.cells[j] for j in grid.layout.places(layout)]
        for grid in grids
    ]
    coded = [
        Column.of(name, [*itertools.chain(*cells)], options)
        for name, *cells in zip(layout.names, *parts, strict=True)
    ]
    coded = [coded[j] for j in used_columns([column for column, _ in coded], layout)]
    types = Types([column for column, _ in coded], sep)
    wanted = [(column, codes) for column, codes in coded if options.wants(column.name)]
    frame = pd.DataFrame({c.name: types.values(c).take(codes).array for c, codes in wanted})
    notes = {column.name: column.notes for column, _ in wanted}
    return FileTable(frame, [grid.span for grid in grids], notes, is_grid=True)


def locate(
    rows: Sequence[Row], header: int | None, sep: str | None, quoted: bool, like: Layout | None
) -> tuple[Layout, Footer]:
    """`like` is the layout of a larger part of the same table, which is a better guide."""
    if not (head := [rows[i - 1] for i in first_rows(rows)]):
        raise DataError("It is empty.")
    is_alike = like is not None and like.fits(rows)
    footer = find_footer(rows, head)
    if footer is None or footer.start <= (like.header if like and is_alike else header or 1):
        footer = Footer(len(rows))
    if like and is_alike:
        return like, footer
    return find_layout(rows[: footer.start], header, sep, quoted), footer


def used_columns(columns: Sequence[Column], layout: Layout) -> list[int]:
    """The positions of those that have a heading or a cell."""
    used = [j for j, column in enumerate(columns) if layout.headings[j] or not column.is_blank]
    layout.check_names(columns[j].name for j in used)
    return used
