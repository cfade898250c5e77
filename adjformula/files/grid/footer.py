"""Find the notes below a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from adjformula.common.findings import warn
from adjformula.files.grid.cells import Row, filled, is_mark, is_withheld, looks_numeric
from adjformula.files.grid.totals import is_total

_RULE = re.compile(r"[-=_*~`\u2013\u2014]{3,}")
_KEYWORD = (
    r"((data )?sources?|(foot)?notes?|key|legend|caveats?|copyright|n\.?b\.?|quellen?|fuente|fonte"
    r"|bron|anmerkung(en)?|hinweise?|stand|(last )?updated|(generated|exported|extracted)( \w+)?)"
)
_LABELLED_NOTE = re.compile(rf"{_KEYWORD}( ?\(s\)| [0-9]+)? ?:|\xa9", re.IGNORECASE)
# These open a note only where nothing stands beside them.
_LONE_NOTE = re.compile(
    rf"{_KEYWORD}$|([*#\u2020\u2021]+|[\[(]\w{{1,6}}[\])]|[0-9]{{1,2}}[.)]) ?[^\W\d]\S* \S+ ",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Footer:
    """`start` counts the rows above it. Rows that could be data are left out with a `warning`."""

    start: int
    warning: str = ""

    def announce(self) -> None:
        if self.warning:
            warn(self.warning)


def find_footer(rows: Sequence[Row], head: Sequence[Row]) -> Footer | None:
    """None if no row is plainly data. `head` is the file's first rows that are not blank."""
    widths = sorted(len(filled(row)) for row in head)
    numeric = any(looks_numeric(cell) for row in head for cell in filled(row).values())
    if widths[-1] < 2 and not numeric:
        return Footer(len(rows))
    trailing: list[tuple[int, list[Any]]] = []
    for position in reversed(range(len(rows))):
        if cells := list(filled(rows[position]).values()):
            trailing.append((position, cells))
            if _is_data(cells, widths[-1], numeric):
                break
    else:
        return None
    trailing.reverse()
    spaced = trailing[0][0] > 0 and not filled(rows[trailing[0][0] - 1])
    for k, (position, cells) in enumerate(trailing[1:], 1):
        above, above_cells = trailing[k - 1]
        closed = is_total(above_cells[0])
        set_apart = closed or (position > above + 1 and not spaced)
        certain = _opens_notes(cells)
        if not (certain or _is_prose(cells) or (set_apart and _is_lone_text(cells))):
            continue
        if closed:
            return Footer(
                above,
                f"The row {above_cells[0]!r} above the notes is left out, and the notes too: "
                "as a total, it is no unit.",
            )
        if certain and all(len(c) == 1 or _opens_notes(c) for _, c in trailing[k:]):
            return Footer(position)
        return Footer(
            position, f"The rows from {cells[0]!r} on are taken for notes, and are left out."
        )
    return Footer(len(rows))


def _opens_notes(cells: list[Any]) -> bool:
    first = str(cells[0])
    return bool(
        all(_RULE.fullmatch(str(cell)) for cell in cells)
        or _LABELLED_NOTE.match(first)
        or (len(cells) == 1 and _LONE_NOTE.match(first))
    )


def _is_lone_text(cells: list[Any]) -> bool:
    return len(cells) == 1 and isinstance(cells[0], str) and not looks_numeric(cells[0])


def _is_prose(cells: list[Any]) -> bool:
    words = str(cells[0]).split()
    return _is_lone_text(cells) and len(words) >= (4 if words[-1].endswith(".") else 8)


def _is_data(cells: list[Any], width: int, numeric: bool) -> bool:
    if _opens_notes(cells) or _is_lone_text(cells) or str(cells[0]).endswith(":"):
        return False
    if len(cells) == 1 or not numeric:
        return True
    figures = any(looks_numeric(c) or is_mark(c) or is_withheld(c) for c in cells[1:])
    # A note with commas and no quotation marks comes in several cells.
    is_sentence = len(cells) < width and len(str(cells[0]).split()) >= 4
    return looks_numeric(cells[0]) or (figures and not is_sentence)
