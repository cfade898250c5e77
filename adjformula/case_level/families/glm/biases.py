"""Warnings about what few cases do to a fit of events, with Firth's penalty and without."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.glm.count_errors import CountFit
from adjformula.case_level.families.small_levels import level_sizes, small_levels
from adjformula.case_level.least_squares.levels import Levels
from adjformula.common.findings import Finding
from adjformula.common.labels import name_units
from adjformula.common.wording import label_text
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Bools, Floats
from adjformula.remedies import Call, Option, Options, Part

_FIRTH = Option("firth", True)
# A pull of this share of the average moves a unit far in the ranking.
_STRONG_PULL = 0.25
# Beyond this many added events for each real one, differences shrink by a tenth and more.
_MOST_ADDED = 0.5


def biases(fit: CountFit, rates: Rates, labels: pd.Index, nameable: Bools) -> Iterator[Finding]:
    """With a log link, a level's total says nothing of the other parameters, and biases none."""
    is_swamped = (added := _added_events(fit)) > _MOST_ADDED
    if not fit.problem.settings.firth:
        if fit.family.has_trials:
            remedy = _without_bias(fit) if is_swamped else (_FIRTH, ", or merge levels")
            yield from small_levels(fit.problem, _level_inflation(fit), *remedy)
            yield from _biased_slopes(fit, rates.interior)
    elif is_swamped:
        yield Finding.of(
            "small_levels",
            f"{level_sizes(fit.problem)}. Firth's penalty adds about half an event to each level, "
            f"which here is {added:.1f} for each real one. So the estimates are far from the "
            "average, and the differences between units come out too small. Use ",
            *_without_bias(fit),
            ".",
            voids=True,
        )
    else:
        yield from _pulled_units(rates, labels, nameable)


def _rate(fit: CountFit) -> float:
    """The share of trials with an event; 0 for counts."""
    census = fit.problem.census
    return float(census.outcomes.sum() / census.totals.sum() / fit.family.support.high)


def _added_events(fit: CountFit) -> float:
    """What Firth's penalty adds through the further factors, over the rarer kind of outcome."""
    census, rate = fit.problem.census, _rate(fit)
    rarer = census.outcomes.sum() if rate < 0.5 else (1 - rate) * census.totals.sum()
    return float(sum(factor.levels - 1 for factor in fit.problem.further) * abs(0.5 - rate) / rarer)


def _without_bias(fit: CountFit) -> tuple[Part, ...]:
    """A Poisson fit needs no penalty, and serves rare events."""
    if not fit.family.has_trials:
        return (Option("firth", False),)
    census, unpenalised = fit.problem.census, {"firth": False} if fit.problem.settings.firth else {}
    poisson, why = Options(family="poisson", **unpenalised), ", which has no such bias"
    if _rate(fit) > 0.5:
        return (f"the rarer outcome as the response, with {poisson}{why}; or merge levels",)
    if census.trials.sum() > census.cases.sum():
        return (f"'events ~ offset(log(trials))' with {poisson}{why}; or merge levels",)
    return poisson, f"{why} and suits rare events coded 0 and 1; or merge levels"


def _level_inflation(fit: CountFit) -> float:
    """The mean of 1 / (J - 1) over the further levels of J trials, by their information."""
    problem, levels = fit.problem, fit.problem.levels
    if not problem.further:
        return 0.0
    work = partial(_informative_trials, levels, problem.boundary)
    trials, information = (
        problem.cases.summarise("informative trials", work),
        fit.step.within.totals,
    )
    further = slice(levels.units, None)
    taken = information[further] @ (1 / np.maximum(trials[further], 1)) / fit.step.totals.sum()
    dummies = sum(factor.levels - 1 for factor in problem.further if factor.has_dummies)
    taken += dummies / max(trials[: levels.units].sum(), 1)
    return float(taken / max(1 - taken, 0.1))


def _informative_trials(levels: Levels, boundary: Floats, block: Block) -> Floats:
    trials = block.weighted(1.0 * levels.informs(boundary, block))
    return levels.sums(block, trials if block.sampling is None else trials / block.sampling)


def _biased_slopes(fit: CountFit, interior: Bools) -> Iterator[Finding]:
    """Logit slopes are too large when there is a parameter for every few cases."""
    levels, slopes = fit.free_levels, fit.point.slopes
    inflation = levels / max(fit.problem.census.trials[interior].sum() - levels, 1)
    t = np.abs(slopes) / np.sqrt(np.diag(fit.covariance.slope_covariance))
    if inflation >= 0.03 and inflation * t.max(initial=0) >= 0.5:
        yield Finding.of(
            "biased_slopes",
            f"With so few cases in each unit, the coefficients come out about {inflation:.0%} "
            "too large, which their intervals do not allow for, and units with unusual cases "
            "are adjusted too much. Use ",
            _FIRTH,
            ", pool more periods, or merge units.",
        )


def _pulled_units(rates: Rates, labels: pd.Index, nameable: Bools) -> Iterator[Finding]:
    """The units that the penalty carries across the average, against their own events."""
    own, average = rates.curve.rate(rates.curve.intercepts_for(rates.events)), rates.averages
    room = np.minimum(average, rates.curve.link.upper_limit - average)
    pull = np.abs(rates.estimates - own) / room
    crossed = (rates.estimates - average) * (own - average) < 0
    if (pulled := crossed & (pull > _STRONG_PULL) & nameable).any():
        (named, units), worst = name_units(labels, pulled), np.argmax(pull * pulled)
        yield Finding.of(
            "firth_ranks",
            "Firth's penalty adds about half an event to each unit and level, whatever the overall "
            f"rate. That carries {named} to the wrong side of the average: "
            f"{label_text(labels[worst])} has {rates.observed[worst]:.3g} events where "
            f"{rates.expected[worst]:.2g} are "
            f"expected, and yet the estimate {rates.estimates[worst]:.2g} against an average of "
            f"{average[worst]:.2g}. The intervals hold, but ignore these estimates and ranks, or "
            "use ",
            Call("shrink"),
            ", which draws towards the overall rate.",
            units=units,
        )
