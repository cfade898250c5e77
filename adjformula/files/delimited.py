"""From delimited text to rows of cells."""

import csv
import io
import itertools
import re
from collections import Counter

from adjformula.errors import DataError
from adjformula.files.options import option

# On a tie the earlier wins: commas are common inside cells, and tabs are not.
_SEPARATORS = ("\t", ";", ",", "|")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[;,\t]*(?=[\r\n])')


def split_rows(text: str, sep: str | None) -> tuple[list[list[str]], str]:
    """The rows, empty ones included, and the separator."""
    if hint := _EXCEL_HINT.match(text):
        text, sep = text[hint.end() :], sep or hint[1]
    sep = {"\\t": "\t", "tab": "\t"}.get(sep or "", sep) or _separator(text[:200_000])
    if len(sep) != 1 or sep in '"\r\n':
        raise DataError(f"sep must be one character, such as ';', not {sep!r}.")
    # Strict, so that a stray quotation mark cannot swallow the rows after it.
    padded = re.compile(rf'(?<=") +(?={re.escape(sep)}|\r|$)', re.MULTILINE)
    lines = io.StringIO(text if sep == " " else padded.sub("", text), newline="")
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise DataError(
            f"Row {len(rows) + 1:,} cannot be read ({error}). Look for a stray quotation mark "
            f"there, or name the separator, as in {option('sep', ';')}."
        ) from None
    return rows, sep


def _separator(start: str) -> str:
    def regularity(sep: str) -> tuple[bool, int]:
        reader = csv.reader(io.StringIO(start, newline=""), delimiter=sep, skipinitialspace=True)
        try:
            widths = Counter(len(row) for row in itertools.islice(filter(None, reader), 200))
        except csv.Error:
            return False, 0
        rows = max((rows for width, rows in widths.items() if width > 1), default=0)
        return rows > 0, rows

    best = max(_SEPARATORS, key=regularity)
    if not regularity(best)[0] and all(
        " " in line.strip() for line in start.splitlines()[:5] or [""]
    ):
        raise DataError(
            "It has no commas, semicolons or tabs between its cells. Name the separator, as in "
            f"{option('sep', ' ')}."
        )
    return best
