"""Lengths of time. A time of day is the time since midnight."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from adjformula.files.grid import cells
from adjformula.files.grid.column import Column
from adjformula.files.options import option

_CLOCK = re.compile(
    r"(?:(-?\d{1,5}) days?,? \+?)?(-)?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", re.ASCII
)
_DAYS = re.compile(r"(-?\d{1,5}) days", re.ASCII)
# Up to this many cells such as 8:00, or 1:10, are more likely the names of shifts or ratios.
_MOST_LABELS = 12


def looks_like_duration(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_CLOCK.fullmatch(cell) or _DAYS.fullmatch(cell))


def as_durations(column: Column) -> pd.Series | None:
    present = column.present
    stored = any(isinstance(cell, dt.time | dt.timedelta) for cell in present) or (
        all(isinstance(cell, dt.date) and cell.year == 1900 for cell in present)
        and any(isinstance(cell, dt.datetime) for cell in present)
    )
    if not stored and not _reads_as_time(column):
        return None
    lengths = {cell: length_of(cell) for cell in present}
    if None in lengths.values():
        return None
    return pd.Series(np.array(column.converted(lengths.get).tolist(), "timedelta64[us]"))


def _reads_as_time(column: Column) -> bool:
    if not all(map(looks_like_duration, column.present)):
        return False
    if any(cell.count(":") == 2 for cell in column.present):
        return True
    if len(set(column.present)) <= _MOST_LABELS:
        return False
    if clock := next((cell for cell in column.present if ":" in cell), None):
        column.note(
            f"{clock!r} is read as hours and minutes. If it is "
            f"something else, pass {option('text', column.name)}."
        )
    return True


def length_of(cell: Any) -> dt.timedelta | None:
    if isinstance(cell, dt.timedelta):
        return cell
    if isinstance(cell, dt.time):
        return dt.datetime.combine(dt.date.min, cell.replace(tzinfo=None)) - dt.datetime.min
    if isinstance(cell, dt.date):
        return _past_a_day(cell)
    if cells.is_stored_number(cell):  # a sheet counts in days
        return dt.timedelta(days=cell) if abs(cell) < 10**5 else None
    if match := _DAYS.fullmatch(str(cell)):
        return dt.timedelta(days=int(match[1]))
    if match := _CLOCK.fullmatch(str(cell)):
        days, minus, hours, minutes, seconds = match.groups("")
        clock = 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", ".") or 0)
        return dt.timedelta(days=int(days or 0), seconds=-clock if minus else clock)
    return None


def _past_a_day(date: dt.date) -> dt.timedelta | None:
    """Formatted as h:mm, 26 hours arrive as a timestamp early in the sheet's calendar."""
    timestamp = date if isinstance(date, dt.datetime) else dt.datetime.combine(date, dt.time())
    if timestamp.year == 1904:
        return timestamp - dt.datetime(1904, 1, 1)
    if not 1900 <= timestamp.year < 1904:
        return None
    # Excel counts a 29 February 1900.
    return timestamp - dt.datetime(1899, 12, 31 if timestamp < dt.datetime(1900, 3, 1) else 30)
