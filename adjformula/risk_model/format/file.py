"""A risk model's document as JSON text, with its format number and its checksum."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from adjformula.errors import DataError
from adjformula.files.atomic import PathLike, as_path, replacing
from adjformula.risk_model.format.entries import Entry
from adjformula.version import __version__

KIND = "adjformula risk model"
FORMAT = 1
MOST_BYTES = 32 * 2**20
# Small lists take thirty times their bytes in memory. A true file has few of them.
_MOST_BRACKETS = 100_000
_LINE = 100


def sealed(content: Mapping[str, Any]) -> str:
    """Returns the text of the file."""
    document = {"kind": KIND, "format": FORMAT, "written_by": __version__, **content}
    return _laid_out({**document, "checksum": _checksum(document)}) + "\n"


def parsed(text: str) -> Entry:
    """Returns the document, once it is known to be a risk model of a format that we read."""
    if text.count("[") + text.count("{") > _MOST_BRACKETS:
        raise DataError(f"It is too large: the limit is {_MOST_BRACKETS:,} lists and entries.")
    try:
        document = Entry(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise DataError(
            f"It is not JSON, or it is damaged or cut short (line {error.lineno:,}: {error.msg})."
        ) from None
    except DataError:
        raise
    except (RecursionError, ValueError):
        raise DataError("It is damaged: it is nested too deeply, or has a vast number.") from None
    if document.get("kind", None).value != KIND:
        raise DataError("It is JSON, but no risk model that adjformula saved.")
    if (number := document["format"].whole()) > FORMAT:
        raise DataError(
            f"It has format {number}, which a newer adjformula wrote: version {__version__} reads "
            f"format {FORMAT}. Upgrade adjformula to open it."
        )
    return document


def check_seal(document: Entry) -> None:
    """The checksum shows damage, and not forgery: whoever edits the file may delete it."""
    content = {key: value for key, value in document.value.items() if key != "checksum"}
    if "checksum" in document and document["checksum"].text() != _checksum(content):
        raise DataError(
            "It is damaged, or was changed after it was saved: its checksum does not match. If the "
            "change is yours, delete the entry 'checksum'."
        )


def read_text(path: PathLike) -> str:
    source = as_path(path)
    try:
        if source.exists() and not source.is_file():  # a pipe would never end
            raise DataError("It is not a regular file.")
        with source.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise DataError(f"{error.strerror or error}.") from None
    if len(content) > MOST_BYTES:
        raise DataError(f"It is too large: the limit is {MOST_BYTES // 2**20} MB.")
    if content.startswith(b"\x80"):
        raise DataError("It looks like a pickle. A risk model is the JSON that save() writes.")
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        raise DataError("It is not JSON, or it is no longer in UTF-8, as it was saved.") from None


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A person would read the first of two entries, and the program the last."""
    if len(entries := dict(pairs)) < len(pairs):
        raise DataError("It is damaged: an entry occurs twice.")
    return entries


def _checksum(content: Mapping[str, Any]) -> str:
    """It does not depend on layout, on the order of the entries, or on how numbers are spelt."""
    values = json.loads(json.dumps(content), parse_int=lambda digits: float(digits) + 0.0)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _laid_out(value: Any, indent: str = "") -> str:
    """Whatever is short, or a plain list, takes one line."""
    line, inner = json.dumps(value, ensure_ascii=False, allow_nan=False), f"{indent}  "
    if isinstance(value, dict) and len(line) > _LINE:
        rows = (f"{inner}{_laid_out(key)}: {_laid_out(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
    if isinstance(value, list) and len(line) > _LINE and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + _laid_out(item, inner) for item in value) + f"\n{indent}]"
    return line
