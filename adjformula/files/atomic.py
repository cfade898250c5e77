"""Write a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from adjformula.errors import DataError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"The path must be a file's name, not a {type(path).__name__}.")
    return Path(path).expanduser()


def check_writable(path: PathLike) -> Path:
    target = as_path(path).resolve()
    if target.exists() and not target.is_file():
        raise DataError(f"Cannot write {path}: it is not a regular file.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: its folder does not exist.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch file beside `path`, which takes its place if the block succeeds."""
    target = check_writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix.lower()}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        scratch.unlink(missing_ok=True)
