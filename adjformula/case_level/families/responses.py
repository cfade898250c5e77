"""What the families share in reading a response."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from adjformula.case_level.families.problem import Settings
from adjformula.common.wording import rows_phrase
from adjformula.errors import DataError
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.numerics.arrays import Bools, Floats
from adjformula.remedies import Part

_MOST_OFFERED = 4


def refuse_rows(frame: ModelFrame, bad: Any, *problem: Part) -> None:
    if bad.any():
        raise DataError(*problem, f" That fails in {rows_phrase(frame.row_names[bad])}.")


def which_is_the_event(values: Iterable[Any], example: Callable[[str], str]) -> str:
    """Returns the sentence that asks for it. It favours no value, since the wrong one would turn
    every verdict around. `example` writes the response, given a value as a formula spells it."""
    spelt = [repr(str(v)) if isinstance(v, str) else f"{v:g}" for v in values]
    offers = [example(value) for value in spelt[:_MOST_OFFERED]]
    more = ", and so on" * (len(spelt) > _MOST_OFFERED)
    return f"Say which is the event, as in {' or '.join(offers)}{more}."


def is_fractional(values: Floats, frame: ModelFrame) -> Bools:
    slack = 1e-6 + 2 * frame.response_precision * np.abs(values)
    return np.abs(values - np.round(values)) > slack


def count_multipliers(frame: ModelFrame, settings: Settings) -> Floats | None:
    """The weights, if they turn the response into a number of events."""
    return frame.weights if settings.weight_type in (None, "precision") else None
