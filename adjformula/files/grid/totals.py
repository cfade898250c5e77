"""Notice a row that adds up the others, by its name or by its sums."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.findings import warn
from adjformula.common.wording import count, label_text, listing
from adjformula.numerics.arrays import Floats, Ints

_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|(ins)?gesamt|totaal|totale)( ?[(\[].*[)\]])?[:*]?",
    re.IGNORECASE,
)
# Names that a unit could have too.
_PERHAPS_TOTAL = re.compile(
    r"(all|total|overall|national|combined)\b.*|.*\btotal"
    r"|england|scotland|wales|united \w+|u[ks]a?",
    re.IGNORECASE,
)
_FIRST_ROWS = 500


def is_total(label: Any) -> bool:
    return isinstance(label, str) and bool(_TOTAL.fullmatch(label))


@np.errstate(over="ignore", invalid="ignore")
def warn_of_totals(frame: pd.DataFrame, labels: Mapping[Hashable, Any]) -> None:
    """`labels` holds the distinct values of text columns."""
    numbers = {name: column for name, column in frame.items() if column.dtype.kind in "if"}
    for name, distinct in labels.items():
        if names := [label for label in distinct if is_total(label)]:
            rows = np.flatnonzero(frame[name].isin(names))
            if len(rows) > 1 and any(_adds_up(column, rows) for column in numbers.values()):
                warn(
                    f"In the column {name!r}, {names[0]!r} ({count(len(rows), 'row')}) adds "
                    "up the other rows, and is read as data. Remove such totals: they would "
                    "count as units."
                )
                return
            if len(rows) == 1 and _warn_of_row(frame, numbers, int(rows[0]), names[0]):
                return
    for position in (len(frame) - 1, 0):
        cells = (column.iloc[position] for _, column in frame.items())
        first = next((cell for cell in cells if np.ndim(cell) == 0 and pd.notna(cell)), "")
        if _warn_of_row(frame, numbers, position, label_text(first)):
            return


def _warn_of_row(
    frame: pd.DataFrame, numbers: Mapping[Hashable, pd.Series], position: int, label: str
) -> bool:
    row = np.array([position])
    summed = {name: column for name, column in numbers.items() if _adds_up(column, row)}
    is_last = position == len(frame) - 1
    if is_total(label):
        leads = frame.iloc[position].dropna().iloc[0] == label
        suspect = bool(summed) or (leads and (is_last or position == 0))
    elif _PERHAPS_TOTAL.fullmatch(label):
        suspect = bool(summed)
    else:
        suspect = _beyond_chance([_values(column) for column in summed.values()])
    if suspect:
        which = "The last row" if is_last else "The first row" if position == 0 else "The row"
        sums = f" holds the sum of the others in {listing(summed, 3, quote=True)}, and"
        warn(
            f"{which}, {label!r},{sums if summed else ''} is read as data. If it is a total, "
            "remove it: it would count as a unit."
        )
    return suspect


def _values(column: Any) -> Floats:
    return column.to_numpy(float, na_value=np.nan)


def _adds_up(column: pd.Series, rows: Ints) -> bool:
    """Whether these rows sum to the others, or to a multiple if there are layers of subtotals."""
    own = _values(column.array[rows])
    total = np.nansum(own)
    # Most columns are ruled out by their first rows: with a true total, all make twice it.
    if not 0 < total < np.inf or np.nansum(_values(column.array[:_FIRST_ROWS])) > 2.1 * total:
        return False
    others = np.delete(_values(column), rows)
    if (others < 0).any() or (own < 0).any():
        return False
    others = others[others > 0]
    if len(others) < 2:
        return False
    # Published figures are rounded each by itself: to some decimals, or to a multiple of 5.
    rounded = len(others) >= 5 and ((others % 1 != 0).any() or not (others % 5).any())
    layers = np.arange(1, min(len(own), 3) + 1)
    return bool(np.isclose(layers * others.sum(), total, 0.005 if rounded else 1e-9, 0).any())


def _beyond_chance(columns: list[Floats]) -> bool:
    """Small counts add up by chance, and so does 10, 20, 30."""
    sizes = [np.sort(values[values > 0]) for values in columns]
    telling = [values for values in sizes if len(values) > 3 or values[1] / values[0] not in (1, 2)]
    return len(telling) > 1 or any(values[-1] >= 10 or len(values) > 6 for values in telling)
