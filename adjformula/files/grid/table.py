"""The careful path: every cell of a grid is looked at in Python."""

from collections.abc import Sequence

import pandas as pd

from adjformula.errors import DataError
from adjformula.files.grid.cells import Row
from adjformula.files.grid.column import Column
from adjformula.files.grid.column_types import Types
from adjformula.files.grid.footer import Footer, find_footer
from adjformula.files.grid.layout import Faults, Layout, cells_by_column, find_layout, first_rows
from adjformula.files.options import ReadOptions


def grid_table(
    rows: Sequence[Row], options: ReadOptions, sep: str | None = None, quoted: bool = False
) -> pd.DataFrame:
    layout, footer = locate(rows, options.header, sep, quoted)
    options.check_columns(layout.names)
    cells, found = cells_by_column(rows[layout.header : footer.start], layout)
    if not cells[0]:
        raise layout.empty_error()
    faults = Faults()
    faults.add(found, layout.header)
    faults.announce(layout)
    footer.announce()
    coded = [Column.of(name, c, options) for name, c in zip(layout.names, cells, strict=True)]
    coded = [coded[j] for j in used_columns([column for column, _ in coded], layout)]
    types = Types([column for column, _ in coded], sep)
    return pd.DataFrame(
        {c.name: types.values(c).take(codes).array for c, codes in coded if options.wants(c.name)}
    )


def locate(
    rows: Sequence[Row], header: int | None, sep: str | None, quoted: bool
) -> tuple[Layout, Footer]:
    if not (head := [rows[i - 1] for i in first_rows(rows)]):
        raise DataError("It is empty.")
    footer = find_footer(rows, head)
    if footer is None or footer.start <= (header or 1):
        footer = Footer(len(rows))
    return find_layout(rows[: footer.start], header, sep, quoted), footer


def used_columns(columns: Sequence[Column], layout: Layout) -> list[int]:
    """The positions of those that have a heading or a cell."""
    used = [j for j, column in enumerate(columns) if layout.headings[j] or not column.is_blank]
    layout.check_names(columns[j].name for j in used)
    return used
