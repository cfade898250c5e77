"""`read_table`: files as people save them, to a DataFrame."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.level_order import joint_order
from adjformula.errors import DataError
from adjformula.files import packed
from adjformula.files.atomic import PathLike
from adjformula.files.file_table import FileTable, Span, check_same_columns
from adjformula.files.folder_columns import folder_columns
from adjformula.files.grid.column_types import as_codes
from adjformula.files.grid.table import Grid, grid_table
from adjformula.files.locating import locate_files
from adjformula.files.options import DateOrder, DecimalMark, ReadOptions, naming
from adjformula.files.stored import statistics
from adjformula.files.stored.parquet import read_parquet
from adjformula.files.stored.r_data import is_r_data, read_r_data
from adjformula.files.stored.sheets import sheet_rows
from adjformula.files.text.table import TextFile, read_texts

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CONTENTS = {**dict.fromkeys("iufb", "numbers"), "M": "dates", "m": "durations"}


def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: DecimalMark | None = None,
    header: int | None = None,
    text: str | Iterable[str] = (),
    na: str | Iterable[str] | None = None,
    dates: DateOrder | None = None,
) -> pd.DataFrame:
    """Read a CSV, Excel, Parquet, R, Stata, SPSS or SAS file, compressed or not.

    It returns a pandas DataFrame with a row for each row of data, in which numbers, dates,
    durations and truth values have those types. `path` may also be a folder of Parquet or CSV
    files, or a pattern such as "claims/*.csv", whose files are then read as one table.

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
    table = read_files(path, (), columns, **settings)
    table.announce()
    table.announce_totals()
    return table.frame


def read_files(
    path: PathLike,
    labels: Iterable[Hashable],
    columns: Iterable[str] | None = None,
    **settings: Any,
) -> FileTable:
    """Returns the table without giving the warnings about its columns.

    `labels` are columns of codes, in which 1.1 and 1.10 must stay two.
    """
    options = ReadOptions.checked(columns=columns, labels=tuple(map(str, labels)), **settings)
    located = locate_files(path)
    keys = folder_columns(located, options)
    names = [str(path)] if located.is_single else list(map(str, located.paths))
    with ExitStack() as copies:
        files = [
            _File.unpacked(file, name, replace(options, in_folders=tuple(keys)), copies)
            for file, name in zip(located.paths, names, strict=True)
        ]
        table = _read(files, located.is_single)
    frame = table.frame
    owners = np.repeat(np.arange(len(files)), [span.rows for span in table.spans]) if keys else ()
    for name in (name for name in keys if name not in frame and options.wants(name)):
        frame[name] = keys[name].take(owners).array
    for name in (name for name in frame if str(name) in options.labels):
        frame[name] = as_codes(frame[name])
    return replace(table, names=names)


def file_kind(path: Path) -> str:
    """One of "parquet", "packed", "r", "statistics", "sheet" and "text"."""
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


@dataclass(frozen=True)
class _File:
    """`path` may be a scratch copy of what was packed in the file of this `name`."""

    path: Path
    name: str
    kind: str
    options: ReadOptions

    @classmethod
    def unpacked(cls, path: Path, name: str, options: ReadOptions, copies: ExitStack) -> "_File":
        with naming(name):
            for _ in range(3):  # an .rds file in a .zip is packed twice
                if (kind := file_kind(path)) != "packed":
                    return cls(path, name, kind, options)
                inside = packed.unpacked(path, _start(path), options.sheet)
                path, sheet = copies.enter_context(inside)
                options = replace(options, sheet=sheet)
            raise DataError("It holds archives within archives. Unpack it first.")


def _read(files: Sequence[_File], is_single: bool) -> FileTable:
    """Files of one kind are typed together, so that it does not matter where they were cut."""
    kinds, first = {file.kind for file in files}, files[0]
    if kinds == {"parquet"}:
        return read_parquet([file.path for file in files], first.options, is_single)
    if kinds == {"sheet"}:
        return _read_sheets(files)
    if kinds == {"text"}:
        texts = [TextFile.load(file.path, file.name, file.options) for file in files]
        if len({text.sep for text in texts}) == 1:
            return read_texts(texts, first.options)
        return _stacked(files, [read_texts([text], first.options) for text in texts])
    if len(files) > 1:
        return _stacked(files, [_read([file], False) for file in files])
    with naming(first.name):
        read = read_r_data if first.kind == "r" else statistics.read_statistics
        frame = read(first.path, first.options)
    return FileTable(frame, [Span(len(frame))])


def _read_sheets(files: Sequence[_File]) -> FileTable:
    grids: list[Grid] = []
    for file in files:
        with naming(file.name):
            rows = sheet_rows(file.path, file.options.sheet)
            grids.append(Grid.of(rows, file.options, like=grids[0].layout if grids else None))
            grids[-1].announce()
    check_same_columns({f.name: grid.layout.named for f, grid in zip(files, grids, strict=True)})
    with naming(files[0].name):
        return grid_table(grids, files[0].options)


def _stacked(files: Sequence[_File], tables: Sequence[FileTable]) -> FileTable:
    """Of files that were typed one by one, and so must agree."""
    frames = {file.name: table.frame for file, table in zip(files, tables, strict=True)}
    check_same_columns({name: frame.columns for name, frame in frames.items()})
    columns = {
        name: _joined(name, {file: frame[name] for file, frame in frames.items()})
        for name in tables[0].frame
    }
    notes = {name: [n for table in tables for n in table.notes.get(name, ())] for name in columns}
    spans = [span for table in tables for span in table.spans]
    return FileTable(pd.DataFrame(columns), spans, notes, any(table.is_grid for table in tables))


def _joined(name: Hashable, parts: dict[str, pd.Series]) -> pd.Series:
    filled = {file: part for file, part in parts.items() if part.notna().any()} or parts
    kinds = {_CONTENTS.get(part.dtype.kind, "text"): file for file, part in filled.items()}
    if len(kinds) > 1:
        (kind, file), (other_kind, other), *_ = kinds.items()
        raise DataError(
            f"The column {name!r} holds {kind} in {file}, but {other_kind} in {other}. Give it one "
            "type throughout."
        )
    first, *_ = known = list(filled.values())
    dtype = pd.concat([part[:1] for part in known]).dtype
    if all(part.dtype == "category" for part in known):
        levels = functools.reduce(joint_order, (part.cat.categories for part in known))
        dtype = pd.CategoricalDtype(levels, first.cat.ordered)
    whole = pd.concat([part.astype(dtype) for part in known], ignore_index=True)
    has_values = np.concatenate(
        [np.full(len(part), file in filled) for file, part in parts.items()]
    )
    return whole.set_axis(np.flatnonzero(has_values)).reindex(range(len(has_values)))
