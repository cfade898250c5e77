"""Refuse a design that cannot fit, before any of it is allocated."""

from collections.abc import Mapping

from adjformula.errors import DataError
from adjformula.numerics.arrays import memory_limit

MOST_COLUMNS = 10_000


def check_design_size(rows: int, widths: Mapping[str, int]) -> None:
    columns = sum(widths.values())
    if columns > MOST_COLUMNS or 8 * rows * columns > memory_limit():
        widest = max(widths, key=lambda term: widths[term])
        raise DataError(
            f"The design would have {rows:,} rows and {columns:,} columns "
            f"({8 * rows * columns / 1e9:,.1f} GB), of which {widest} makes {widths[widest]:,}. "
            f"The limit is {MOST_COLUMNS:,} columns and a third of this machine's memory "
            f"({memory_limit() / 1e9:.1f} GB). Drop or coarsen that term; if it identifies the "
            "units, write 'y ~ x | unit' and use two_way."
        )
