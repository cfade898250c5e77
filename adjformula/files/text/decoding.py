"""From a text file's bytes to UTF-8."""

import codecs
import itertools
import re

import numpy as np

from adjformula.common.findings import warn
from adjformula.errors import DataError
from adjformula.files.options import option

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "mac_roman", "cp850")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}")
# What other code pages look like when read as the Western one: runs, or signs inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|\ufffd|[a-z][\u0178\u0192\u2020\u2021\u02c6]"
    r"|[A-Za-z][\xa2-\xa9\xac\xaf\xb1-\xb3\xb6\xb8\xb9\xbc-\xbf\u201a\u201e][a-z]|[\xa3\xa5][a-z\xe0-\xff]"
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_CHUNK = 2**16
_MOST_CHUNKS = 16


def as_utf8(
    raw: bytes | memoryview, encoding: str | None, whole: bool = True
) -> tuple[memoryview, str]:
    """The text in UTF-8, and the encoding that it had. A mere start may end inside a letter."""
    chosen = encoding or _marked_encoding(bytes(raw[:8192]))
    refuse_binary(bytes(raw[:8192]), chosen)
    try:
        text = _recoded(raw, chosen or "utf-8", whole)
    except UnicodeError:
        if chosen:
            raise _invalid(bytes(raw), chosen) from None
        _announce_western(bytes(raw))
        return as_utf8(raw, "cp1252")
    start, end = 0, len(text)
    while text[start : start + 3] == codecs.BOM_UTF8:
        start += 3
    while end > start and text[end - 1] in b"\x1a\x00":
        end -= 1
    return text[start:end], chosen or "utf-8"


def refuse_binary(raw: bytes, encoding: str | None) -> None:
    try:
        start = raw[:4096].decode(encoding or _marked_encoding(raw) or "latin-1", "replace")
    except (LookupError, UnicodeError):
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    if control := _BINARY.search(start if len(raw) > 4096 else start.rstrip("\x00")):
        line = start.count("\n", 0, control.start()) + 1
        raise DataError(
            "It is not an Excel, Parquet, R, Stata, SPSS or SAS table, nor plain text: line "
            f"{line} holds the control character {control[0]!r}."
        )


def _recoded(raw: bytes | memoryview, encoding: str, whole: bool) -> memoryview:
    """In chunks, since a large file's characters could take four times its bytes."""
    is_utf8 = codecs.lookup(encoding).name in ("utf-8", "utf-8-sig")
    if is_utf8 and np.frombuffer(raw, np.uint8).max(initial=0) < 128:
        return memoryview(raw)
    decoder, recoded = codecs.getincrementaldecoder(encoding)(), bytearray()
    for start in range(0, len(raw), _CHUNK):
        text = decoder.decode(raw[start : start + _CHUNK], whole and start + _CHUNK >= len(raw))
        if not is_utf8:
            recoded += text.encode()
    return memoryview(raw if is_utf8 else recoded)


def _invalid(raw: bytes, encoding: str) -> DataError:
    where = "It"
    try:
        raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        where = f"Line {line:,}"
    return DataError(
        f"{where} is not valid {encoding}. Save the file as UTF-8, or name its true "
        f"encoding, as in {option('encoding', 'cp1252')}."
    )


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(raw), 4096) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _foreign_words(raw: bytes) -> list[bytes]:
    """From all over the file. Chunks end at a line's end, so that no letter is cut."""
    ends = [raw.find(b"\n", start) for start in range(_CHUNK, len(raw), _CHUNK)]
    cuts = [0, *(end for end in ends if end > 0), len(raw)]
    foreign = [(a, b) for a, b in itertools.pairwise(cuts) if not raw[a:b].isascii()]
    chosen = [*foreign[:: len(foreign) // _MOST_CHUNKS + 1], foreign[-1]]
    return list(dict.fromkeys(w for a, b in chosen for w in _FOREIGN_WORD.findall(raw, a, b)))


def _announce_western(raw: bytes) -> None:
    """No file says which code page it is in, so this is either announced or refused."""
    words = _foreign_words(raw)
    odd = [word for word in words if _NOT_WESTERN.search(word.decode("cp1252", "replace"))]
    if any(word.decode("utf-8", "replace").encode() == word for word in words[:1000]):
        raise DataError(
            "It mixes UTF-8 with another encoding, so one label could be read as two. Save it "
            f"again as UTF-8, or force one with {option('encoding', 'cp1252')}."
        )
    if odd:
        readings = "; ".join(f"{page}: {odd[0].decode(page, 'replace')!r}" for page in _CODE_PAGES)
        raise DataError(
            f"It is not UTF-8, and does not say which code page it is in ({readings}). "
            f"Name the right one, as in {option('encoding', 'cp1251')}."
        )
    warn(
        f"The file is not UTF-8, so it was read as Windows Western, giving "
        f"{words[0].decode('cp1252')!r}. If that is misspelt, name its code page, as in "
        f"{option('encoding', 'cp1250')}."
    )
