"""Which rows can be used: missing ones are dropped and counted, infinite ones refused."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from adjformula.errors import DataError
from adjformula.findings import Finding
from adjformula.formula.evaluation import Value
from adjformula.formula.expression import Expression
from adjformula.formula.factors import Coded
from adjformula.numerics.arrays import Bools
from adjformula.wording import count, listing, rows_phrase

ZERO_WEIGHT = "a weight of 0"


def _union(masks: Any, rows: int) -> Bools:
    result = np.zeros(rows, dtype=bool)
    for mask in masks:
        result |= mask
    return result


@dataclass
class RowAudit:
    """Collects, variable by variable, why rows cannot be used."""

    index: pd.Index
    gaps: dict[str, Bools] = field(default_factory=dict)
    faults: dict[str, Bools] = field(default_factory=dict)

    def note_gap(self, reason: str, rows: Bools) -> None:
        if rows.any():
            self.gaps[reason] = self.gaps.get(reason, False) | rows

    def note_fault(self, message: str, rows: Bools) -> None:
        """`message` has '{rows}' where the rows are to be named."""
        if rows.any():
            self.faults[message] = rows

    def inspect(
        self, expression: Expression, value: Value, columns: Mapping[str, pd.Series]
    ) -> None:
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
        """Positions of the rows to use, or a slice for all of them, which copies nothing."""
        dropped = _union(self.gaps.values(), len(self.index))
        for message, rows in self.faults.items():
            if (rows := rows & ~dropped).any():
                raise DataError(message.replace("{rows}", rows_phrase(self.index[rows])))
        gaps = {reason: rows for reason, rows in self.gaps.items() if reason != ZERO_WEIGHT}
        if missing == "raise" and gaps:
            where = rows_phrase(self.index[_union(gaps.values(), len(self.index))])
            raise DataError(
                f"Values of {listing(gaps)} are missing in {where}. "
                "Fill them in, or pass missing='drop' to leave those rows out."
            )
        return np.flatnonzero(~dropped) if self.gaps else slice(None)

    def reasons(self) -> str:
        return listing(
            (
                f"{rows.sum():,} {'with' if reason == ZERO_WEIGHT else 'missing'} {reason}"
                for reason, rows in self.gaps.items()
            ),
            most=10,
        )

    def findings(self, vanished: Any) -> list[Finding]:
        if not self.gaps:
            return []
        dropped = int(_union(self.gaps.values(), len(self.index)).sum())
        lost = f" No data remain for {count(len(vanished), 'unit')}: {listing(vanished)}."
        message = (
            f"Left out: {dropped:,} of {count(len(self.index), 'row')} ({self.reasons()})."
            f"{lost if len(vanished) else ''} If rows go missing for a reason that is tied to "
            "the outcome, the comparison is biased: find out why they are missing."
        )
        return [Finding("rows_dropped", message, tuple(vanished))]
