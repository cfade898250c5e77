"""Reading a yes/no or count response."""

from typing import Any

import numpy as np

from adjformula.case_level.families.protocol import Response, Settings
from adjformula.common.wording import label_text, listing, rows_phrase
from adjformula.errors import DataError
from adjformula.formula.frames.columns import as_numbers, kind_of
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.formula.functions.categories import as_category
from adjformula.numerics.arrays import Bools, Floats
from adjformula.remedies import Option, Part


def refuse_rows(frame: ModelFrame, bad: Any, *problem: Part) -> None:
    if bad.any():
        raise DataError(*problem, f" That fails in {rows_phrase(frame.index[bad])}.")


def _is_fractional(values: Floats, frame: ModelFrame) -> Bools:
    slack = 1e-6 + 2 * frame.response_precision * np.abs(values)
    return np.abs(values - np.round(values)) > slack


def _multipliers(frame: ModelFrame, settings: Settings) -> Floats | None:
    """The weights, if they turn the response into a number of events."""
    return frame.weights if settings.weight_type in (None, "precision") else None


def binomial_response(frame: ModelFrame, settings: Settings) -> Response:
    name, trials = frame.response_name, _multipliers(frame, settings)
    if trials is not None:
        refuse_rows(
            frame,
            trials % 1 != 0,
            "Binomial weights count trials, so must be whole; for survey weights use ",
            Option("weight_type", "sampling"),
            ".",
        )
    if frame.response_call == "cbind":
        return _events_and_rest(frame)
    column = frame.response_parts[0]
    if kind_of(column) in ("text", "category"):
        levels = as_category(column).cat
        if len(levels.categories) != 2:
            raise DataError(
                f"A binomial response needs two levels, but {name} has "
                f"{listing(levels.categories, quote=True)}. Say which is the event, as in "
                f"\"I({name} == '{levels.categories[-1]}') ~ ...\"."
            )
        event = f"{name} = {label_text(levels.categories[1])}"
        return Response(levels.codes.to_numpy(float), event=event)
    outcome = frame.outcome()
    events = outcome if trials is None else outcome * trials
    refuse_rows(
        frame,
        _is_fractional(events, frame) | (outcome < 0) | (outcome > 1),
        f"With family='binomial', {name} must be 0 or 1, a share of the number of trials given as "
        "weights, or cbind(events, rest).",
    )
    event = f"{name} = {'True' if kind_of(column) == 'logical' else 1}"
    return Response(np.round(events) / (1 if trials is None else trials), event=event)


def _events_and_rest(frame: ModelFrame) -> Response:
    name, parts = frame.response_name, frame.response_parts
    if len(parts) != 2:
        raise DataError(f"{name} must have two columns: the events, and the trials without one.")
    counts = np.array([as_numbers(part, f"The response {part.name}") for part in parts])
    refuse_rows(
        frame,
        (_is_fractional(counts, frame) | (counts < 0)).any(axis=0),
        f"Both columns of {name} must be counts: whole numbers, 0 or more.",
    )
    events, rest = np.round(counts)
    return Response(events / (events + rest), events + rest, str(parts[0].name))


def poisson_response(frame: ModelFrame, settings: Settings) -> Response:
    name, outcome, weights = frame.response_name, frame.outcome(), _multipliers(frame, settings)
    refuse_rows(frame, outcome < 0, f"With family='poisson', {name} must be a count, or 0 or more.")
    if settings.cov_type == "classical":
        refuse_rows(
            frame,
            _is_fractional(outcome if weights is None else outcome * weights, frame),
            f"With family='poisson', {name}{'' if weights is None else ' times its weight'} must "
            "be a count: a whole number. Give exposure as offset(log(exposure)); for amounts such "
            "as costs, use ",
            Option("cov_type", "auto"),
            ".",
        )
    return Response(outcome)
