"""Dates, however they are spelt, wherever the column settles the order of day and month."""

import contextlib
import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from adjformula.files.grid.column import Column
from adjformula.files.options import option

_ENGLISH = "january february march april may june july august september october november december"
_GERMAN = "januar februar m\xe4rz april mai juni juli august september oktober november dezember"
_MONTHS = {
    name[:letters]: number
    for names in (_ENGLISH, _GERMAN)
    for number, name in enumerate(names.split(), 1)
    for letters in (3, 4, None)
}
_TIME = (
    r"(?:(?:[T:]|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.(?P<part>\d+))?)?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
_DAY, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z\xe4]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(spelling + _TIME, re.IGNORECASE | re.ASCII)
    for spelling in (
        r"(?P<year>\d{4})(?P<sep>[-/.])(?P<month>\d\d?)(?P=sep)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<sep>[-/]|\. ?)(?P<then>\d\d?)(?P=sep)(?P<year>\d{4})",
        # With a short year, 1.2.10 and 12-10-13 are more often codes.
        r"(?P<first>\d\d?)/(?P<then>\d\d?)/(?P<year>\d\d)",
        r"(?P<first>\d\d)\.(?P<then>\d\d)\.(?P<year>\d\d)",
        rf"{_DAY}(?:[-/ ]|\. ?)?{_NAME}(?:[-/]|,? )?{_YEAR}",
        rf"{_NAME}[- ]{_DAY}(?:-|,? ){_YEAR}",
    )
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:[0-9:.]+Z?)?", re.ASCII)
# As in Excel, 29 is 2029 and 30 is 1930.
_FIRST_SHORT_YEAR = 1930


def looks_like_date(cell: Any) -> bool:
    return isinstance(cell, dt.date) or bool(_parts(cell))


def is_iso_date(cell: str) -> bool:
    try:
        return _unambiguous(cell) is not None
    except ValueError:
        return False


def as_dates(column: Column) -> pd.Series | None:
    """In microseconds, which reach the year 9999."""
    if not all(map(looks_like_date, column.present)):
        return None
    try:
        known = {cell: _unambiguous(cell) for cell in column.present}
    except ValueError:
        return None
    if spelt := {cell: _parts(cell) for cell, timestamp in known.items() if timestamp is None}:
        if column.is_label and any(len(parts["year"]) == 2 for parts in spelt.values()):
            return None  # more likely codes
        if (timestamps := _in_known_order(column, spelt)) is None:
            return None
        known |= timestamps
    return pd.Series(np.array(column.converted(known.get).tolist(), "datetime64[us]"))


def _parts(cell: Any) -> dict[str, str]:
    for spelling in _SPELLINGS if isinstance(cell, str) else ():
        if match := spelling.fullmatch(cell):
            return match.groupdict("")
    return {}


def _unambiguous(cell: Any) -> dt.date | None:
    if isinstance(cell, dt.date):
        return cell
    return dt.datetime.fromisoformat(cell.rstrip("Z")) if _ISO.fullmatch(cell) else None


def _in_known_order(column: Column, spelt: dict[str, dict[str, str]]) -> dict[str, Any] | None:
    readings = {}
    numeric = [cell for cell, parts in spelt.items() if "first" in parts]
    for order in ("dmy", "mdy") if numeric else ("dmy",):
        with contextlib.suppress(ValueError, KeyError, OverflowError):
            readings[order] = {cell: _timestamp(parts, order) for cell, parts in spelt.items()}
    if not readings:
        return None
    if len(readings) == 2 and readings["dmy"] != readings["mdy"] and not column.options.dates:
        cell = next(cell for cell in spelt if readings["dmy"][cell] != readings["mdy"][cell])
        column.note(
            f"{cell!r} could have the day or the month first, so the dates stay text. "
            f"Pass {option('dates', 'dmy')} or {option('dates', 'mdy')}."
        )
        return None
    stored = [cell for cell in column.present if isinstance(cell, dt.date)]
    if numeric and stored and all(date.day <= 12 for date in stored):
        column.note(
            f"some dates are text, such as {numeric[0]!r}, and the spreadsheet may have "
            "swapped day and month in the others. They all stay text: import them again."
        )
        return None
    timestamps = readings.get(column.options.dates or "") or next(iter(readings.values()))
    if short := next((cell for cell, parts in spelt.items() if len(parts["year"]) == 2), None):
        column.note(
            f"{short!r} is read as {timestamps[short]:%Y-%m-%d}, as years of two digits "
            f"count from {_FIRST_SHORT_YEAR}. To keep it as it is, pass "
            f"{option('text', column.name)}."
        )
    return timestamps


def _timestamp(parts: dict[str, str], order: str) -> dt.datetime:
    if "first" in parts:
        day, month = (parts["first"], parts["then"])[:: 1 if order == "dmy" else -1]
    else:
        day, month = parts["day"], parts["month"]
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    elif not 1700 <= year < 2300 and year % 1000 != 999:  # 9999 stands for "not yet"
        raise ValueError("more likely a code")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    timestamp = dt.datetime(
        year,
        int(month) if month.isdigit() else _MONTHS[month.lower()],
        int(day),
        hour,
        int(parts["minute"] or 0),
        int(parts["second"] or 0),
        int(parts["part"][:6].ljust(6, "0")),
    )
    if zone := parts["zone"]:
        timestamp -= dt.timedelta(
            hours=int(zone), minutes=int(zone[0] + (parts["zone_minute"] or "0"))
        )
    return timestamp
