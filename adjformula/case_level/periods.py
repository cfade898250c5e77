"""Units that are combinations, such as school and year, read as series in time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from adjformula.case_level.chronology import possible_orders
from adjformula.common.findings import warn
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.numerics.arrays import Bools, Ints
from adjformula.remedies import Option

_STATE_THE_ORDER = (
    "To state the order, make it a number, a date or an ordered category, as with "
    "pd.Categorical(values, [first, second, ...], ordered=True)."
)


class Successions(NamedTuple):
    """The positions of each shown unit that follows another and of the one before it, and all
    the periods, earliest first."""

    later: Ints
    earlier: Ints
    periods: pd.Index


def successions(labels: pd.Index, shown: Bools) -> Successions:
    """The last part of a label is the period, and the others name the series."""
    if not isinstance(labels, pd.MultiIndex):
        raise DataError(
            "Changes need units that are combinations with a period, such as a school in a year. "
            f"Write '| {labels.name}:year' after the formula, or give ",
            Option("unit", [labels.name, "year"]),
            ".",
        )
    series, period = np.array(labels.codes[:-1]), labels.names[-1]
    in_time = _order_in_time(labels.levels[-1])
    times = np.argsort(in_time)[labels.codes[-1]]
    order = np.lexsort((times, *series[::-1]))
    order = order[shown[order]]
    follows = (series[:, order[1:]] == series[:, order[:-1]]).all(axis=0)
    if not follows.any():
        raise DataError(
            f"No {':'.join(map(str, labels.names[:-1]))} has more than one {period}"
            f"{'' if shown.all() else ' with enough cases'}, so there is no change to estimate."
        )
    return Successions(order[1:][follows], order[:-1][follows], labels.levels[-1][in_time])


def _order_in_time(periods: pd.Index) -> Ints:
    """`periods` come sorted, which is their order in time unless they are text or categories."""
    as_given, is_category = np.arange(len(periods)), isinstance(periods, pd.CategoricalIndex)
    if len(periods) < 2 or (is_category and periods.ordered):
        return as_given
    values, name = periods.tolist(), periods.name
    if not any(isinstance(value, str) for value in values):
        return np.asarray(pd.Index(values).argsort()) if is_category else as_given
    texts = list(map(str, values))
    if len(orders := possible_orders(texts)) == 1:
        return np.array(orders.pop())
    if is_category and not orders and texts not in (sorted(texts), sorted(texts, key=str.lower)):
        warn(
            f"The periods in {name} are taken in the order of its categories: "
            f"{listing(texts, quote=True)}. {_STATE_THE_ORDER}"
        )
        return as_given
    why = " They can be read in several ways, as with the day first or the month first."
    raise DataError(
        f"The order in time of {name} ({listing(texts, quote=True)}) is not certain."
        f"{why * bool(orders)} {_STATE_THE_ORDER}"
    )
