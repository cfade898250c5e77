"""Excel, Parquet, Stata, SPSS and SAS files, each through its own library."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.errors import AdjformulaError, DataError, import_optional
from adjformula.files import cells
from adjformula.files.options import ReadOptions, check_size, option
from adjformula.findings import warn
from adjformula.wording import listing

STATISTICS_READERS = {
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except AdjformulaError:
        raise
    except Warning:  # where the user has turned warnings into errors
        raise
    except Exception as error:  # each library has its own tree of errors
        raise DataError(
            f"It is not a readable {kind} file ({error}). It may be damaged or have a password."
        ) from None


def sheet_rows(path: Path, sheet: str | int | None) -> list[list[Any]]:
    calamine = import_optional("python_calamine", "Reading Excel files", "python-calamine")
    with _reading("Excel"), path.open("rb") as file:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                check_size(sum(item.file_size for item in archive.infolist()), "Unpacked, it")
        book = calamine.CalamineWorkbook.from_filelike(file)
        chosen = book.get_sheet_by_name(_sheet_name(book, sheet, calamine))
        check_size(8 * chosen.height * chosen.width, "Its grid of cells")
        return list(chosen.to_python(skip_empty_area=False)) if chosen.height else []


def _sheet_name(book: Any, sheet: str | int | None, calamine: Any) -> str:
    names: list[str] = book.sheet_names
    if sheet is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        if (name := str(sheet) if str(sheet) in names else numbered.get(str(sheet))) is None:
            raise DataError(
                f"It has no sheet {sheet!r}. Counted from 1, they are {listing(names, quote=True)}."
            )
        return name
    shown = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
    sheets = map(book.get_sheet_by_name, shown)
    used = [item.name for item in sheets if min(item.height, item.width) > 1] or names[:1]
    if len(used) > 1:
        warn(
            f"The workbook has several sheets, and the first, {used[0]!r}, was read. For another, "
            f"pass {option('sheet', used[1])}."
        )
    return used[0]


def read_parquet(path: Path) -> pd.DataFrame:
    parquet = import_optional("pyarrow.parquet", "Reading Parquet files")
    with _reading("Parquet"), path.open("rb") as file:
        source = parquet.ParquetFile(file)
        check_size(8 * source.metadata.num_rows * source.metadata.num_columns, "Unpacked, it")
        frame = source.read().to_pandas()
    return frame.reset_index() if any(frame.index.names) else frame


def read_statistics(path: Path, options: ReadOptions) -> pd.DataFrame:
    kind, function = STATISTICS_READERS[path.suffix.lower()]
    read = getattr(import_optional("pyreadstat", f"Reading {kind} files"), function)
    with _reading(kind):
        about = read(str(path), encoding=options.encoding, metadataonly=True)[1]
        check_size(8 * (about.number_rows or 0) * about.number_columns, "Unpacked, it")
        frame, about = read(str(path), encoding=options.encoding)
    for name, column in frame.items():
        labels = about.variable_value_labels.get(name, {})
        if pd.api.types.infer_dtype(column) == "string":
            frame[name] = column.map(lambda cell: cells.tidy(cell) or None, na_action="ignore")
        # Labels on only some values, such as 99 for "refused", do not make a category.
        elif labels and column.dropna().isin(labels).all():
            codes = sorted(column.dropna().unique())
            if len({labels[code] for code in codes}) == len(codes):
                frame[name] = pd.Categorical(column.map(labels), [labels[code] for code in codes])
    return frame
