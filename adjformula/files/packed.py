"""Compressed files, and archives that hold a table."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.files.options import MOST_BYTES, check_size, option, reading
from adjformula.files.stored.sheets import chosen_part

_STREAMS: dict[tuple[bytes, ...], Callable[..., Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
}
PACKED_ENDINGS = (".gz", ".gzip", ".bz2", ".xz")
TABLE_ENDINGS = (
    *(".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".parquet"),
    *(".rds", ".rdata", ".rda", ".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt"),
)
# Files that come with a table and are none.
_ABOUT = re.compile(
    r"^(read.?me|licen[cs]e|notes?\b)|\.(pdf|docx?|html?|md|json|xml)$", re.IGNORECASE
)
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
# No real table of over 1 GB shrinks by more.
_MOST_SHRINKING = 200


def is_packed(path: Path, start: bytes) -> bool:
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with reading("zip"), zipfile.ZipFile(path) as archive:
            return not _WORKBOOK_PARTS & {*archive.namelist()}
    is_cut_zip = start.startswith(b"PK\x03\x04") and path.suffix.lower() == ".zip"
    return is_cut_zip or any(map(start.startswith, _STREAMS))


@contextmanager
def unpacked(path: Path, start: bytes, sheet: str | int | None) -> Iterator[tuple[Path, Any]]:
    """A scratch copy of the table inside, and `sheet` unless it served to choose that."""
    most = max(MOST_BYTES, _MOST_SHRINKING * path.stat().st_size)
    with tempfile.TemporaryDirectory() as folder:
        with reading("compressed"), ExitStack() as stack:
            if opener := next(
                (o for marks, o in _STREAMS.items() if start.startswith(marks)), None
            ):
                name = path.stem if path.suffix.lower() in PACKED_ENDINGS else path.name
                source = stack.enter_context(opener(path))
            else:
                archive = stack.enter_context(zipfile.ZipFile(path))
                name, sheet = _member(archive, sheet)
                check_size(archive.getinfo(name).file_size, "Unpacked, it", most)
                source = stack.enter_context(archive.open(name))
            if name.lower().endswith((".tar", ".tgz")):
                raise DataError("It is a tar archive. Unpack it first.")
            ending = PurePosixPath(name).suffix.lower()
            copy = Path(folder, "table" + ending * (ending in TABLE_ENDINGS))
            with copy.open("wb") as target:
                while chunk := source.read(2**22):
                    target.write(chunk)
                    check_size(target.tell(), "Unpacked, its start alone", most)
        yield copy, sheet


def _member(archive: zipfile.ZipFile, sheet: str | int | None) -> tuple[str, str | int | None]:
    names = [
        item.filename
        for item in archive.infolist()
        if not item.is_dir()
        and not item.filename.startswith("__MACOSX/")
        and not PurePosixPath(item.filename).name.startswith(".")
    ]
    if not names:
        raise DataError("It is an empty archive.")
    data = [name for name in names if not _ABOUT.search(PurePosixPath(name).name)] or names
    if len(data) == 1 and str(sheet) not in names:
        return data[0], sheet
    if sheet is not None:
        return chosen_part(names, sheet, "file"), None
    raise DataError(
        f"It holds several files: {listing(data, quote=True)}. Choose one, as in "
        f"{option('sheet', data[0])}."
    )
