"""From a text file's bytes to its characters."""

import codecs
import re

from adjformula.errors import DataError
from adjformula.files.options import option
from adjformula.findings import warn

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


def decode(raw: bytes, encoding: str | None) -> str:
    chosen = encoding or _marked_encoding(raw)
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if chosen:
            line = raw.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"Line {line:,} is not valid {chosen}. Save the file as UTF-8, or name its true "
                f"encoding, as in {option('encoding', 'cp1252')}."
            ) from None
        _refuse_binary(raw[:4096].decode("latin-1"))
        text = _western(raw)
    _refuse_binary(text[:4096])
    return text.lstrip("\ufeff").rstrip("\x1a\x00")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(raw), 4096) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(start: str) -> None:
    if _BINARY.search(start):
        raise DataError(
            "It is not a text, Excel, Parquet, Stata, SPSS or SAS table. If it is compressed, "
            "unpack it first."
        )


def _western(raw: bytes) -> str:
    """No file says which code page it is in, so this is either announced or refused."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(raw)))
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
    return raw.decode("cp1252")
