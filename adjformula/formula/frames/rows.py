"""Which rows can be used: missing ones are dropped and counted, infinite ones refused."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.row_names import Names
from adjformula.common.wording import count, listing
from adjformula.errors import DataError
from adjformula.formula.functions.categories import Coded
from adjformula.formula.functions.evaluation import Value
from adjformula.formula.syntax.expression import Expression
from adjformula.numerics.arrays import Bools
from adjformula.remedies import Option

ZERO_WEIGHT = "a weight of 0"
NO_TRIALS = "no trials"
# These rows carry no information, but nothing is missing in them.
_EMPTY = (ZERO_WEIGHT, NO_TRIALS)


def _union(masks: Any, rows: int) -> Bools:
    result = np.zeros(rows, dtype=bool)
    for mask in masks:
        result |= mask
    return result


@dataclass(frozen=True)
class NamedRows:
    """How many rows there are of some kind, and the first few, which are all in `place`."""

    number: int
    first: tuple[Any, ...]
    place: str

    @classmethod
    def of(cls, index: Names, rows: Bools, place: str) -> "NamedRows":
        at = np.flatnonzero(rows)
        return cls(len(at), tuple(index[at[:6]]), place)

    def merge(self, other: "NamedRows") -> "NamedRows":
        return replace(self if self.number else other, number=self.number + other.number)

    def __str__(self) -> str:
        more = [f"{self.number - len(self.first):,} more"] if self.number > len(self.first) else []
        shown = [f"{listing(self.first)} in {self.place}"] if self.place else self.first
        return f"{count(self.number, 'row')} ({listing([*shown, *more], 7)})"


@dataclass(frozen=True)
class RowTally:
    """An audit's counts. Each of `gaps` has its turn in the formula, and its number of rows."""

    rows: int
    dropped: int
    gaps: Mapping[str, tuple[tuple[int, int], int]]
    missing: NamedRows
    faults: Mapping[str, NamedRows]

    def merge(self, other: "RowTally") -> "RowTally":
        gaps, faults = dict(self.gaps), dict(self.faults)
        for reason, (turn, rows) in other.gaps.items():
            earlier, before = gaps.get(reason, (turn, 0))
            gaps[reason] = min(turn, earlier), before + rows
        for message, named in other.faults.items():
            faults[message] = faults[message].merge(named) if message in faults else named
        return RowTally(
            self.rows + other.rows,
            self.dropped + other.dropped,
            dict(sorted(gaps.items(), key=lambda gap: gap[1][0])),
            self.missing.merge(other.missing),
            faults,
        )

    def check(self, missing: str) -> None:
        for message, rows in self.faults.items():
            if rows.number:
                raise DataError(message.replace("{rows}", str(rows)))
        if missing == "raise" and self.missing.number:
            names = listing(reason for reason in self.gaps if reason not in _EMPTY)
            raise DataError(
                f"Values of {names} are missing in {self.missing}. Fill them in, or pass ",
                Option("missing", "drop"),
                " to leave those rows out.",
            )

    def nothing_left(self) -> DataError:
        return DataError(f"No row is complete: of {self.rows:,}, there are {self.reasons()}.")

    def findings(self, vanished: Any) -> list[Finding]:
        if not self.gaps:
            return []
        lost = f" No data remain for {count(len(vanished), 'unit')}: {listing(vanished)}."
        message = (
            f"Left out: {self.dropped:,} of {count(self.rows, 'row')} ({self.reasons()})."
            f"{lost if len(vanished) else ''} If rows go missing for a reason that is tied to "
            "the outcome, the comparison is biased: find out why they are missing."
        )
        return [Finding("rows_dropped", message, tuple(vanished))]

    def reasons(self) -> str:
        return listing(
            (
                f"{rows:,} {'with' if reason in _EMPTY else 'missing'} {reason}"
                for reason, (_, rows) in self.gaps.items()
            ),
            most=10,
        )


@dataclass
class RowAudit:
    """Collects, variable by variable, why rows cannot be used."""

    index: Names
    gaps: dict[str, Bools] = field(default_factory=dict)
    faults: dict[str, Bools] = field(default_factory=dict)
    # When each reason came up (which variable, which of its checks), so that tallies agree.
    turns: dict[str, tuple[int, int]] = field(default_factory=dict)
    turn: tuple[int, int] = (0, 0)

    def note_gap(self, reason: str, rows: Bools) -> None:
        self.turn = self.turn[0], self.turn[1] + 1
        if rows.any():
            self.turns.setdefault(reason, self.turn)
            self.gaps[reason] = self.gaps.get(reason, False) | rows

    def note_fault(self, message: str, rows: Bools) -> None:
        """`message` has '{rows}' where the rows are to be named."""
        if rows.any():
            self.faults[message] = rows

    def inspect(
        self, expression: Expression, value: Value, columns: Mapping[str, pd.Series]
    ) -> None:
        self.turn = self.turn[0] + 1, 0
        inputs = {name: columns[name] for name in expression.columns.values()}
        values = value.values if isinstance(value, Coded) else value
        is_numeric = isinstance(values, pd.DataFrame) or values.dtype == np.float64
        unusable = ~np.isfinite(values.to_numpy(float)) if is_numeric else values.isna().to_numpy()
        if unusable.ndim == 2:
            unusable = unusable.any(axis=1)
        if unusable.any() or expression.label not in inputs:
            for name, column in inputs.items():
                if column.dtype == np.float64:
                    self.note_fault(
                        f"The column {name!r} is infinite in {{rows}}, so {expression.label} "
                        "cannot be used. Correct those values, or mark them as missing.",
                        np.isinf(column.to_numpy()),
                    )
        if not unusable.any():
            return
        unexplained = unusable.copy()
        for name, column in inputs.items():
            self.note_gap(name, unusable & column.isna().to_numpy())
            unexplained &= column.notna().to_numpy()
        if not is_numeric or expression.may_give_missing:
            absent = unexplained & pd.DataFrame(values).isna().any(axis=1).to_numpy()
            self.note_gap(expression.label, absent)
            unexplained &= ~absent
        self.note_fault(
            f"{expression.label} is not a finite number in {{rows}}, as happens with the log of "
            "zero or of a negative number, or a division by zero. Change the term, or correct "
            "or remove those rows.",
            unexplained,
        )

    def usable_rows(self, missing: str = "drop") -> Any:
        """As `kept_rows`, once nothing has been found that must stop the fit."""
        self.tally().check(missing)
        return self.kept_rows()

    def kept_rows(self) -> Any:
        """Positions of the rows to use, or a slice for all of them, which copies nothing."""
        if not self.gaps:
            return slice(None)
        return np.flatnonzero(~_union(self.gaps.values(), len(self.index)))

    def tally(self, place: str = "") -> RowTally:
        """`place` names the file or partition that these rows are."""
        size = len(self.index)
        dropped = _union(self.gaps.values(), size)
        missing = _union((rows for why, rows in self.gaps.items() if why not in _EMPTY), size)
        faults = {message: rows & ~dropped for message, rows in self.faults.items()}
        return RowTally(
            size,
            int(dropped.sum()),
            {reason: (self.turns[reason], int(rows.sum())) for reason, rows in self.gaps.items()},
            NamedRows.of(self.index, missing, place),
            {text: NamedRows.of(self.index, rows, place) for text, rows in faults.items()},
        )
