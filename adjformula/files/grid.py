"""Find the table in a grid of cells: its header, without titles or empty rows and columns."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from adjformula.errors import DataError
from adjformula.files.cells import is_mark, looks_numeric, tidy
from adjformula.files.options import option
from adjformula.findings import warn
from adjformula.wording import label_text, listing

Row = Sequence[Any]
_SAMPLE_ROWS = 200
_TOTAL = re.compile(r"(grand )?totals?|sum|summe|(ins)?gesamt|totaal|totale", re.IGNORECASE)


def find_columns(rows: Sequence[Row], header: int | None) -> dict[str, Row]:
    """The cells under each name. `header` counts rows from 1, as a spreadsheet does."""
    numbers = [i for i, row in enumerate(rows, 1) if any(tidy(cell) != "" for cell in row)]
    if not numbers:
        raise DataError("It is empty.")
    if header is None:
        header = numbers[_header_position([rows[i - 1] for i in numbers[:_SAMPLE_ROWS]])]
    elif header not in numbers:
        raise DataError(f"Row {header:,} is empty, so it cannot be the header.")
    names = [" ".join(label_text(tidy(cell)).split()) for cell in rows[header - 1]]
    numbers = [i for i in numbers if i > header]
    if not numbers:
        raise DataError(f"It has no rows below its header ({listing(filter(None, names))}).")
    _check_rows(rows, numbers, names, rows[header - 1])

    columns: dict[str, Row] = {}
    below = itertools.zip_longest(names, *(rows[i - 1] for i in numbers), fillvalue="")
    for position, (name, *cells) in enumerate(below, 1):
        if not name and all(tidy(cell) == "" for cell in cells):
            continue
        if (name := name or f"column{position}") in columns:
            raise DataError(
                f"Two columns are named {name!r} in row {header:,}. Rename one, or if that row is "
                f"not the header, say which is, as in {option('header', header + 1)}."
            )
        columns[name] = cells
    return columns


def _header_position(rows: Sequence[Row]) -> int:
    """Of the well-filled rows up to the first full one, that with most words above numbers."""
    filled = [{j: tidy(cell) for j, cell in enumerate(row) if tidy(cell) != ""} for row in rows]
    lower = filled[len(filled) // 2 :]
    width = max(map(len, lower))
    numeric = [
        j
        for j in set().union(*lower)
        if 2 * sum(looks_numeric(row[j]) for row in lower if j in row)
        > sum(not is_mark(row[j]) for row in lower if j in row)
    ]

    def words(position: int) -> int:
        cells = [filled[position][j] for j in numeric if j in filled[position]]
        return sum(not looks_numeric(cell) and not is_mark(cell) for cell in cells)

    last = next(i for i, row in enumerate(filled) if len(row) >= width)
    candidates = [i for i in range(last + 1) if 2 * len(filled[i]) > width or words(i)]
    # Two columns may have a title as wide as they are; an empty row then sets it apart.
    while last + 1 < len(filled) and len(numeric) == words(last + 1) > words(last):
        candidates.append(last := last + 1)
    best = max(candidates, key=lambda i: (words(i), len(filled[i]) if words(i) else 0))
    if numeric and not words(best):
        raise DataError(
            f"It seems to have no header: its first full row is {listing(filled[best].values())}. "
            f"Add a row of names, or say which row holds them, as in {option('header', 1)}."
        )
    return best


def _check_rows(rows: Sequence[Row], numbers: list[int], names: list[str], header: Row) -> None:
    width = max(j for j, name in enumerate(names, 1) if name)
    odd = [i for i in numbers if len(rows[i - 1]) != len(names)]
    for i in odd:
        if any(tidy(cell) != "" for cell in rows[i - 1][len(names) :]):
            raise DataError(
                f"Row {i:,} has {len(rows[i - 1])} cells, but the header has {len(names)}. A cell "
                "that holds the separator needs quotation marks. Or name the separator or the "
                f"header's row, as in {option('sep', ';')} or {option('header', 1)}."
            )
    if short := [i for i in odd if len(rows[i - 1]) < width]:
        warn(
            f"Row {listing(short)} has fewer cells than the header. The last ones count as "
            "missing: check that no cell was skipped and that the file is whole."
        )
    if repeats := [i for i in numbers if rows[i - 1] == header]:
        raise DataError(f"Row {listing(repeats)} repeats the header. Remove it.")
    first = next(tidy(cell) for cell in rows[numbers[-1] - 1] if tidy(cell) != "")
    if _TOTAL.fullmatch(str(first).rstrip(":")):
        warn(
            f"The last row begins with {first!r} and is read as data. If it is a total, remove "
            "it: it would count as a unit."
        )
