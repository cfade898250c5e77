"""From delimited text to rows of cells."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from adjformula.errors import DataError
from adjformula.files.options import option

# The characters at a file's start from which its separator is told.
SAMPLE_SIZE = 200_000
# On a tie the earlier wins: commas are common inside cells, and tabs are not.
_SEPARATORS = ("\t", ";", ",", "|")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[;,\t]*(?=[\r\n])')
_QUOTED_NAMES = re.compile(r'"[^"\r\n]*"( "[^"\r\n]*")+ ?[\r\n]|"[^"\r\n]*"\r?\n"[^"\r\n]*" \S')


def settle_separator(start: str, sep: str | None) -> tuple[str, int]:
    """The separator, and the length of the line that names it, if Excel wrote one."""
    hint = _EXCEL_HINT.match(start)
    sep = sep or (hint[1] if hint else _separator(start[:SAMPLE_SIZE]))
    sep = {"\\t": "\t", "tab": "\t"}.get(sep, sep)
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
        raise DataError(f"sep must be one character, such as ';', not {sep!r}.")
    return sep, hint.end() if hint else 0


def starts_quoted(start: str) -> bool:
    """Whether the first two lines begin with a quotation mark, as R's write.table has them."""
    return bool(re.match(r'"[^\r\n]*\r?\n"', start))


def split_rows(text: str, sep: str) -> list[list[str]]:
    """The rows, empty ones included."""
    furthest = 0, ""
    for spelling in _spellings(text, sep):
        rows: list[list[str]] = []
        try:
            rows.extend(_reader(io.StringIO(spelling, newline=""), sep, strict=True))
        except csv.Error as error:
            furthest = max(furthest, (len(rows), str(error)))
        else:
            return rows
    raise DataError(
        f"Row {furthest[0] + 1:,} cannot be read ({furthest[1]}). Look for a stray quotation mark "
        f"there, or name the separator, as in {option('sep', ';')}."
    )


def lines_in_rows(text: str, sep: str, rows: int | None) -> list[str]:
    """The lines that the first rows take up, or all rows but the last. A cell may span several."""
    reader, ends = _reader(io.StringIO(text, newline=""), sep), [0]
    with contextlib.suppress(csv.Error):  # a cell without end
        ends.extend(reader.line_num for _ in itertools.islice(reader, rows))
    end = ends[-2] if rows is None and len(ends) > 1 else ends[-1]
    return list(itertools.islice(io.StringIO(text, newline=""), end))


def _reader(lines: Iterable[str], sep: str, strict: bool = False) -> Any:
    """Strict, a stray quotation mark cannot swallow the rows after it."""
    return csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)


def _spellings(text: str, sep: str) -> Iterator[str]:
    """As it is; without spaces after quotation marks; with R's \\" for a quotation mark."""
    yield text
    if sep != " ":
        yield re.sub(rf'(?<=") +(?={re.escape(sep)}|\r|$)', "", text, flags=re.MULTILINE)
    if '\\"' in text:
        yield text.replace('\\"', '""')


def _separator(start: str) -> str:
    def widths(sep: str) -> list[int]:
        reader = _reader(io.StringIO(start, newline=""), sep)
        try:
            return [len(row) for row in itertools.islice(filter(None, reader), 200)]
        except csv.Error:
            return []

    def regular_rows(sep: str) -> int:
        return max((rows for width, rows in Counter(widths(sep)).items() if width > 1), default=0)

    if _QUOTED_NAMES.match(start):
        return " "
    best = max(_SEPARATORS, key=regular_rows)
    if not regular_rows(best) and all(
        " " in line.strip() for line in start.splitlines()[:5] or [""]
    ):
        first, *others = widths(" ") or [0]
        if len(others) > 1 and set(others[:-1]) == {first + 1}:  # row names; the last may be cut
            return " "
        raise DataError(
            "It has no commas, semicolons or tabs between its cells. Name the separator, as in "
            f"{option('sep', ' ')}."
        )
    return best
