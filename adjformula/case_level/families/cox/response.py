"""Reading Surv(time, status) and Surv(start, stop, status)."""

import numpy as np
import pandas as pd

from adjformula.case_level.families.problem import Response, Settings
from adjformula.case_level.families.responses import refuse_rows
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.formula.frames.columns import as_numbers, kind_of
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Option
from adjformula.value_labels import value_codes


def survival_response(frame: ModelFrame, settings: Settings) -> Response:
    """Without a start, a case is at risk from before time 0, so that an event at 0 counts."""
    *times, status = frame.response_parts
    if frame.weights is not None and settings.weight_type in (None, "precision"):
        refuse_rows(
            frame,
            frame.weights % 1 != 0,
            "With a time to an event, weights count cases, so must be whole; for survey or "
            "inverse-probability weights use ",
            Option("weight_type", "sampling"),
            ".",
        )
    stop, start = _times(frame, times[-1]), np.full(len(status), -np.inf)
    if len(times) == 2:
        start = _times(frame, times[0])
        refuse_rows(
            frame,
            stop <= start,
            f"In {frame.response_name}, each stop time ({times[1].name}) must be later than its "
            f"start time ({times[0].name}).",
        )
    outcome, event = _status(status)
    return Response(outcome, event=f"{status.name} = {event}", times=np.column_stack([start, stop]))


def _times(frame: ModelFrame, column: pd.Series) -> Floats:
    values = as_numbers(column, f"The time {column.name}").to_numpy(float)
    refuse_rows(frame, values < 0, f"The time {column.name} must not be negative.")
    refuse_rows(frame, np.isinf(values), f"The time {column.name} must be finite.")
    return values


def _status(column: pd.Series) -> tuple[Floats, str]:
    """As R reads it: 1 is the event, unless the largest value is 2."""
    name = column.name
    if kind_of(column) in ("text", "category") and value_codes(column) is None:
        seen = sorted(map(str, column.unique()))
        raise DataError(
            f"The status {name} must be 0/1, 1/2 or True/False, but it has the labels "
            f"{listing(seen, quote=True)}. Say which is the event, as in "
            f"Surv(..., {name} == {seen[-1]!r})."
        )
    values = as_numbers(column, f"The status {name}").to_numpy(float)
    event = 2 if values.max(initial=0) == 2 else 1
    if not ((values == event) | (values == event - 1)).all():
        raise DataError(
            f"The status {name} must be 0/1, 1/2 or True/False, the second being the event, but it "
            f"has the values {listing(f'{value:g}' for value in np.unique(values))}. Say which is "
            f"the event, as in Surv(..., {name} == {values.max():g}); the others then count as "
            "censored. Competing risks are not modelled."
        )
    return 1.0 * (values == event), "True" if kind_of(column) == "logical" else str(event)
