"""The files that a path stands for: itself, those in a folder, or the matches of a pattern."""

import bz2
import glob
import gzip
import itertools
import lzma
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adjformula.errors import DataError
from adjformula.files.atomic import PathLike, as_path
from adjformula.files.options import naming, reading

_WILDCARD = re.compile(r"[*?\[]")
_PARQUET = (".parquet", ".parq", ".pq")
_TEXT = re.compile(r"\.[ct]sv(\.gz|\.bz2|\.xz)?$", re.IGNORECASE)
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_SMALL_BYTES = 2**16


@dataclass(frozen=True)
class Located:
    """The files of one table, each once. Folders below `root`, such as year=2024, are columns."""

    paths: tuple[Path, ...]
    root: Path

    @property
    def is_single(self) -> bool:
        """Whether the path named one file, and not a folder or a pattern."""
        return self.paths == (self.root,)


def locate_files(path: PathLike) -> Located:
    """Returns them in the order of their names, in which part2 comes before part10."""
    given = as_path(path)
    if not _is_pattern(given):
        return Located(_with_rows(_in_folder(given)) if given.is_dir() else (given,), given)
    root = Path(*itertools.takewhile(lambda part: not _WILDCARD.search(part), given.parts))
    found: dict[Path, Path] = {}
    for match in matching_files(given):
        if not _is_bookkeeping(match, root):
            for file in _files_below(match) if match.is_dir() else [match]:
                found.setdefault(file.resolve(), file)
    if not found:
        raise DataError(f"No Parquet or CSV file matches {path}.")
    return Located(_with_rows(_in_order(found.values())), root)


def matching_files(path: Path) -> list[Path]:
    """Returns the path itself, or the files and folders that a pattern such as *.csv matches."""
    if not _is_pattern(path):
        return [path]
    if not (names := glob.glob(str(path), recursive=True)):
        raise DataError(f"No file matches {path}.")
    return _in_order(map(Path, names))


def _is_pattern(path: Path) -> bool:
    return not path.exists() and bool(_WILDCARD.search(str(path)))


def _in_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: re.sub("[0-9]+", lambda n: n[0].zfill(20), str(path)))


def _with_rows(paths: list[Path]) -> tuple[Path, ...]:
    """Without the CSV files of empty partitions, which may not even have a header."""
    return tuple([path for path in paths if not _is_empty_text(path)] or paths)


def _is_empty_text(path: Path) -> bool:
    if not (_TEXT.search(path.name) and path.is_file()):
        return False
    with naming(path), reading("compressed"):
        if path.stat().st_size >= _SMALL_BYTES:
            return False
        with _OPENERS.get(path.suffix.lower(), open)(path, "rb") as file:
            start = file.read(_SMALL_BYTES)
        return len(start) < _SMALL_BYTES and len(start.strip().splitlines()) < 2


def _in_folder(folder: Path) -> list[Path]:
    if not (files := _files_below(folder)):
        raise DataError(
            f"Cannot read {folder}. It is a folder with no Parquet or CSV files, not a regular "
            "file."
        )
    return _in_order(files)


def _files_below(folder: Path) -> list[Path]:
    """Its Parquet files or, if it has none, its CSV files."""
    files = [p for p in folder.rglob("*") if p.is_file() and not _is_bookkeeping(p, folder)]
    return [*filter(_is_parquet, files)] or [file for file in files if _TEXT.search(file.name)]


def _is_bookkeeping(path: Path, root: Path) -> bool:
    """What Spark and Dask leave beside the data, such as _SUCCESS, _temporary and .crc files."""
    return any(
        part.startswith(".")
        or (part.startswith("_") and "=" not in part and not _TEXT.search(part))
        for part in path.relative_to(root).parts
    )


def _is_parquet(path: Path) -> bool:
    if path.suffix.lower() in _PARQUET:
        return True
    with naming(path), path.open("rb") as file:
        return file.read(4) == b"PAR1"
