"""The binomial family, for yes/no outcomes and shares of trials."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.families.distribution import Distribution, Support
from adjformula.case_level.families.glm.model import GeneralisedLinear
from adjformula.case_level.families.problem import Response, Settings
from adjformula.case_level.families.responses import (
    count_multipliers,
    is_fractional,
    refuse_rows,
    which_is_the_event,
)
from adjformula.case_level.families.rounded import counts_behind
from adjformula.common.wording import label_text, listing
from adjformula.errors import DataError
from adjformula.formula.frames.columns import as_numbers, kind_of
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.formula.functions.categories import as_category
from adjformula.numerics.arrays import Floats
from adjformula.numerics.links import Logit
from adjformula.remedies import Option

# More whole values than this are counts, and no codes for yes and no.
_MOST_CODES = 3


class BinomialShare(Distribution):
    """Of n trials, k = n y are events with the chance C(n, k) mean^k (1 - mean)^(n - k)."""

    support = Support(0, 1, has_boundary=True)

    def draw(
        self, random: np.random.Generator, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        return random.binomial(np.rint(weights).astype(np.int64), mean) / weights

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        entropy = scipy.special.rel_entr
        return 2 * (entropy(outcome, mean) + entropy(1 - outcome, 1 - mean))

    def log_density(
        self, outcome: Floats, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        special, events, rest = scipy.special, weights * outcome, weights * (1 - outcome)
        ways = -np.log1p(weights) - special.betaln(events + 1, rest + 1)
        return ways + special.xlogy(events, mean) + special.xlog1py(rest, -mean)

    def working(self, linear: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        # Through the smaller of the two probabilities, which stays exact in both tails.
        odds = np.exp(-np.abs(linear))
        smaller = odds / (1 + odds)
        from_nearest = outcome - (linear >= 0)
        residual = from_nearest + np.where(linear >= 0, smaller, -smaller)
        return residual, smaller * (1 - smaller), np.log1p(odds) - from_nearest * linear


class Binomial(GeneralisedLinear):
    """Events among trials, by logistic regression."""

    name = title = "binomial"
    distribution, link = BinomialShare(), Logit()
    response_calls = (None, "cbind")
    scale_name, ratio_of = "log odds", "odds"
    checks = ("slopes",)
    has_trials = has_calibration = counts_events = offers_firth = True

    def read(self, frame: ModelFrame, settings: Settings) -> Response:
        name, trials = frame.response_name, count_multipliers(frame, settings)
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
                    f"{listing(levels.categories, quote=True)}. "
                    + _which_event(name, levels.categories)
                )
            event = f"{name} = {label_text(levels.categories[1])}"
            return Response(levels.codes.to_numpy(float), event=event)
        outcome = frame.outcome()
        if trials is not None:
            return _shares(frame, outcome, trials)
        if (wrong := is_fractional(outcome, frame) | (outcome < 0) | (outcome > 1)).any():
            codes = np.unique(outcome)
            are_codes = 1 < len(codes) <= _MOST_CODES and not is_fractional(codes, frame).any()
            refuse_rows(frame, wrong, _rule(name), f" {_which_event(name, codes)}" * are_codes)
        event = f"{name} = {'True' if kind_of(column) == 'logical' else 1}"
        return Response(np.round(outcome), event=event)


def _rule(name: str) -> str:
    return (
        f"With family='binomial', {name} must be 0 or 1, a share of the number of trials given as "
        "weights, or cbind(events, rest)."
    )


def _which_event(name: str, values: Iterable[Any]) -> str:
    return which_is_the_event(values, lambda value: f'"I({name} == {value}) ~ ..."')


def _shares(frame: ModelFrame, outcome: Floats, trials: Floats) -> Response:
    """Values above 1 are percentages if they cannot be counts. A partition cannot tell, since
    another might hold only percentages below 1."""
    name, kind = frame.response_name, kind_of(frame.response_parts[0])
    event, per = f"{name} = {'True' if kind == 'logical' else 1}", 1
    refuse_rows(frame, outcome < 0, _rule(name))
    if outcome.max(initial=0) > 1:
        may_be_counts = not is_fractional(outcome, frame).any()
        may_be_percent = bool(outcome.max() <= 100)
        if may_be_counts or not may_be_percent or frame.is_partition:
            refuse_rows(
                frame,
                outcome > 1,
                _rule(name),
                f' If it is a percentage, write "I({name} / 100)".' * may_be_percent,
                f' If it counts the events among n trials, write "cbind({name}, n - {name})" and '
                "give no weights." * may_be_counts,
            )
        event, per = f"what {name} gives as a percentage of the trials", 100
    events = counts_behind(frame, outcome, trials, per)
    if (none := np.isnan(events)).any():
        at = np.argmax(none)
        share = f"{outcome[at]:g}{'%' * (per == 100)} of {trials[at]:,.0f}"
        refuse_rows(frame, none, _rule(name), f" No count is {share}, even after rounding.")
    return Response(events / trials, event=event)


def _events_and_rest(frame: ModelFrame) -> Response:
    name, parts = frame.response_name, frame.response_parts
    if len(parts) != 2:
        raise DataError(f"{name} must have two columns: the events, and the trials without one.")
    counts = np.array([as_numbers(part, f"The response {part.name}") for part in parts])
    refuse_rows(
        frame,
        (is_fractional(counts, frame) | (counts < 0)).any(axis=0),
        f"Both columns of {name} must be counts: whole numbers, 0 or more.",
    )
    events, rest = np.round(counts)
    return Response(events / (events + rest), events + rest, str(parts[0].name))
