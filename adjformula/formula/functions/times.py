"""R's and lubridate's functions of dates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import listing
from adjformula.formula.frames.columns import kind_of
from adjformula.formula.functions.operators import numeric

_PER_DAY = {"secs": 86_400, "mins": 1440, "hours": 24, "days": 1, "weeks": 1 / 7}


def _moments(x: Any) -> pd.Series:
    """Text must be written as 2024-12-31. Numbers count days from 1970, as in R."""
    values = x if isinstance(x, pd.Series) else pd.Series(np.atleast_1d(x))
    if kind_of(values) == "number":
        return pd.to_datetime(values, unit="D")
    if kind_of(values) == "date":
        return values
    moments = pd.to_datetime(values.astype(object), format="ISO8601", errors="coerce")
    if len(unread := values[moments.isna() & values.notna()]):
        raise ValueError(f"{unread.iloc[0]!r} is not a date that is written as 2024-12-31")
    return moments


def _shaped_as(x: Any, values: pd.Series) -> Any:
    return (
        values if isinstance(x, pd.Series) else numeric(values).to_numpy().reshape(np.shape(x))[()]
    )


def as_date(x: Any, *, origin: str = "1970-01-01") -> Any:
    if kind_of(x if isinstance(x, pd.Series) else pd.Series(np.atleast_1d(x))) == "number":
        x = x + numeric(_moments(origin)).iloc[0]
    return _shaped_as(x, _moments(x).dt.tz_localize(None).dt.normalize())


def difftime(time1: Any, time2: Any, *, units: str = "days") -> Any:
    """Returns time1 - time2 as a number. R's default units depend on the data; these do not."""
    if len(known := [name for name in _PER_DAY if name.startswith(units)]) != 1:
        raise ValueError(f"units must be one of {listing(_PER_DAY, quote=True)}")
    later, earlier = (numeric(_shaped_as(time, _moments(time))) for time in (time1, time2))
    # Rounded to milliseconds, so that days since 1970 leave no noise in a whole number of hours.
    return np.round((later - earlier) * 86_400, 3) / (86_400 / _PER_DAY[known[0]])


def _part(take: Callable[[Any], pd.Series]) -> Callable[[Any], Any]:
    return lambda x: _shaped_as(x, take(_moments(x).dt))


FUNCTIONS: dict[str, Any] = {
    "as.Date": as_date,
    "difftime": difftime,
    "year": _part(lambda moments: moments.year),
    "quarter": _part(lambda moments: moments.quarter),
    "month": _part(lambda moments: moments.month),
    "hour": _part(lambda moments: moments.hour),
    "wday": _part(lambda moments: (moments.day_of_week + 1) % 7 + 1),  # Sunday is 1
    "weekdays": _part(lambda moments: moments.day_name()),
    "months": _part(lambda moments: moments.month_name()),
}
