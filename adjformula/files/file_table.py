"""A table as it was read, with what a later message needs to know of its files."""

import bisect
import itertools
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from adjformula.common.findings import similar_labels, warn
from adjformula.common.row_names import RowNames
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.files.grid.totals import warn_of_totals

# A column with more distinct labels identifies cases, and is not searched for misspellings.
_MOST_LABELS = 50_000


@dataclass(frozen=True)
class Span:
    """One file's `rows` of data. They lie below the row `header`, among some `blank` ones."""

    rows: int
    header: int = 0
    blank: Sequence[int] = ()

    def number(self, position: int) -> int:
        """Returns the row's number as a spreadsheet shows it."""
        number = self.header + 1 + position
        for blank in self.blank:
            number += blank <= number
        return number


@dataclass(frozen=True)
class FileTable:
    """`notes` are warnings by column, held back until it is known which columns are used.

    There is a span and a name for each file. A grid is laid out for people, who add totals.
    """

    frame: pd.DataFrame
    spans: Sequence[Span]
    notes: Mapping[Any, Sequence[str]] = field(default_factory=dict)
    is_grid: bool = False
    names: Sequence[str] = ()

    @property
    def row_names(self) -> RowNames:
        starts = [*itertools.accumulate((span.rows for span in self.spans), initial=0)]
        name = partial(_row_name, self.spans, self.names, starts)
        return RowNames(name, pd.RangeIndex(len(self.frame)))

    def announce(self, columns: Collection[Hashable] | None = None) -> None:
        """Gives the warnings about these columns, or about all."""
        used = self.frame.columns if columns is None else set(map(str, columns))
        for name in (name for name in self.frame if columns is None or str(name) in used):
            for note in self.notes.get(name, ()):
                warn(note)
            for finding in similar_labels(name, _distinct_labels(self.frame[name])):
                warn(finding.text)

    def announce_totals(self) -> None:
        if self.is_grid and len(self.frame):
            labels = {name: _distinct_labels(column) for name, column in self.frame.items()}
            warn_of_totals(self.frame, {name: found for name, found in labels.items() if found})


def check_same_columns(columns: Mapping[str, Iterable[Hashable]]) -> None:
    """`columns` has those of each file, by its name."""
    (first, own), *others = ((file, set(names)) for file, names in columns.items())
    for file, names in others:
        if differing := sorted(map(str, names ^ own)):
            raise DataError(
                f"{first} and {file} are not parts of one table: only one of them has "
                f"{listing(differing, quote=True)}."
            )


def _row_name(spans: Sequence[Span], names: Sequence[str], starts: list[int], position: int) -> Any:
    file = bisect.bisect_right(starts, position) - 1
    number = spans[file].number(position - starts[file])
    return number if len(spans) == 1 else f"{number} in {names[file]}"


def _distinct_labels(column: pd.Series) -> list[Any]:
    """None for a column that is not text, or that has too many."""
    is_text = pd.api.types.infer_dtype(column) == "string"
    if not is_text or len(column.iloc[: 2 * _MOST_LABELS].unique()) > _MOST_LABELS:
        return []
    return distinct.tolist() if len(distinct := column.unique()) <= _MOST_LABELS else []
