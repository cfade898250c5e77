"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from adjformula.common.findings import warn
from adjformula.common.wording import listing
from adjformula.errors import DataError, import_optional
from adjformula.files.grid.cells import is_blank
from adjformula.files.options import MOST_BYTES, check_size, option, reading

# The row and column of a merged range's first cell, and of its last.
Merged = tuple[tuple[int, int], tuple[int, int]]
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def sheet_rows(path: Path, sheet: str | int | None) -> list[list[Any]]:
    calamine = import_optional("python_calamine", "Reading Excel files", "python-calamine")
    check_size(path.stat().st_size, most=MOST_BYTES)
    with reading("Excel"), path.open("rb") as file:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(item.file_size for item in archive.infolist())
                check_size(size, "Unpacked, it", MOST_BYTES)
        book = calamine.CalamineWorkbook.from_filelike(file)
        chosen = book.get_sheet_by_name(_sheet_name(book, sheet, calamine))
        if not chosen.height:
            return []
        check_size(8 * (chosen.end[0] + 1) * (chosen.end[1] + 1), "Its grid of cells", MOST_BYTES)
        rows = list(chosen.to_python(skip_empty_area=False))
        merged = chosen.merged_cell_ranges
        _fill_down(rows, list(_ods_merged(path, chosen.name)) if merged is None else merged)
    return rows


def chosen_part(names: list[str], sheet: str | int, noun: str) -> str:
    """The one that `sheet` names or numbers."""
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    if (name := str(sheet) if str(sheet) in names else numbered.get(str(sheet))) is None:
        raise DataError(
            f"It has no {noun} {sheet!r}. Counted from 1, they are {listing(names, quote=True)}."
        )
    return name


def _sheet_name(book: Any, sheet: str | int | None, calamine: Any) -> str:
    names: list[str] = book.sheet_names
    if sheet is not None:
        return chosen_part(names, sheet, "sheet")
    shown = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
    sheets = map(book.get_sheet_by_name, shown)
    used = [item.name for item in sheets if min(item.height, item.width) > 1] or names[:1]
    if len(used) > 1:
        warn(
            f"The workbook has several sheets, and the first, {used[0]!r}, was read. For another, "
            f"pass {option('sheet', used[1])}."
        )
    return used[0]


def _fill_down(rows: list[list[Any]], merged: list[Merged]) -> None:
    """A merged cell holds for each of its rows, unless it only makes a title or header taller."""
    blank = list(map(is_blank, rows)) if merged else []
    for (top, left), (bottom, _) in merged:
        for position in range(top + 1, min(bottom + 1, len(rows))):
            if left < len(rows[top]) and not blank[position]:
                rows[position][left] = rows[top][left]


def _ods_merged(path: Path, sheet: str) -> Iterator[Merged]:
    """calamine reports merged cells for Excel's formats only."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if "content.xml" not in archive.namelist():
            return
        name, row = None, 0
        for event, element in ElementTree.iterparse(archive.open("content.xml"), ("start", "end")):
            if event == "start" and element.tag == f"{_ODS}table":
                name, row = element.get(f"{_ODS}name"), 0
            elif event == "end" and element.tag == f"{_ODS}table-row":
                column = 0
                for cell in element if name == sheet else ():
                    if (span := int(cell.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                        yield (row, column), (row + span - 1, column)
                    column += int(cell.get(f"{_ODS}number-columns-repeated", 1))
                row += int(element.get(f"{_ODS}number-rows-repeated", 1))
                element.clear()
