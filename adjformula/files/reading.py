"""`read_table`: a file as people save it, to a DataFrame."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.arguments import check_choice, check_count
from adjformula.errors import DataError
from adjformula.files import binary
from adjformula.files.atomic import PathLike, as_path
from adjformula.files.column_types import typed_frame
from adjformula.files.decoding import decode
from adjformula.files.delimited import split_rows
from adjformula.files.grid import find_columns
from adjformula.files.options import ReadOptions, check_size
from adjformula.findings import similar_labels, warn
from adjformula.numerics.arrays import memory_limit
from adjformula.wording import label_text, nearest

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    text: str | Iterable[str] = (),
    na: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file of up to 1 GB.

    The options are needed only where the file is ambiguous, and a message then names the one.

    sheet:    a workbook's sheet, by name or counted from 1.
    encoding: such as "cp1250".
    sep:      the character between cells.
    decimal:  "." or ","; the other may separate thousands.
    header:   the row that holds the column names, counted from 1.
    text:     columns to keep as text, however much they look like numbers.
    na:       cells that mean missing, such as "-99". No other label then counts as missing.
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if header is not None:
        check_count("header", header)
    marks = None if na is None else _texts(na)
    options = ReadOptions(sheet, encoding, sep, decimal, header, _texts(text), marks)
    try:
        frame = _read(as_path(path), options)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from None
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None
    for name in options.text:
        if name not in frame.columns:
            raise DataError(f"{path} has no column {name!r}.{nearest(name, frame.columns)}")
    for name, column in frame.items():
        if pd.api.types.infer_dtype(column) == "string":
            for finding in similar_labels(name, column.unique()):
                warn(finding.message)
    return frame


def _texts(values: Any) -> tuple[str, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(map(label_text, values if several else [values]))


def _read(path: Path, options: ReadOptions) -> pd.DataFrame:
    if path.exists() and not path.is_file():
        raise DataError("It is not a regular file.")
    check_size(path.stat().st_size)
    with path.open("rb") as file:
        mark = file.read(4)
    if mark == b"PAR1" or path.suffix.lower() == ".parquet":
        return _with_options(binary.read_parquet(path), options)
    if path.suffix.lower() in binary.STATISTICS_READERS:
        return _with_options(binary.read_statistics(path, options), options)
    # By content, since many programs call their text exports .xls.
    if mark in _WORKBOOK_MARKS:
        rows, sep = binary.sheet_rows(path, options.sheet), None
    else:
        # Split into cells, text takes about twenty times its size.
        check_size(path.stat().st_size, "Its text", memory_limit() / 10)
        rows, sep = split_rows(decode(path.read_bytes(), options.encoding), options.sep)
    return typed_frame(find_columns(rows, options.header), options, sep)


def _with_options(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """For formats that store their columns' types."""
    for name, column in frame.items():
        if options.na:
            marks = [value for value in column.dropna().unique() if label_text(value) in options.na]
            frame[name] = column = column.mask(column.isin(marks))
        if name in options.text:
            frame[name] = column.astype(object).map(label_text, na_action="ignore")
    return frame
