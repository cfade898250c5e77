"""A header of two rows, as in 2023 and 2024 above Score, Base, Score and Base."""

from collections import Counter

from adjformula.common.wording import label_text
from adjformula.files.grid.cells import is_withheld, looks_numeric
from adjformula.files.grid.header import Sample


def joined_header(sample: Sample, header: int | None) -> tuple[int, list[str]] | None:
    """Returns the lower row's position and the joined headings, if the table has such a header.

    It has if neither row could name the columns alone, and both together do. `header` is the
    number of either row, if the user has given one.
    """
    for lower in range(1, len(sample.cells) - 1):
        numbers = sample.numbers[lower - 1 : lower + 1]
        words = list(sample.words(lower).values())
        is_candidate = header in (None, *numbers)
        if is_candidate and len(words) == len(sample.numeric) and not any(map(is_withheld, words)):
            if headings := _joined(sample, lower):
                return lower, headings
        elif 2 * sum(looks_numeric(sample.cells[lower].get(j)) for j in sample.numeric) > len(
            sample.numeric
        ) and any(sample.words(above) for above in range(lower)):
            break  # the data have begun
    return None


def _joined(sample: Sample, lower: int) -> list[str] | None:
    above, below = (
        {j: " ".join(label_text(cell).split()) for j, cell in sample.cells[i].items()}
        for i in (lower - 1, lower)
    )
    counts = Counter(below.values())
    repeated = [j for j, heading in below.items() if counts[heading] > 1]
    headings, group = [], ""
    for j in range(max(len(sample.rows[lower - 1]), len(sample.rows[lower]))):
        # A merged cell leaves the cells to its right blank. One above a blank cell is no group.
        own = below.get(j, "")
        top = above.get(j, group if own else "")
        group = top if own and own != top else ""
        headings.append(" ".join(filter(None, dict.fromkeys([top, own]))))
    tops = [above.get(j) for j in repeated]
    is_spanning = None in tops or len(set(above.values())) < len(above)
    named = [*filter(None, headings)]
    return headings if repeated and is_spanning and len(set(named)) == len(named) else None
