"""Refuse a formula or a design that cannot fit, before any of it is built."""

from collections.abc import Mapping

from adjformula.errors import DataError, FormulaError
from adjformula.numerics.arrays import memory_limit

MOST_COLUMNS = 10_000
MOST_CHARACTERS = 200_000
MOST_LEXEMES = 30_000
MOST_BRACKETS = 100
MOST_OPERATORS = 1_000
MOST_VALUES = 1_000_000
MOST_DEGREE = 100


def abridged(source: str) -> str:
    return source if len(source) <= 200 else f"{source[:60]} ... {source[-20:]}"


def too_long(source: str) -> FormulaError:
    return FormulaError(
        f"{abridged(source)} is too long: the limit for one variable is {MOST_OPERATORS:,} "
        f"operators, nested at most {MOST_BRACKETS} deep. Compute it as a column before fitting."
    )


def check_length(values: float) -> None:
    if not values <= MOST_VALUES:
        raise ValueError(f"it would list {values:,.0f} values, and the limit is {MOST_VALUES:,}")


def check_design_size(rows: int, widths: Mapping[str, int]) -> None:
    widths = {term: min(width, 10**18) for term, width in widths.items()}
    columns = sum(widths.values())
    if columns > MOST_COLUMNS or 8 * rows * columns > memory_limit():
        widest = max(widths, key=lambda term: widths[term])
        raise DataError(
            f"The design would have {rows:,} rows and {columns:,} columns "
            f"({8 * rows * columns / 1e9:,.1f} GB), of which {abridged(widest)} makes "
            f"{widths[widest]:,}. The limit is {MOST_COLUMNS:,} columns and a third of this "
            f"machine's memory ({memory_limit() / 1e9:.1f} GB). Drop or coarsen that term; if it "
            "identifies the units, write 'y ~ x | unit' and use two_way."
        )
