"""The order in time of labels such as 'Q4 FY22', '12/22' or '98/99', where it is certain.

Every way in which the labels could be read is tried. The order is certain if all readings agree,
or if just one order makes them an evenly spaced series.
"""

import calendar
import re
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from adjformula.numerics.arrays import Floats, Ints

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {"sept": 9} | {
    form: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for form in (name, name[:3])
}
_FIELD = re.compile(rf"([0-9]+|(?<![a-z])(?:{'|'.join(_MONTHS)})(?![a-z]))")
_ORDINAL = re.compile(r"(?<=[0-9])(st|nd|rd|th)\b")
_YEAR_MARK = re.compile(r"(?<![a-z])([fcas]?y|yr|year)\W*$|['\u2019]$")
_PARTS_A_YEAR = {"q": 4, "qtr": 4, "quarter": 4, "h": 2, "half": 2}
# Labels that may count backwards, or whose digits may begin with the month or the day.
_UNSURE = re.compile(
    r"\b(ago|before|prior)\b|([a-z] +|^t)-[0-9]|^0[0-9]{3,}$|^(?!19|20)[0-9]{1,4}(19|20)[0-9]{2}$"
)


class _Field(NamedTuple):
    """One number or month's name in every label. `cycle` is how many make a year, if known."""

    values: Ints
    digits: frozenset[int]
    is_marked_year: bool
    cycle: int

    @property
    def is_year(self) -> bool:
        in_range = self.values.min() >= 1000 and self.values.max() < 3000
        return self.is_marked_year or (self.digits == {4} and bool(in_range))

    @property
    def years(self) -> Ints | None:
        """Years of two digits cross the century where they lie over half of one apart."""
        if self.cycle or self.digits != {2}:
            return self.values if self.is_year else None
        ordered = np.sort(self.values)
        before_gap = ordered[:-1][np.diff(ordered) > 50]
        return 1900 + self.values + 100 * (self.values <= before_gap.max(initial=-1))

    @property
    def is_day(self) -> bool:
        return self.could_be(31) and not self.cycle

    def could_be(self, most: int) -> bool:
        return not self.is_year and 1 <= self.values.min() <= self.values.max() <= most


def possible_orders(texts: Sequence[str]) -> set[tuple[int, ...]]:
    """Returns the labels' positions, earliest first, under each reading that is possible."""
    texts = [_ORDINAL.sub("", " ".join(text.lower().split())) for text in texts]
    if any(map(_UNSURE.search, texts)):
        return set()
    readings = [*_as_numbers(texts), *_as_fields(texts)]
    readings = [times for times in readings if len(np.unique(times)) == len(texts)]
    even = [times for times in readings if len(times) > 2 and np.ptp(np.diff(np.sort(times))) == 0]
    return {tuple(np.argsort(times).tolist()) for times in even or readings}


def _as_numbers(texts: list[str]) -> Iterator[Floats]:
    """Nobody writes the numbers 2019.9 and 2019.10 so."""
    stem = re.split("[-+0-9]", texts[0])[0]
    rests = [text.removeprefix(stem) for text in texts]
    decimals = [rest.partition(".")[2] for rest in rests]
    if len(set(map(len, decimals))) > 1 and any(re.fullmatch("[0-9]+0", d) for d in decimals):
        return
    values = pd.to_numeric(pd.Series(rests, dtype=object), errors="coerce").to_numpy(float)
    if np.isfinite(values).all() and (not stem or (any(decimals) and values.min() >= 0)):
        yield values


def _as_fields(texts: list[str]) -> Iterator[Ints]:
    pieces = [_FIELD.split(text) for text in texts]
    if len({tuple(piece[::2]) for piece in pieces}) > 1:
        return
    words, columns = pieces[0][::2], list(zip(*(piece[1::2] for piece in pieces), strict=True))
    fields: list[_Field] = []
    is_fiscal = bool(re.search(r"\b[fas]y|fiscal", texts[0]))
    for column, before, after in zip(columns, words, words[1:], strict=False):
        if len({text in _MONTHS for text in column}) > 1 or max(map(len, column)) > 15:
            return
        fields.append(_read_field(column, before, after))
    if spans := _span_ends(fields, words):
        fields, is_fiscal = [f for k, f in enumerate(fields) if k not in spans], True
    years = [field.years for field in fields if field.is_year and field.years is not None]
    if deciding := [values for values in years if len(set(values)) == len(texts)]:
        yield from deciding
    elif not (is_fiscal and any(field.cycle == 12 for field in fields)):
        yield from _readings(fields, bool(re.search(r"(?<![a-z])(w|wk|week)(?![a-z])", texts[0])))


