"""What the rows that are left out take away from the response: a mark, or a whole outcome."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.wording import count, label_text, listing
from adjformula.errors import DataError
from adjformula.formula.frames.columns import kind_of
from adjformula.formula.frames.rows import RowTally
from adjformula.formula.frames.stray_text import MOST_MARKS, advice_on_marks, words_among
from adjformula.formula.syntax.reading import Reading
from adjformula.formula.syntax.sides import response_call
from adjformula.value_labels import value_codes

# Enough of a column's values to tell whether it is constant, or holds words.
_MOST_VALUES = 1000


@dataclass(frozen=True)
class PartValues:
    """Some distinct values of one part of the response in the `kept` rows, and in the `dropped`."""

    name: str
    is_text: bool
    kept: tuple[Any, ...]
    dropped: Counter[Any]

    @classmethod
    def of(cls, part: pd.Series, rows: Any) -> "PartValues":
        part = codes if (codes := value_codes(part)) is not None else part
        is_text = kind_of(part) in ("text", "category")
        kept = part.iloc[rows]
        if is_text or not len(kept):
            distinct = kept.unique()[:_MOST_VALUES]
        else:
            distinct = kept.array[[0, (kept != kept.iloc[0]).to_numpy(bool).argmax()]].unique()
        dropped: Counter[Any] = Counter()
        if not isinstance(rows, slice) and (is_text or len(distinct) < 2):
            counts = part.iloc[np.delete(np.arange(len(part)), rows)].value_counts()
            dropped.update(counts[counts > 0].iloc[:_MOST_VALUES].to_dict())
        return cls(str(part.name), is_text, tuple(distinct), dropped)

    def merge(self, other: "PartValues") -> "PartValues":
        kept = tuple(dict.fromkeys([*self.kept, *other.kept]))[:_MOST_VALUES]
        dropped = Counter(dict((self.dropped + other.dropped).most_common(_MOST_VALUES)))
        return replace(self, is_text=self.is_text or other.is_text, kept=kept, dropped=dropped)


def part_values(reading: Reading, parts: Sequence[pd.Series], rows: Any) -> dict[int, PartValues]:
    """`parts` are on all rows, and may be followed by strata."""
    own = len(response_call(reading.response_name)[1]) if reading.response_call else len(parts)
    return {number: PartValues.of(part, rows) for number, part in enumerate(parts[:own])}


def row_findings(
    reading: Reading, tally: RowTally, parts: Sequence[PartValues], vanished: Any
) -> list[Finding]:
    """Returns the finding about the dropped rows, unless what they took away stops the fit."""
    for part in parts:
        _refuse_marks(part)
    if not (findings := tally.findings(vanished)) or not (reading.case_level and parts):
        return findings
    is_survival = reading.response_call == "Surv"
    part = parts[-1 if is_survival else 0]
    lost = Counter({value: rows for value, rows in part.dropped.items() if value not in part.kept})
    if len(part.kept) != 1 or not lost:
        return findings
    kept = part.kept[0]
    are_events_lost = not part.is_text and all(kept < value for value in lost)
    is_yes_or_no = len(lost) == 1 and (is_survival or part.is_text or {kept, *lost} == {0, 1})
    is_yes_or_no &= reading.response_call != "cbind"
    if not (is_yes_or_no or (are_events_lost and kept == 0)):
        return findings
    if part.is_text:
        what = "one of the two outcomes"
    elif are_events_lost:
        what = "all the events"
    else:
        what = "all the censored cases" if is_survival else "all the cases without an event"
    message = (
        f"The rows that are left out ({tally.reasons()}) take away {what}: "
        f"{count(lost.total(), 'row')} with {part.name} = {listing(sorted(lost))}. Only "
        f"{part.name} = {label_text(kept)} remains. Fill in the missing values, or do without the "
        "column that lacks them."
    )
    # With 1 for censored and 2 for an event, what remains would even be read as events.
    if are_events_lost or not is_survival:
        raise DataError(message)
    return [replace(findings[0], message=f"{findings[0].message} {message}", voids=True)]


def _refuse_marks(part: PartValues) -> None:
    """Marks in kept rows are named when the response is turned into numbers. These would not be."""
    marks = words_among(list(part.dropped)) if part.is_text and part.dropped else []
    if marks and part.kept and not words_among(part.kept):
        rows = count(sum(part.dropped[mark] for mark in marks), "row")
        raise DataError(
            f"The response {part.name} looks like numbers but also holds "
            f"{listing(marks, MOST_MARKS, quote=True)}, in {rows} where another value is "
            "missing too. Figures that are withheld are mostly those of the smallest units. ",
            advice_on_marks(marks) + ".",
        )
