"""Reading Surv(time, status) and Surv(start, stop, status)."""

import numpy as np
import pandas as pd

from adjformula.case_level.families.problem import Response, Settings
from adjformula.case_level.families.responses import refuse_rows, which_is_the_event
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.formula.frames.columns import as_numbers, kind_of
from adjformula.formula.frames.groupings import Grouping, group_by
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.sides import response_call
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Option
from adjformula.value_labels import value_codes

MOST_STRATA = 200


def survival_response(frame: ModelFrame, settings: Settings) -> Response:
    """Without a start, a case is at risk from before time 0, so that an event at 0 counts.
    The number of a row's stratum, if there are several, stands between its start and its stop."""
    count = len(response_call(frame.response_name)[1])
    *times, status = frame.response_parts[:count]
    _refuse_dates(frame, times, status)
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
    columns = [start, *([strata.codes] if (strata := strata_of(frame)) else []), stop]
    return Response(outcome, event=f"{status.name} = {event}", times=np.column_stack(columns))


def strata_of(frame: ModelFrame) -> Grouping | None:
    """Strata that are the units add nothing, since the slopes are found within units anyway."""
    parts = frame.response_parts[len(response_call(frame.response_name)[1]) :]
    units = () if frame.units is None else tuple(map(str, frame.units.columns))
    if set(units) <= {part.name for part in parts}:
        parts = tuple(part for part in parts if part.name not in units)
    if not parts or len((strata := group_by(parts).on_rows(slice(None))).labels) < 2:
        return None
    if len(strata.labels) > MOST_STRATA:
        raise DataError(
            f"strata({', '.join(map(str, strata.columns))}) has {len(strata.labels):,} levels, "
            f"and at most {MOST_STRATA} can have a baseline hazard of their own. Merge levels, "
            "cut a number into bands, or put the category after the bar, behind the unit."
        )
    return strata


def _refuse_dates(frame: ModelFrame, times: list[pd.Series], status: pd.Series) -> None:
    """Two dates are a start and a stop on the calendar. One alone has no origin."""
    are_dates = [column.dtype.kind == "M" for column in times]
    if len(times) == 2 and all(are_dates):
        return
    for column, is_date in zip(times, are_dates, strict=True):
        if not (is_date or _are_dates_in_digits(column)):
            continue
        others = [n for n, kind in frame.data.dtypes.items() if kind.kind == "M"]
        origins = [str(n) for n in others if str(n) != column.name] * is_date
        entry = origins[0] if len(origins) == 1 else "entry_date"
        entry = entry if lexicon.bare_name(entry) else f"`{entry}`"
        raise DataError(
            f"The time {column.name} holds calendar dates"
            f"{'' if is_date else ' written as numbers, such as 20240131'}, but a survival time is "
            "how long a case was followed: those who came later would seem to live longer. "
            f"{'Subtract' if is_date else 'Convert them to dates, and subtract'} the date of "
            f"entry, as in Surv({column.name} - {entry}, {status.name})."
        )


def _are_dates_in_digits(column: pd.Series) -> bool:
    if kind_of(column) != "number" or not 19e6 < column.min() <= column.max() < 21e6:
        return False
    return bool(
        pd.to_datetime(column.map("{:.10g}".format), errors="coerce", format="%Y%m%d").notna().all()
    )


def _times(frame: ModelFrame, column: pd.Series) -> Floats:
    values = as_numbers(column, f"The time {column.name}").to_numpy(float)
    refuse_rows(frame, values < 0, f"The time {column.name} must not be negative.")
    refuse_rows(frame, np.isinf(values), f"The time {column.name} must be finite.")
    return values


def _status(column: pd.Series) -> tuple[Floats, str]:
    """As R reads it: 1 is the event, unless the largest value is 2."""
    name = column.name

    def example(value: str) -> str:
        return f"Surv(..., {name} == {value})"

    if kind_of(column) in ("text", "category") and value_codes(column) is None:
        seen = sorted(map(str, column.unique()))
        raise DataError(
            f"The status {name} must be 0/1, 1/2 or True/False, but it has the labels "
            f"{listing(seen, quote=True)}. {which_is_the_event(seen, example)}"
        )
    values = as_numbers(column, f"The status {name}").to_numpy(float)
    event = 2 if values.max(initial=0) == 2 else 1
    if not ((values == event) | (values == event - 1)).all():
        raise DataError(
            f"The status {name} must be 0/1, 1/2 or True/False, the second being the event, but it "
            f"has the values {listing(f'{value:g}' for value in np.unique(values))}. "
            f"{which_is_the_event(np.unique(values), example)} The others then count as "
            "censored. Competing risks are not modelled."
        )
    return 1.0 * (values == event), "True" if kind_of(column) == "logical" else str(event)
