"""Notice a row that adds up the others, by its name or by its sums."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from adjformula.common.findings import warn
from adjformula.common.wording import count, label_text, listing, plain
from adjformula.numerics.arrays import Bools, Floats, Ints

_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|(ins)?gesamt|totaal|totale)( ?[(\[].*[)\]])?[:*]?",
    re.IGNORECASE,
)
# Names that a unit could have too.
_PERHAPS_TOTAL = re.compile(
    r"(all|total|overall|national|combined)\b.*|.*\b(total|overall)|(state|nation|county)(.?wide)?"
    r"|england|scotland|wales|united \w+|u[ks]a?",
    re.IGNORECASE,
)
_FIRST_ROWS = 500
# A published table is no longer than this, and a search of more would slow every fit of cases.
MOST_ROWS, _MOST_COLUMNS = 100_000, 40


def is_total(label: Any) -> bool:
    return isinstance(label, str) and bool(_TOTAL.fullmatch(label))


class Total(NamedTuple):
    """The `rows` of this `label` hold the sums of all others in the `columns`."""

    label: Any
    rows: int
    columns: list[Hashable]


@np.errstate(over="ignore", invalid="ignore")
def find_total(frame: pd.DataFrame, labels: pd.Series | pd.Index) -> Total | None:
    """Returns a label whose rows add up the others': once, or once for each year, say.

    One that is not named like a total must do so beyond chance.
    """
    codes, levels = pd.factorize(labels)
    if len(levels) < 3:
        return None
    sizes, known = np.bincount(codes + 1)[1:], codes >= 0
    summed: dict[int, dict[Hashable, Floats]] = {}
    for name in frame.columns[[kind.kind in "iuf" for kind in frame.dtypes]][:_MOST_COLUMNS]:
        if name == labels.name or ((values := _values(frame[name])) < 0).any():
            continue
        sums = np.bincount(codes + 1, np.fmax(values, 0))[1:]
        top = int(sums.argmax())
        # A unit of single cases that is as large as all others has more rows than any of them.
        if sums[top] >= sums.sum() / 4.1 and sizes[top] <= np.delete(sizes, top).max():
            own, others = values[codes == top], values[known & (codes != top)]
            if _is_sum(own, others, _is_named_total(levels[top])):
                summed.setdefault(top, {})[name] = values
    for top, columns in summed.items():
        largest, is_own = max(np.nansum(values) for values in columns.values()), codes == top
        if _is_named_total(levels[top]):
            is_total_row = True
        elif sizes[top] == 1:
            exact = [v for v in columns.values() if 2 * v[is_own][0] == np.nansum(v[known])]
            is_total_row = len(levels) > 4 and (len(exact) > 1 or (bool(exact) and largest >= 2000))
        else:
            # A number that merely codes the units, as 3 = 1 + 2, is the same in every period.
            varies = any(np.nanstd(values[is_own]) > 0 for values in columns.values())
            is_telling = varies and largest >= 60 and len(levels) > 3
            is_total_row = is_telling and _sums_by_period(frame[known], is_own[known], columns)
        if is_total_row:
            return Total(plain(levels[top]), int(sizes[top]), list(columns))
    return None


def _is_named_total(label: Any) -> bool:
    return is_total(label) or (isinstance(label, str) and bool(_PERHAPS_TOTAL.fullmatch(label)))


def _is_sum(own: Floats, others: Floats, is_named: bool = False) -> bool:
    """A named total may stand above layers of subtotals, or include figures that are withheld."""
    total, rest = np.nansum(own), np.nansum(others)
    if not 0 < total < np.inf or np.count_nonzero(others > 0) < 2:
        return False
    if is_named and np.isnan(others).any() and 0.8 * total <= rest <= total:
        return True
    layers = np.arange(1, 4 if is_named else 2)
    return bool(np.isclose(layers * total, rest, _tolerance(others[others > 0]), 0).any())


def _sums_by_period(frame: pd.DataFrame, is_own: Bools, summed: Collection[Hashable]) -> bool:
    """Whether some column cuts the table into parts, in each of which these rows are the sum."""
    values = _values(frame[next(iter(summed))])
    for name in (name for name in frame.columns[:_MOST_COLUMNS] if name not in summed):
        try:
            codes, periods = pd.factorize(frame[name], use_na_sentinel=False)
        except TypeError:  # lists or the like
            continue
        if 1 < len(periods) == len(np.unique(codes[is_own])) and all(
            _is_sum(values[part & is_own], values[part & ~is_own])
            for part in (codes == period for period in range(len(periods)))
        ):
            return True
    return False


def _tolerance(figures: Floats) -> float:
    """Published figures are rounded each by itself: to some decimals, or to a multiple of 5."""
    rounded = len(figures) >= 5 and ((figures % 1 != 0).any() or not (figures % 5).any())
    return 0.005 if rounded else 1e-9


@np.errstate(over="ignore", invalid="ignore")
def warn_of_totals(frame: pd.DataFrame, labels: Mapping[Hashable, Any]) -> None:
    """`labels` holds the distinct values of text columns."""
    numbers = {name: column for name, column in frame.items() if column.dtype.kind in "if"}
    for name, distinct in labels.items():
        total = find_total(frame, frame[name]) if len(frame) <= MOST_ROWS else None
        if total is not None and total.rows > 1:
            warn(
                f"In the column {name!r}, {total.label!r} ({count(total.rows, 'row')}) adds up the "
                "other rows, and is read as data. Remove such totals: they would count as units."
            )
            return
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
    layers = np.arange(1, min(len(own), 3) + 1)
    return bool(np.isclose(layers * others.sum(), total, _tolerance(others), 0).any())


def _beyond_chance(columns: list[Floats]) -> bool:
    """Small counts add up by chance, and so does 10, 20, 30."""
    sizes = [np.sort(values[values > 0]) for values in columns]
    telling = [values for values in sizes if len(values) > 3 or values[1] / values[0] not in (1, 2)]
    return len(telling) > 1 or any(values[-1] >= 10 or len(values) > 6 for values in telling)
