"""Write a table of units, so that its labels stay text in a spreadsheet."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.common.wording import label_text, listing, plain
from adjformula.errors import DataError, import_optional
from adjformula.files.atomic import PathLike, check_writable, replacing

_FORMULA_START = re.compile(r"\s*[-+=@]|[\t\r]")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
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

    # Cell by cell, since pandas would turn whole numbers into floats beside a missing one.
    rows = [list(map(guarded, row)) for row in table.itertuples(index=False)]
    text = pd.DataFrame(rows, columns=list(map(guarded, table.columns)), dtype=object).to_csv(
        index=False
    )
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
    for name, column in table.items():
        # A column has one type, so labels such as 7 and "7a" all become text.
        if pd.api.types.infer_dtype(column.astype(object)) in ("mixed", "mixed-integer"):
            table[name] = column.astype(object).map(label_text, na_action="ignore")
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
    """With a first column for each level of the labels, and lists of labels as text."""
    names: list[str] = []
    for level, given in enumerate(table.index.names, 1):
        name = str(given or ("unit" if table.index.nlevels == 1 else f"unit{level}"))
        while name in table.columns or name in names:
            name += "_label"
        names.append(name)
    flat = table.reset_index(names=names)
    flat.attrs = {}
    for name, column in flat.items():
        if column.dtype == object:
            values = [label_text(value) if isinstance(value, tuple) else value for value in column]
            flat[name] = pd.Series(values, dtype=object)
    return flat
