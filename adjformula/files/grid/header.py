"""Tell the header from the titles above it and the data below it."""

import itertools
from collections.abc import Sequence
from typing import Any

from adjformula.common.findings import warn
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.files.grid.cells import Row, filled, is_mark, is_withheld, looks_numeric
from adjformula.files.options import option

# Enough to tell which columns hold numbers, however wide the table.
_MOST_CELLS = 5000


class Sample:
    """A file's first rows that are not blank, and their `numbers`, counted from 1."""

    def __init__(self, rows: Sequence[Row], numbers: Sequence[int]) -> None:
        self.rows, self.numbers = rows, numbers
        self.cells = [filled(row) for row in rows]
        lower = self.cells[len(rows) // 2 :]
        self.width = max(map(len, lower))
        lower = lower[-max(10, _MOST_CELLS // self.width) :]
        self.numeric = [
            j
            for j in sorted(set().union(*lower))
            if 2 * sum(looks_numeric(row[j]) for row in lower if j in row)
            > sum(not is_mark(row[j]) and not is_withheld(row[j]) for row in lower if j in row)
        ]

    def words(self, position: int) -> dict[int, Any]:
        """What this row has above numbers, other than numbers and marks for missing."""
        row = self.cells[position]
        cells = {j: row[j] for j in self.numeric if j in row}
        return {j: c for j, c in cells.items() if not looks_numeric(c) and not is_mark(c)}

    def is_set_apart(self, position: int) -> bool:
        """As a title is: by a colon, or by an empty row where rows do not all have one."""
        numbers = self.numbers[position : position + 3]
        gaps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
        return str(self.first(position)).endswith(":") or gaps[0] > min([*gaps[1:], gaps[0]])

    def first(self, position: int) -> Any:
        return next(iter(self.cells[position].values()))

    def is_withheld(self, position: int) -> bool:
        """Whether its words stand in for figures: by their look, or as they recur below."""
        row, words = self.cells[position], self.words(position)
        below = [other for other in self.cells[position + 1 :] if other != row]
        return (
            any(map(is_withheld, words.values()))
            or len(set(words.values())) < len(words)
            or any(other.get(j) == word for other in below for j, word in words.items())
        )


def header_number(sample: Sample) -> int:
    """Of the well-filled rows up to the first full one, that with most words above numbers."""
    cells = sample.cells
    last = next(i for i, row in enumerate(cells) if len(row) >= sample.width)
    candidates = [i for i in range(last + 1) if 2 * len(cells[i]) > sample.width or sample.words(i)]
    candidates[1:] = [i for i in candidates[1:] if not _continues_table(sample, i)]

    def merit(i: int) -> tuple[int, int]:
        return len(sample.words(i)), len(cells[i]) if sample.words(i) else 0

    best = max(candidates, key=merit)
    while best >= last and _is_wide_title(sample, best):
        best += 1
    if best < last and not sample.words(best) and _is_wide_title(sample, last):
        best = last + 1
    if sample.numeric and not sample.words(best):
        raise DataError(
            f"It seems to have no header: its first full row is {listing(cells[best].values())}. "
            "Add a row of names, or say which row holds them, as in "
            f"{option('header', sample.numbers[best])}."
        )
    return sample.numbers[best]


def _continues_table(sample: Sample, position: int) -> bool:
    """Whether this is a row of withheld figures, and the row above it the header."""
    above = position - 1
    if 2 * len(sample.cells[above]) <= sample.width or sample.is_set_apart(above):
        return False
    capitals = [
        [str(word).isupper() for word in sample.words(i).values()] for i in (above, position)
    ]
    if len(sample.cells[above]) < sample.width - 1 or not capitals[0]:
        return False
    return sample.is_withheld(position) or (all(capitals[1]) and not any(capitals[0]))


def _is_wide_title(sample: Sample, position: int) -> bool:
    """A title can have as many cells as a narrow table. The row below it then has all the words."""
    below = position + 1
    if below + 1 >= len(sample.cells) or not 0 < len(sample.numeric) == len(sample.words(below)):
        return False
    if sample.is_withheld(below):
        return False
    first, words = str(sample.first(position)), len(sample.words(position))
    if words == len(sample.numeric):
        return first.endswith(":") or (sample.is_set_apart(position) and " " in first)
    if sample.is_set_apart(position):
        return True
    if words and " " not in first:
        return False
    title, header = sample.numbers[position], sample.numbers[below]
    warn(
        f"Row {title} is taken for a title, and row {header} "
        f"({listing(sample.cells[below].values())}) for the header. If that is wrong, pass "
        f"{option('header', title)}."
    )
    return True


def has_row_names(sample: Sample, sep: str, quoted: bool) -> bool:
    """Whether the first row lacks a cell above row names, as R's write.table leaves it."""
    header, *rows = sample.rows
    width = len(header) + 1
    if not rows or any(len(row) != width for row in rows):
        return False
    below = sample.cells[1:]
    names = [row.get(0) for row in below]
    if None in names or len(set(names)) < len(names) or not any(width - 1 in row for row in below):
        return False
    if sample.numbers[1] > sample.numbers[0] + 1 or (sample.words(1) and not sample.is_withheld(1)):
        return False  # a title, with the header below it
    counted = names == [str(number) for number in range(1, len(names) + 1)]
    if not sample.numeric:
        return quoted and len(header) > 1
    if quoted or (counted and sep != ","):
        return True
    # Commas inside unquoted names or numbers also make every row longer.
    if sep == "," and not counted:
        return False
    warn(
        "Every row has one cell more than the header, so the first is taken for R's row names and "
        f"called 'column1'. If a cell holds {sep!r} instead, it needs quotation marks."
    )
    return True
