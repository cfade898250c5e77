"""Write a table of units, so that its labels stay text in a spreadsheet."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.errors import DataError, import_optional
from adjformula.files.atomic import PathLike, check_writable, replacing
from adjformula.wording import label_text, listing, plain

_FORMULA_START = re.compile(r"\s*[-+=@]|[\t\r]")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_EXCEL_ROWS = 1_048_575


def _records(table: pd.DataFrame) -> list[list[Any]]:
    """Plain values: None where missing, and text for what JSON and Excel have no number for."""

    def cell(value: Any) -> Any:
        value = None if pd.isna(value) else plain(value)
        is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
        return value if value is None or is_number else str(value)

    return [[cell(value) for value in row] for row in table.itertuples(index=False)]


def _csv(table: pd.DataFrame, path: Path) -> None:
    def guarded(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA_START.match(value) else value

    text = table.astype(object).map(guarded).rename(columns=guarded).to_csv(index=False)
    # Without a byte-order mark, Excel takes UTF-8 for a code page.
    path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig", newline="")


def _xlsx(table: pd.DataFrame, path: Path) -> None:
    import openpyxl

    if len(table) > _EXCEL_ROWS:
        raise DataError(f"A sheet holds {_EXCEL_ROWS:,} rows, not {len(table):,}. Write a .csv.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Units")
    sheet.freeze_panes = "B2"

    def cell(value: Any) -> Any:
        if isinstance(value, int) and abs(value) >= 10**15:  # Excel keeps 15 digits
            value = str(value)
        if not isinstance(value, str):
            return value
        escaped = _NOT_IN_XML.sub(lambda match: repr(match[0])[1:-1], value)
        result = openpyxl.cell.WriteOnlyCell(sheet, escaped)
        result.data_type = "s"
        return result

    for row in [list(table.columns), *_records(table)]:
        sheet.append([cell(value) for value in row])
    book.save(path)


def _json(table: pd.DataFrame, path: Path) -> None:
    rows = [dict(zip(table.columns, row, strict=True)) for row in _records(table)]
    path.write_text(json.dumps(rows, ensure_ascii=False, indent=1) + "\n", "utf-8")


def _parquet(table: pd.DataFrame, path: Path) -> None:
    table.to_parquet(path, index=False)


_WRITERS: dict[str, tuple[Callable[[pd.DataFrame, Path], None], str | None]] = {
    ".csv": (_csv, None),
    ".xlsx": (_xlsx, "openpyxl"),
    ".json": (_json, None),
    ".parquet": (_parquet, "pyarrow"),
}


def table_writer(path: PathLike) -> Callable[[pd.DataFrame], None]:
    """Checks the path now, so that a long fit does not end in a misspelt file name."""
    check_writable(path)
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise DataError(f"Cannot write {path}: the endings on offer are {listing(_WRITERS)}.")
    write, library = _WRITERS[suffix]
    if library:
        import_optional(library, f"Writing {suffix} files")

    def write_table(table: pd.DataFrame) -> None:
        with replacing(path) as scratch:
            write(_flat(table), scratch)

    return write_table


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """With the labels as the first column, and lists of labels as text."""
    name = str(table.index.name or "unit")
    flat = table.reset_index(names=f"{name}_label" if name in table.columns else name)
    for column in flat.columns[flat.dtypes == "object"]:
        flat[column] = flat[column].map(lambda v: label_text(v) if isinstance(v, tuple) else v)
    return flat
