"""Reading a yes/no or count response."""

import numpy as np

from adjformula.errors import DataError
from adjformula.formula.columns import kind_of
from adjformula.formula.factors import as_category
from adjformula.formula.model_frame import ModelFrame
from adjformula.numerics.arrays import Bools, Floats
from adjformula.wording import label_text, listing, rows_phrase


def discrete_response(frame: ModelFrame, family: str) -> tuple[Floats, str | None]:
    """The outcome, and for the binomial family what counts as the event."""
    name, event = frame.response_name, None
    column = frame.responses[name]
    if family == "binomial" and kind_of(column) in ("text", "category"):
        levels = as_category(column).cat.remove_unused_categories().cat
        if len(levels.categories) != 2:
            raise DataError(
                f"A binomial response needs two levels, but {name} has "
                f"{listing(levels.categories, quote=True)}. Say which is the event, as in "
                f"\"I({name} == '{levels.categories[-1]}') ~ ...\"."
            )
        outcome = levels.codes.to_numpy(float)
        event = f"{name} = {label_text(levels.categories[1])}"
    else:
        outcome = frame.varying_outcome()
        if family == "binomial":
            event = f"{name} = {'True' if kind_of(column) == 'logical' else 1}"

    def refuse(bad: Bools, problem: str) -> None:
        if bad.any():
            raise DataError(f"{problem} That fails in {rows_phrase(frame.index[bad])}.")

    events = outcome if frame.weights is None else outcome * frame.weights
    fractional = np.abs(events - np.round(events)) > 1e-6
    if family == "binomial":
        refuse(
            fractional | (outcome < 0) | (outcome > 1),
            f"With family='binomial', {name} must be 0 or 1, or a share of the number of trials "
            "given as weights.",
        )
        if frame.weights is not None:
            refuse(frame.weights % 1 != 0, "Binomial weights count trials, so must be whole.")
    else:
        refuse(
            fractional | (outcome < 0),
            f"With family='poisson', {name}{'' if frame.weights is None else ' times its weight'} "
            "must be a count: a whole number, 0 or more. Give exposure as offset(log(exposure)).",
        )
    if not outcome.any() or (family == "binomial" and (outcome == 1).all()):
        raise DataError(f"The response {name} is constant, so there is nothing to compare.")
    return outcome, event
