"""A risk model's response, read from new cases as it was from the old."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from adjformula.case_level.families.protocol import Family
from adjformula.common.wording import label_text, listing
from adjformula.errors import DataError, FormulaError
from adjformula.formula.encoding.spec import pick_columns
from adjformula.formula.frames.columns import kind_of
from adjformula.formula.functions import categories, learning
from adjformula.formula.syntax.expression import Expression
from adjformula.formula.syntax.sides import check_text, response_call
from adjformula.risk_model.format.entries import Entry
from adjformula.risk_model.format.learnt import read_state
from adjformula.risk_model.format.whitelist import read_safely


def check_fixed(part: Expression) -> None:
    if learning.needs_own_pass(part):
        raise FormulaError(
            f"The response {part.source} learns from the data, so it would mean something else on "
            "new cases. Write its centre, scale or cut-off as a number, or compute it as a column."
        )


@dataclass(frozen=True)
class Response:
    """`call` is "cbind" or "Surv", whose arguments are the `parts`. `event` is what a yes is."""

    source: str
    call: str | None
    parts: tuple[Expression, ...]
    columns: tuple[str, ...]
    event: str | None

    @classmethod
    def read(cls, entry: Entry, family: Family, constants: Mapping[str, Any]) -> "Response":
        entry.having("expression", "columns", optional=["event"])
        check_text(source := entry["expression"].text())
        (call, sources), columns = response_call(source), tuple(entry["columns"].texts())
        if call not in family.response_calls:
            raise entry.wrong(f"does not suit the family {family.name!r}")
        parts = tuple(read_safely(text, columns, constants) for text in sources)
        for part in parts:
            check_fixed(part)
            read_state(part, Entry([]))
            if not part.columns:
                raise entry.wrong("names no column")
        return cls(
            source, call, parts, columns, entry["event"].text() if "event" in entry else None
        )

    def evaluate(self, frame: pd.DataFrame) -> list[pd.Series]:
        columns = pick_columns(frame, self.columns, "The new data")
        values = [learning.replay(part, columns, len(frame), {}) for part in self.parts]
        values = [v.values if isinstance(v, categories.Coded) else v for v in values]
        if not all(isinstance(value, pd.Series) for value in values):
            raise FormulaError(f"The response {self.source} must give one value for each row.")
        if self.event is not None:
            values[-1] = self._as_in_the_fit(values[-1])
        return values

    def _as_in_the_fit(self, status: pd.Series) -> pd.Series:
        """The event is what it was, whatever values the new cases happen to have."""
        seen = [label_text(value) for value in status.dropna().unique()]
        if self.call:  # of the codes 1 and 2, a 1 alone would pass for an event
            return status.where(status.isna(), 0) if (self.event, seen) == ("2", ["1"]) else status
        if kind_of(status) in ("number", "logical") and self.event in ("1", "True"):
            return status
        if len([value for value in seen if value != self.event]) > 1:
            raise DataError(
                f"In the risk model the event is {self.source} = {self.event}, and all other cases "
                f"have one other value. The new data have {listing(seen, quote=True)}."
            )
        return pd.Series(categories.codes_in(status, [self.event]) + 1.0).mask(status.isna())
