"""`read_table`: a file as people save it, to a DataFrame."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.common.findings import similar_labels, warn
from adjformula.errors import DataError
from adjformula.files import packed
from adjformula.files.atomic import PathLike, as_path
from adjformula.files.grid.table import grid_table
from adjformula.files.grid.totals import warn_of_totals
from adjformula.files.options import ReadOptions
from adjformula.files.stored import statistics
from adjformula.files.stored.parquet import read_parquet
from adjformula.files.stored.r_data import is_r_data, read_r_data
from adjformula.files.stored.sheets import sheet_rows
from adjformula.files.text.table import read_text

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A column with more distinct labels identifies cases, and is not searched for misspellings.
_MOST_LABELS = 50_000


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
    dates: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, Excel, Parquet, R, Stata, SPSS or SAS file, compressed or not.

    The options are needed only where the file is ambiguous, and a message then names the one.

    sheet:    a workbook's sheet, by name or counted from 1; or a table in a .zip or .RData file.
    encoding: such as "cp1250".
    sep:      the character between cells.
    decimal:  "." or ","; the other may separate thousands.
    header:   the row that holds the column names, counted from 1.
    text:     columns to keep as text, however much they look like numbers.
    na:       cells that mean missing, such as "-99". No other label then counts as missing.
    dates:    "dmy" or "mdy": the order in 01/02/2024, for columns that do not settle it.
    """
    return read_columns(
        path,
        None,
        sheet=sheet,
        encoding=encoding,
        sep=sep,
        decimal=decimal,
        header=header,
        text=text,
        na=na,
        dates=dates,
    )


def read_columns(path: PathLike, columns: Iterable[str] | None, **settings: Any) -> pd.DataFrame:
    """`read_table` for only some columns, which come in the file's order. None reads all."""
    options = ReadOptions.checked(columns=columns, **settings)
    with naming(path):
        frame, is_grid = _read(as_path(path), options)
    labels = _distinct_labels(frame)
    if is_grid and len(frame):
        warn_of_totals(frame, labels)
    for name, distinct in labels.items():
        for finding in similar_labels(name, distinct):
            warn(finding.text)
    return frame


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Puts the file's name before the cause of an error."""
    try:
        yield
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from None
    except DataError as error:
        raise DataError(f"Cannot read {path}. ", error.text) from None


def file_kind(path: Path) -> str:
    """One of "parquet", "packed", "r", "statistics", "sheet" and "text"."""
    if path.is_dir():
        return "parquet"
    if path.exists() and not path.is_file():
        raise DataError("It is not a regular file.")
    # By content where that can tell, since many programs call their text exports .xls.
    start, ending = _start(path), path.suffix.lower()
    if packed.is_packed(path, start):
        return "packed"
    if start.startswith(b"PAR1") or ending == ".parquet":
        return "parquet"
    if is_r_data(start) or ending in (".rds", ".rdata", ".rda"):
        return "r"
    if ending in statistics.READERS:
        return "statistics"
    return "sheet" if start.startswith(_WORKBOOK_MARKS) else "text"


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _read(path: Path, options: ReadOptions, layers: int = 0) -> tuple[pd.DataFrame, bool]:
    """The table, and whether it was laid out for people, who add totals."""
    kind = file_kind(path)
    if kind == "packed":
        if layers == 2:  # an .rds file in a .zip has two
            raise DataError("It holds archives within archives. Unpack it first.")
        with packed.unpacked(path, _start(path), options.sheet) as (copy, sheet):
            return _read(copy, replace(options, sheet=sheet), layers + 1)
    if kind == "sheet":
        return grid_table(sheet_rows(path, options.sheet), options), True
    readers = {
        "parquet": read_parquet,
        "r": read_r_data,
        "statistics": statistics.read_statistics,
        "text": read_text,
    }
    return readers[kind](path, options), kind == "text"


def _distinct_labels(frame: pd.DataFrame) -> dict[Hashable, list[Any]]:
    labels = {}
    for name, column in frame.items():
        is_text = pd.api.types.infer_dtype(column) == "string"
        if is_text and len(column.iloc[: 2 * _MOST_LABELS].unique()) <= _MOST_LABELS:
            distinct = column.unique()
            if len(distinct) <= _MOST_LABELS:
                labels[name] = distinct.tolist()
    return labels
