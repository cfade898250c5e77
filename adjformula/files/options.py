"""What a reader may be told about a file, and the size past which it refuses."""

import math
from dataclasses import dataclass

from adjformula.errors import DataError

MOST_BYTES = 10**9


@dataclass(frozen=True)
class ReadOptions:
    """See `read_table`. None leaves the choice to the file."""

    sheet: str | int | None
    encoding: str | None
    sep: str | None
    decimal: str | None
    header: int | None
    text: tuple[str, ...]
    na: tuple[str, ...] | None


def option(name: str, value: object) -> str:
    """How to pass an option, in Python and on the command line."""
    return f"{name}={value!r} (--{name} {value!r})"


def check_size(size: int, what: str = "It", most: float = math.inf) -> None:
    if size > (most := min(most, MOST_BYTES)):
        raise DataError(
            f"{what} takes {size / 1e9:,.2f} GB, and the limit is {most / 1e9:.2g} GB. Load "
            "the columns that you need with pandas or polars, and pass that table instead."
        )
