"""What one cell holds: a number in either convention, a mark for missing, or a word."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from adjformula.common.missing_marks import MISSING_MARKS

Row = Sequence[Any]

_SPACES = " '\u2019\xa0\u2009\u202f"
_SIGNS = "$\u20ac\xa3\xa5%"
PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\ufeff"
_FULL_WIDTH = re.compile(r"\W?[\uff10-\uff19]")
# How statistical offices withhold a figure. Not missing unless the user says so.
_WITHHELD = re.compile(
    r"[<>\u2264\u2265]=? ?[0-9.,]+%?|\[\w+\]|\(\w\)|[*:~^/!\u2020\u2021\u2026]+|\.{3,}"
    r"|SUPP|NE|NP|DS|LOWCOV|(?i:(data )?(suppressed|redacted|withheld|unreliable|unavailable)"
    r"|confidential|not? (available|applicable|reported|data)|too few.*)"
)


def _number(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if group == "," else ""
    plain = rf"(?:[0-9]+(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    digits = rf"(?:{plain}|(?:{grouped}{lakhs})(?:[{point}][0-9]*)?)"
    sign, unit = r"[-+\u2212]?", rf"[{_SIGNS}]"
    return re.compile(rf"{sign}(?:(?:{unit}\s?{sign})?{digits}(?:\s?{unit})?|(?i:inf(?:inity)?))")


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_TO_PLAIN = {
    point: str.maketrans({**dict.fromkeys(group + _SPACES + _SIGNS), point: ".", "\u2212": "-"})
    for point, group in (".,", ",.")
}


def tidy(cell: Any) -> Any:
    """Without padding, and with one spelling for accented letters and for numbers."""
    if not isinstance(cell, str):
        return cell
    if cell.isascii():
        return cell.strip()
    cell = unicodedata.normalize("NFC", cell).strip(PADDING)
    if _FULL_WIDTH.match(cell) and looks_numeric(narrow := unicodedata.normalize("NFKC", cell)):
        return narrow
    return cell


def is_mark(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING_MARKS


def is_withheld(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_WITHHELD.fullmatch(cell))


def filled(row: Row) -> dict[int, Any]:
    """The cells that are not blank, by position."""
    return {j: cell for j, cell in enumerate(map(tidy, row)) if cell != ""}


def is_blank(row: Row) -> bool:
    return not any(tidy(cell) != "" for cell in row)


def is_stored_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell) for pattern in NUMBER.values())
    return is_stored_number(cell)


def unit_signs(text: str) -> set[str]:
    return {sign for sign in _SIGNS if sign in text}


def to_number(cell: Any, point: str) -> int | float:
    """For a stored number, or text that `NUMBER[point]` matches. 12% is 0.12, as in Excel."""
    if not isinstance(cell, str):
        return int(cell) if float(cell).is_integer() and abs(cell) < 2**53 else cell
    plain = cell.translate(_TO_PLAIN[point])
    if "%" in cell:
        return float(plain) / 100
    return int(plain) if plain.lstrip("+-").isdigit() and len(plain) < 300 else float(plain)
