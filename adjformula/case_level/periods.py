"""Units that are combinations, such as school and year, read as series in time."""

import re

import numpy as np
import pandas as pd

from adjformula.common.findings import warn
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.numerics.arrays import Bools, Ints
from adjformula.remedies import Option

# Of dates written as text, with every run of separators made one space.
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *(
        layout.replace("%b", month)
        for layout in ("%b", "%b %Y", "%b %y", "%b%Y", "%Y %b", "%d %b %Y", "%d %b %y", "%b %d %Y")
        for month in ("%b", "%B")
    ),
)
_DIGITS = re.compile("([0-9]+)")
_STATE_THE_ORDER = "To state the order, make it an ordered category, a number or a date."


def successions(labels: pd.Index, shown: Bools) -> tuple[Ints, Ints]:
    """The positions of each shown unit that follows another, and of the one before it.

    The last part of a label is the period, and the others name the series.
    """
    if not isinstance(labels, pd.MultiIndex):
        raise DataError(
            "Changes need units that are combinations with a period, such as a school in a year. "
            f"Write '| {labels.name}:year' after the formula, or give ",
            Option("unit", [labels.name, "year"]),
            ".",
        )
    series, period = np.array(labels.codes[:-1]), labels.names[-1]
    times = _places_in_time(labels.levels[-1], str(period))[labels.codes[-1]]
    order = np.lexsort((times, *series[::-1]))
    order = order[shown[order]]
    follows = (series[:, order[1:]] == series[:, order[:-1]]).all(axis=0)
    if not follows.any():
        raise DataError(
            f"No {':'.join(map(str, labels.names[:-1]))} has more than one {period}"
            f"{'' if shown.all() else ' with enough cases'}, so there is no change to estimate."
        )
    return order[1:][follows], order[:-1][follows]


def _places_in_time(periods: pd.Index, name: str) -> Ints:
    """`periods` come sorted, which is their order in time unless they are text."""
    texts = periods.tolist()
    is_stated = isinstance(periods, pd.CategoricalIndex) and periods.ordered
    if is_stated or len(texts) < 2 or not all(isinstance(text, str) for text in texts):
        return np.arange(len(texts))
    order = _as_numbers(texts) or _as_dates(texts, name) or _as_numbered(texts)
    if order is None:
        order = list(range(len(texts)))
        if not isinstance(periods, pd.CategoricalIndex) or texts == sorted(texts):
            warn(
                f"{name} is text, so its order in time is taken to be alphabetical: "
                f"{listing(texts, quote=True)}. {_STATE_THE_ORDER}"
            )
    return np.argsort(order)


def _order_of(values: pd.Series) -> list[int] | None:
    if values.isna().any() or not values.is_unique:
        return None
    return values.argsort().tolist()


def _as_numbers(texts: list[str]) -> list[int] | None:
    return _order_of(pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce"))


def _as_dates(texts: list[str], name: str) -> list[int] | None:
    spaced = pd.Series([re.sub(r"[-/., ]+", " ", text).strip() for text in texts])
    readings = (pd.to_datetime(spaced, format=layout, errors="coerce") for layout in _DATE_FORMATS)
    orders = [order for order in map(_order_of, readings) if order]
    if any(order != orders[0] for order in orders):
        raise DataError(
            f"The dates in {name} ({listing(texts, 3, quote=True)}) fall in different orders with "
            f"the day first and with the month first. {_STATE_THE_ORDER}"
        )
    return orders[0] if orders else None


def _as_numbered(texts: list[str]) -> list[int] | None:
    """Labels that differ in their numbers alone, such as 'wave 10' or 'Q4 2019'. Years lead."""
    parts = [_DIGITS.split(text) for text in texts]
    if len({tuple(part[::2]) for part in parts}) > 1:
        return None
    columns = list(zip(*(part[1::2] for part in parts), strict=True))
    columns.sort(key=lambda column: any(len(number) != 4 for number in column))
    return sorted(range(len(texts)), key=lambda row: [int(column[row]) for column in columns])
