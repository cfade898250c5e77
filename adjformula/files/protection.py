"""Nothing that is written may take the place of the data."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from adjformula.errors import DataError
from adjformula.files.atomic import PathLike, as_path, check_writable
from adjformula.files.locating import matching_files
from adjformula.files.packed import PACKED_ENDINGS, TABLE_ENDINGS
from adjformula.storage.records import input_paths


def check_spares_inputs(path: PathLike, inputs: Iterable[PathLike], writer: str) -> Path:
    """Returns the resolved path, unless it is one of the `inputs`, or lies in an input folder.

    `inputs` may be patterns. `writer` opens the message, as "--out" or "report()" does.
    """
    target, taken = check_writable(path), []
    for given in inputs:
        with contextlib.suppress(DataError):  # nothing matches any longer
            taken += [match.resolve() for match in matching_files(as_path(given))]
    for old in taken:
        if is_same_file(old, target):
            raise DataError(f"{writer} would overwrite the input, {old.name}. Choose another name.")
    if any(old in target.parents for old in taken):
        raise DataError(f"{writer} would write into the input folder. Choose another place.")
    return target


def check_spares_data(path: PathLike, results: Any, writer: str) -> Path:
    """As `check_spares_inputs`, for a page or a model that is made from `results`.

    A table that the user read and passed on has left no path, so no table is replaced at all.
    """
    target = check_spares_inputs(path, input_paths(results), writer)
    is_table = target.suffix.lower() in (*TABLE_ENDINGS, *PACKED_ENDINGS, ".zip")
    if is_table and target.exists():
        raise DataError(
            f"{writer} would overwrite {target.name}, which by its name is a table of data. "
            "Choose another name."
        )
    return target


def is_same_file(first: Path, second: Path) -> bool:
    """Whether two resolved paths are one file, also by a hard link or in another case."""
    return first == second or (first.exists() and second.exists() and first.samefile(second))
