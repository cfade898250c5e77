"""Decide whether data are read into memory or gone over in passes."""

import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.errors import DataError, import_optional
from adjformula.files.atomic import PathLike, as_path
from adjformula.files.options import ReadOptions
from adjformula.files.reading import file_kind, naming
from adjformula.files.stored.parquet import parquet_files
from adjformula.formula.frames.conversion import is_dask, is_path, matching_files, read_with_labels
from adjformula.numerics.arrays import memory_limit
from adjformula.partitions.dask_frames import FrameSource
from adjformula.partitions.parquet import ParquetSource
from adjformula.partitions.pieces import COMPRESSED, File, Source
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
    files, kind, folder = _locate(given.path)
    if kind not in ("parquet", "text"):
        if given.on_dask:
            raise DataError(
                f"Only Parquet and CSV files are read on Dask, and {given.path} is neither."
            )
        return read_with_labels(given.path, labels, **given.settings)

    source: Source | None = None
    most, columns = _most_bytes(), None
    if kind == "parquet":
        source = parquet = ParquetSource(files, folder, ReadOptions.checked(**given.settings))
        if (size := _parquet_bytes(parquet.rows, parquet.columns)) > most:
            columns = list(map(str, needed(parquet.columns)))
            size = _parquet_bytes(parquet.rows, columns)
    else:
        size = _text_bytes(files)
    has_room = size <= (most if find_spec("dask") else memory_limit() / 2)
    if in_memory or (has_room and not given.on_dask):
        if kind == "parquet" and not as_path(given.path).exists():
            return parquet.whole(columns)  # a pattern, whose folders may name columns too
        return read_with_labels(given.path, labels, columns, **given.settings)

    import_optional("dask.dataframe", "Data of this size", '"adjformula[dask]"')
    return DaskTable(source or _text_source(files, given.settings, labels))


def headers_if_large(files: Files) -> list[str] | None:
    """The names of the columns; None for one file or folder that is sure to be read whole."""
    found, kind, folder = _locate(files.path)
    is_small = not files.on_dask and as_path(files.path).exists()
    if kind == "parquet":
        source = ParquetSource(found, folder, ReadOptions())
        is_small &= _parquet_bytes(source.rows, source.columns) <= _most_bytes()
        return None if is_small else list(source.columns)
    if is_small and (kind != "text" or _text_bytes(found) <= _most_bytes()):
        return None
    with warnings.catch_warnings(action="ignore"):  # the fit will give them
        if kind == "text" and find_spec("pyarrow"):
            return list(_text_source(found[:1], {**files.settings, "text": ()}, ()).columns)
        return list(read_with_labels(found[0].path, (), **{**files.settings, "text": ()}).columns)


def _parquet_bytes(rows: int, columns: Sequence[Any]) -> int:
    return 8 * rows * max(len(columns), _LEAST_WIDTH)


def _text_bytes(files: Sequence[File]) -> int:
    """A number takes about half as much room in a text as in memory."""
    return sum(2 * f.size * _USUAL_SHRINKING ** (f.path.suffix in COMPRESSED) for f in files)


def _text_source(files: Sequence[File], settings: Mapping[str, Any], labels: Any) -> Source:
    from adjformula.partitions.text import TextSource  # which needs pyarrow

    return TextSource(files, settings, list(map(str, labels)))


def _most_bytes() -> float:
    """Of numbers to read into memory, where a fit takes about three times as much."""
    if not (setting := os.environ.get("ADJFORMULA_IN_MEMORY_MB")):
        return min(_MOST_BYTES, memory_limit() / 4)
    if not setting.isdecimal():
        raise DataError(f"ADJFORMULA_IN_MEMORY_MB must be a whole number, not {setting!r}.")
    return int(setting) * 2**20


def _locate(path: PathLike) -> tuple[list[File], str, Path]:
    """The files, their kind, and the folder below which their own folders' names are columns."""
    given = as_path(path)
    paths = matching_files(given)
    with naming(path):
        paths = [
            f for match in paths for f in (parquet_files(match) if match.is_dir() else [match])
        ]
        kinds = {_kind(file) for file in paths}
        files = [File.at(file, str(file)) for file in paths]
    folder = given if given.is_dir() else Path(os.path.commonpath([f.path.parent for f in files]))
    return files, kinds.pop() if len(kinds) == 1 else "mixed", folder


def _kind(path: Path) -> str:
    is_text = path.suffix in COMPRESSED and Path(path.stem).suffix.lower() in (
        ".csv",
        ".tsv",
        ".txt",
    )
    return "text" if is_text else file_kind(path)
