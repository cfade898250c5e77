"""Where the table lies in a grid of cells, and what is wrong with its rows."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from adjformula.common.findings import warn
from adjformula.common.wording import label_text, listing
from adjformula.errors import DataError
from adjformula.files.grid.cells import Row, filled, is_blank, tidy
from adjformula.files.grid.header import Sample, has_row_names, header_number
from adjformula.files.grid.two_rows import joined_header
from adjformula.files.options import option

SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Layout:
    """`header` counts rows from 1, as a spreadsheet does. A column without a heading has "".

    A header of two rows has the upper one's cells in `above`.
    """

    header: int
    header_cells: Row
    headings: list[str]
    above: Row = ()

    @property
    def names(self) -> list[str]:
        return [heading or f"column{j}" for j, heading in enumerate(self.headings, 1)]

    @property
    def named(self) -> list[str]:
        return [*filter(None, self.headings)]

    def fits(self, rows: Sequence[Row]) -> bool:
        """Whether these rows of another file have the same header in the same place."""
        header = [self.above, self.header_cells] if self.above else [self.header_cells]
        own = rows[self.header - len(header) : self.header]
        return list(map(filled, own)) == list(map(filled, header))

    def places(self, first: "Layout") -> list[int | None]:
        """Returns where it has each column of the table's `first` file; None for a nameless one."""
        if self.names == first.names:
            return list(range(len(self.names)))
        self.check_names(self.named)
        return [self.names.index(name) if name in self.names else None for name in first.names]

    def check_names(self, used: Iterable[str]) -> None:
        seen = set()
        for name in used:
            if name in seen:
                raise DataError(
                    f"Two columns are named {name!r} in row {self.header:,}. Rename one, or if "
                    "that row is not the header, say which is, as in "
                    f"{option('header', self.header + 1)}."
                )
            seen.add(name)

    def is_header(self, row: Row) -> bool:
        cells = self.header_cells
        return tidy(row[0]) == cells[0] and filled(row) == filled(cells)

    def empty_error(self) -> DataError:
        return DataError(f"It has no rows below its header ({listing(self.named)}).")


def first_rows(rows: Sequence[Row], start: int = 0) -> list[int]:
    """The numbers, from 1, of the first rows that are not blank."""
    numbers = (i + 1 for i in range(start, len(rows)) if not is_blank(rows[i]))
    return list(itertools.islice(numbers, SAMPLE_ROWS))


def find_layout(
    rows: Sequence[Row], header: int | None, sep: str | None = None, quoted: bool = False
) -> Layout:
    """`sep` and `quoted` describe a text file."""
    if header is not None and (header > len(rows) or is_blank(rows[header - 1])):
        raise DataError(f"Row {header:,} is empty, so it cannot be the header.")
    numbers = first_rows(rows, (header or 1) - 1)
    sample = Sample([rows[i - 1] for i in numbers], numbers)
    around = numbers if header is None else first_rows(rows, max(header - 2, 0))
    wider = sample if around == numbers else Sample([rows[i - 1] for i in around], around)
    if joined := joined_header(wider, header):
        upper, lower = around[joined[0] - 1 : joined[0] + 1]
        above, below = ([tidy(cell) for cell in row] for row in (rows[upper - 1], rows[lower - 1]))
        return Layout(lower, below + [""] * (len(above) - len(below)), joined[1], above)
    row_names = sep is not None and has_row_names(sample, sep, quoted)
    header = numbers[0] if header or row_names else header_number(sample)
    cells = [tidy(cell) for cell in rows[header - 1]]
    headings = [" ".join(label_text(cell).split()) for cell in cells]
    return Layout(header, cells, [""] * row_names + headings)


@dataclass
class Faults:
    """The numbers of faulty rows, with the length of those that are too long, and of blank ones."""

    long: list[tuple[int, int]] = field(default_factory=list)
    short: list[int] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)
    blank: list[int] = field(default_factory=list)

    def add(self, other: "Faults", rows_above: int) -> None:
        self.long += [(number + rows_above, cells) for number, cells in other.long]
        self.short += [number + rows_above for number in other.short]
        self.repeats += [number + rows_above for number in other.repeats]
        self.blank += [number + rows_above for number in other.blank]

    def announce(self, layout: Layout) -> None:
        if self.long:
            number, cells = self.long[0]
            raise DataError(
                f"Row {number:,} has {cells} cells, but the header has {len(layout.header_cells)}. "
                "A cell that holds the separator needs quotation marks. Or name the separator or "
                f"the header's row, as in {option('sep', ';')} or {option('header', 1)}."
            )
        if self.repeats:
            raise DataError(f"Row {listing(self.repeats)} repeats the header. Remove it.")
        if self.short:
            warn(
                f"Row {listing(self.short)} has fewer cells than the header. The last ones count "
                "as missing: check that no cell was skipped and that the file is whole."
            )


def cells_by_column(rows: Sequence[Row], layout: Layout) -> tuple[list[Row], Faults]:
    """Of rows below the header, without the blank ones. Faults count these rows from 1."""
    width = len(layout.headings)
    named = max(j for j, heading in enumerate(layout.headings, 1) if heading)
    kept, faults = [], Faults()
    for number, row in enumerate(rows, 1):
        if is_blank(row):
            faults.blank.append(number)
            continue
        if layout.is_header(row):
            faults.repeats.append(number)
        elif len(row) < named:
            faults.short.append(number)
        elif len(row) > width and not is_blank(row[width:]):
            faults.long.append((number, len(row)))
        kept.append(row if len(row) == width else [*row, *[""] * width][:width])
    return list(zip(*kept, strict=True)) or [()] * width, faults