def _read_field(column: Sequence[str], before: str, after: str) -> _Field:
    if column[0] in _MONTHS:
        return _Field(np.array([_MONTHS[text] for text in column]), frozenset(), False, 12)
    values, digits = np.array([int(text) for text in column]), frozenset(map(len, column))
    beside = [*re.findall(r"([a-z]+)\W*$", before), *re.findall(r"^\W*([a-z]+)", after)]
    cycle = max((_PARTS_A_YEAR.get(word, 0) for word in beside), default=0)
    is_year = bool(_YEAR_MARK.search(before))
    is_part = digits == {1} and not is_year and 1 <= values.min() <= values.max() <= cycle
    return _Field(values, digits, is_year, cycle * is_part)


def _span_ends(fields: list[_Field], words: list[str]) -> list[int]:
    """The second years in labels such as '2019/20' or 'Q4 98/99'. A date has none."""
    has_words = re.search("[a-z]", "".join(words)) or any(field.cycle for field in fields)
    if len(fields) > 2 and not has_words:
        return []
    return [
        k
        for k in range(1, len(fields))
        if fields[k - 1].years is not None and fields[k].years is not None
        if not ((fields[k].values - fields[k - 1].values - 1) % 100).any()
    ]


def _readings(fields: list[_Field], is_weekly: bool) -> Iterator[Ints]:
    """Each as a number for every label, on a scale that is even in time where that is known."""
    if len(fields) == 1:
        (field,) = fields
        if field.years is not None:
            yield field.years
        if not field.is_year and _stays_in_one_cycle(field.values, field.cycle):
            yield field.values
    elif len(fields) == 2:
        yield from _of_two(fields, is_weekly)
    elif len(fields) == 3 and (dates := list(_dates(fields))):
        yield from dates
    elif fields and fields[0].is_year and not any(field.cycle == 12 for field in fields[2:]):
        yield _nested([field.values for field in fields])


def _of_two(fields: list[_Field], is_weekly: bool) -> Iterator[Ints]:
    """A year and a part of it, a month and a day, or else two counters."""
    most = 53 if is_weekly else 12
    is_plain = True
    for first, second in permutations(fields):
        if first.years is not None and (second.could_be(most) or first.is_year > second.is_year):
            is_plain = False
            cycle = second.cycle or (12 if second.could_be(12) else int(second.values.max()) + 1)
            yield first.years * cycle + second.values
        if first.cycle in (0, 12) and first.could_be(12) and second.is_day:
            days = _days(np.full(len(first.values), 2000), first.values, second.values)
            yield from (day for day in days[:1] if _stays_in_one_cycle(day, 366))
            yield from (day for day in days[1:] if _stays_in_one_cycle(day, 12))
    if is_plain and not any(field.cycle for field in fields):
        yield from (
            _nested([first.values, second.values]) for first, second in permutations(fields)
        )


def _dates(fields: list[_Field]) -> Iterator[Ints]:
    for layout in ((0, 1, 2), (2, 1, 0), (2, 0, 1)):
        year, month, day = (fields[k] for k in layout)
        if year.years is not None and month.could_be(12) and day.is_day:
            yield from _days(year.years, month.values, day.values)


def _days(years: Ints, months: Ints, days: Ints) -> list[Ints]:
    """In days, and in months too if all fall on one day of the month. Empty if any is no date."""
    try:
        dates = list(map(date, years.tolist(), months.tolist(), days.tolist()))
    except ValueError:
        return []
    are_last = all(day.day == calendar.monthrange(day.year, day.month)[1] for day in dates)
    in_days = np.array([day.toordinal() for day in dates])
    return [in_days, *[12 * years + months] * bool(are_last or np.ptp(days) == 0)]


def _stays_in_one_cycle(values: Ints, cycle: int) -> bool:
    """Without a year, November, December and January may well be in that order."""
    return not cycle or bool(np.diff(np.sort(values)).max() <= cycle - np.ptp(values))


def _nested(columns: list[Ints]) -> Ints:
    """Squared ranks, so that an order without a scale never passes for an even one."""
    return np.unique(np.transpose(columns), axis=0, return_inverse=True)[1].ravel() ** 2
