"""A unit that is no unit, but the total of all the others."""

from typing import Any

import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.wording import count, label_text, listing
from adjformula.files.grid.totals import MOST_ROWS, find_total
from adjformula.formula.syntax.reading import Reading
from adjformula.remedies import Option


def total_findings(data: pd.DataFrame, chosen: Any, rows: Any, reading: Reading) -> list[Finding]:
    """A total adds up the `chosen` rows, and matters if it is among the `rows` that were fitted.

    Each column of a unit such as school:year is tried.
    """
    if not reading.groups or len(data) > MOST_ROWS:
        return []
    frame = data.iloc[chosen]
    for name in reading.groups[0]:
        total = find_total(frame, frame[name])
        if total is None or not data[name].iloc[rows].isin([total.label]).any():
            continue
        column = name if str(name).isidentifier() else f"`{name}`"
        label = total.label if isinstance(total.label, int | float) else label_text(total.label)
        return [
            Finding.of(
                "total_as_unit",
                f"In {name}, {total.label!r} ({count(total.rows, 'row')}) adds up the other rows "
                f"in {listing(total.columns, 3)}. So it is a total, which is ranked as a unit and "
                "counts every case twice. Leave it out, with ",
                Option("subset", f"{column} != {label!r}"),
                ".",
                units=[total.label] if len(reading.groups[0]) == 1 else [],
                voids=True,
            )
        ]
    return []
