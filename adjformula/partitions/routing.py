"""Decide whether data are read into memory or gone over in passes."""

import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.errors import DataError, import_optional
from adjformula.files.atomic import PathLike
from adjformula.files.folder_columns import folder_columns
from adjformula.files.locating import Located, locate_files
from adjformula.files.options import ReadOptions, naming
from adjformula.files.reading import file_kind, read_files
from adjformula.formula.frames.conversion import is_dask, is_path
from adjformula.numerics.arrays import memory_limit
from adjformula.partitions.dask_frames import FrameSource
from adjformula.partitions.parquet import ParquetSource
from adjformula.partitions.pieces import COMPRESSED, File, Keys, Source
from adjformula.partitions.table import DaskTable

_MOST_BYTES = 2**30
# A fit keeps several numbers for each case besides its covariates.
_LEAST_WIDTH = 8
_USUAL_SHRINKING = 4


@dataclass(frozen=True)
class Files:
    """A path or glob, with `read_table`'s options. `on_dask` sends even small files there."""

    path: PathLike
    settings: Mapping[str, Any] = field(default_factory=dict)
    on_dask: bool = False


def open_data(
    data: Any,
    labels: Sequence[Hashable],
    needed: Callable[[pd.Index], Sequence[Hashable]],
    in_memory: bool = False,
) -> Any:
    """A `DaskTable`, or a table in memory. `needed` picks, from the columns, those to be read.

    `labels` are the columns of codes. With `in_memory`, files are read whatever their size.
    """
    if is_dask(data):
        return DaskTable(FrameSource(data))
    if not (isinstance(data, Files) or is_path(data)):
        return data
    given = data if isinstance(data, Files) else Files(data)
    located, files, kind = _locate(given.path)
    if kind not in ("parquet", "text"):
        if given.on_dask:
            raise DataError(
                f"Only Parquet and CSV files are read on Dask, and {given.path} is neither."
            )
        return read_files(given.path, labels, **given.settings)

    source: Source | None = None
    most, columns = _most_bytes(), None
    if kind == "parquet":
        source = parquet = ParquetSource(files, *_keys_and_options(located, given.settings, labels))
        if (size := _parquet_bytes(parquet.rows, parquet.columns)) > most:
            columns = list(map(str, needed(parquet.columns)))
            size = _parquet_bytes(parquet.rows, columns)
    else:
        size = _text_bytes(files)
    has_room = size <= (most if find_spec("dask") else memory_limit() / 2)
    if in_memory or (has_room and not given.on_dask):
        return read_files(given.path, labels, columns, **given.settings)

    import_optional("dask.dataframe", "Data of this size", '"adjformula[dask]"')
    return DaskTable(source or _text_source(located, files, given.settings, labels))


def headers_if_large(given: Files) -> list[str] | None:
    """The names of the columns; None for files that are sure to be read whole."""
    (located, files, kind), settings = _locate(given.path), {**given.settings, "text": ()}
    if kind == "parquet":
        source = ParquetSource(files, *_keys_and_options(located, settings, ()))
        is_large = given.on_dask or _parquet_bytes(source.rows, source.columns) > _most_bytes()
        return list(source.columns) if is_large else None
    if not (given.on_dask or (kind == "text" and _text_bytes(files) > _most_bytes())):
        return None
    with warnings.catch_warnings(action="ignore"):  # the fit will give them
        if kind == "text" and find_spec("pyarrow"):
            return list(_text_source(located, files, settings, ()).columns)
        return list(read_files(files[0].path, (), **settings).frame.columns)


def _keys_and_options(
    located: Located, settings: Mapping[str, Any], labels: Sequence[Hashable]
) -> tuple[Keys, ReadOptions]:
    options = ReadOptions.checked(labels=tuple(map(str, labels)), **settings)
    keys = folder_columns(located, options)
    return keys, replace(options, in_folders=tuple(keys))


def _parquet_bytes(rows: int, columns: Sequence[Any]) -> int:
    return 8 * rows * max(len(columns), _LEAST_WIDTH)


def _text_bytes(files: Sequence[File]) -> int:
    """A number takes about half as much room in a text as in memory."""
    return sum(2 * f.size * _USUAL_SHRINKING ** (f.path.suffix in COMPRESSED) for f in files)


def _text_source(
    located: Located, files: Sequence[File], settings: Mapping[str, Any], labels: Any
) -> Source:
    from adjformula.partitions.text import TextSource  # which needs pyarrow

    return TextSource(files, *_keys_and_options(located, settings, labels))


def _most_bytes() -> float:
    """Of numbers to read into memory, where a fit takes about three times as much."""
    if not (setting := os.environ.get("ADJFORMULA_IN_MEMORY_MB")):
        return min(_MOST_BYTES, memory_limit() / 4)
    if not setting.isdecimal():
        raise DataError(f"ADJFORMULA_IN_MEMORY_MB must be a whole number, not {setting!r}.")
    return int(setting) * 2**20


def _locate(path: PathLike) -> tuple[Located, list[File], str]:
    """Returns the files as they now are too, and their kind."""
    located = locate_files(path)
    with naming(path):
        kinds = set(map(_kind, located.paths))
        files = [File.at(file, str(file)) for file in located.paths]
    return located, files, kinds.pop() if len(kinds) == 1 else "mixed"


def _kind(path: Path) -> str:
    is_text = path.suffix in COMPRESSED and Path(path.stem).suffix.lower() in (
        ".csv",
        ".tsv",
        ".txt",
    )
    return "text" if is_text else file_kind(path)
