"""Text where numbers were meant: what it is, and what to do about it."""

import re
from typing import Any

import pandas as pd

from adjformula.common.missing_marks import MISSING_MARKS
from adjformula.common.wording import label_text, listing
from adjformula.errors import DataError
from adjformula.remedies import Option, Phrase, Text

# What statistical offices print in place of a figure that is withheld or unknown.
_WITHHELD = re.compile(
    r"supp(ressed)?|lowcov|n[epr]|n\.?d\.?|missing|withheld|redacted|too few.*|no data"
    r"|not? ?(available|applicable|reported|known|published)|[:*#.x\u2026\u2020\u2021]+|\[\w+\]"
    r"|(<=?|\u2264) ?[0-9.]+%?"
)
# Currency and percent signs, and all separators of thousands but one that could be a decimal mark.
_DECORATION = r"[$\u20ac\xa3\xa5%\s']|[.,](?=[0-9]{3}[.,])"
_DATE = r"[0-9]{1,4}[-./ ](?:[0-9]{1,2}|[A-Za-z]{3,9})[-./ ][0-9]{1,4}(?:$|[T ])"
# With more distinct numbers than this, a text column is a damaged number column, not a category.
_MOST_NUMERIC_LEVELS = 12
MOST_MARKS = 8


def advice_on_marks(strays: Any) -> Text:
    """A sentence, without its full stop, for the values that keep a column from being numbers."""
    marks = [label_text(stray) for stray in strays]
    return Text(
        "Correct such values, or mark them as missing with ",
        Phrase("read_table's ", ""),
        Option("na", marks) if len(marks) <= MOST_MARKS else Option("na"),
        Phrase(" (--na on the command line)", ""),
    )


def _is_mark(stray: Any) -> bool:
    text = str(stray).strip().casefold()
    return text in MISSING_MARKS or _WITHHELD.fullmatch(text) is not None


def _numbers(text: pd.Series) -> pd.Series:
    digits = text.str.replace(_DECORATION, "", regex=True).str.replace(",", ".")
    return pd.to_numeric(digits, errors="coerce")


def words_among(values: Any) -> list[Any]:
    """The values that are not numbers, however those are decorated."""
    text = pd.Series([str(value).strip() for value in values], dtype=object)
    return [value for value, word in zip(values, _numbers(text).isna(), strict=True) if word]


def refuse_numbers_as_text(levels: pd.Index, name: str) -> None:
    """Stop numbers or dates that arrive as text from becoming a category."""
    sample = levels[:: len(levels) // 1000 + 1]
    if len(sample) < len(levels) and not any(re.match(r"\W*[0-9]", str(v)) for v in sample):
        return  # plainly words, and too many to look at one by one
    text = pd.Series([str(level).strip() for level in levels], dtype=object)
    numbers = _numbers(text)
    is_number = numbers.notna() & ~text.str.match(r"0[0-9]")  # 00123 is a code
    if text.str.match(_DATE).sum() > max(_MOST_NUMERIC_LEVELS, len(levels) / 2):
        raise DataError(
            f"{name} holds dates stored as text, such as {levels[0]!r}. For a trend, give the "
            "order of day and month, as with ",
            Phrase("read_table's ", ""),
            Option("dates", "dmy"),
            Phrase(" or pandas.to_datetime", ""),
            f"; for categories, write factor({name}).",
        )
    strays = levels[numbers.isna().to_numpy()]
    only_marks = all(map(_is_mark, strays))
    mixed_types = any(not isinstance(level, str) for level in levels)
    many = is_number.sum() > max(_MOST_NUMERIC_LEVELS, len(levels) / 2)
    if len(strays) and is_number.any() and (many or only_marks or mixed_types):
        raise DataError(
            f"{name} looks like numbers but also holds {listing(strays, MOST_MARKS, quote=True)}. ",
            advice_on_marks(strays),
            f"; if {name} really is a category, write factor({name}).",
        )
    if many or (not len(strays) and (numbers % 1 != 0).any()):
        raise DataError(
            f"{name} holds numbers stored as text, such as {levels[0]!r}. "
            f"Convert it, as with as.numeric({name}), or write factor({name}) for categories."
        )
