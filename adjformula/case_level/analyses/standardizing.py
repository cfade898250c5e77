"""Indirect standardisation: each unit's events over those expected of its own cases."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.families.registry import offering
from adjformula.case_level.unit_tables import UnitTables
from adjformula.common.arguments import check_choice, check_fraction
from adjformula.errors import DataError
from adjformula.inference.between.departures import design_effects, relative_errors
from adjformula.inference.contrasts import Effects
from adjformula.inference.events.poisson_binomial import poisson_binomial_limits
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats
from adjformula.numerics.links import Link
from adjformula.remedies import Option

_SIDES = np.array([[-1], [1]])


def standardized(
    tables: UnitTables,
    alpha: float = 0.05,
    method: str = "mid-p",
    rescale: bool = True,
    outside: Floats | None = None,
) -> pd.DataFrame:
    """Without `rescale`, `outside` is what `outside_expected` gives."""
    check_choice("method", method, ("mid-p", "exact"))
    check_rescale(rescale)
    model = tables.model
    if not model.family.has_expected_counts:
        raise DataError(
            "standardized() counts events, or sums amounts: it needs ",
            offering("has_expected_counts"),
            ".",
        )
    rates = model.rates.of_totals
    score = float(-scipy.special.ndtri(check_fraction("alpha", alpha) / 2))
    is_adjusted = bool(len(model.slopes)) or model.problem.levels.is_crossed
    has_risks = is_adjusted or model.problem.has_offset
    limits = _count_limits(rates, score, method == "mid-p", has_risks) + rates.certain
    expected = rates.expected if rescale else required_standard(outside)
    divisor = np.where(expected > 0, expected, np.nan)
    if rescale and is_adjusted:
        lower, upper = _with_error_of_expected(rates, limits, divisor, score)
    else:
        lower, upper = limits / divisor
    counts = {"observed": rates.observed, "expected": expected, "ratio": rates.observed / divisor}
    return tables.frame({**counts, "lower": lower, "upper": upper})


def check_rescale(rescale: Any) -> None:
    if rescale not in (True, False):
        raise DataError(f"rescale must be True or False, not {rescale!r}.")


def required_standard(outside: Floats | None) -> Floats:
    """Returns the counts from `outside_expected`, which must exist."""
    if outside is None:
        raise DataError(
            Option("rescale", False),
            " takes the expected counts from the formula's offset: offset(log(expected)) for "
            "counts and amounts, or the log odds of each case's risk for a yes or no. This fit has "
            "no such offset.",
        )
    return outside


def outside_expected(model: Model) -> Floats | None:
    """Each unit's events by the offset alone; None if it has no such meaning. One pass."""
    problem = model.problem
    if not (problem.has_offset and model.family.offset_is_standard):
        return None
    work = partial(_by_offset, model.family.link, problem.levels.units)
    return problem.cases.summarise("outside standard", work)


def _by_offset(link: Link, units: int, block: Block) -> Floats:
    assert block.offset is not None
    return block.unit_sums(block.weighted(link.mean(block.offset)), units)


def _count_limits(rates: Rates, score: float, mid_p: bool, has_risks: bool) -> Floats:
    """A count that varies more than its distribution allows is taken as one of fewer cases."""
    model_based = rates.dispersion.pivot is None and np.all(design_effects(rates) == 1)
    # Near the centre the saddlepoint formula is 0 / 0, and the binomial distribution is as good.
    if has_risks and model_based and not rates.curve.link.is_multiplicative and score > 0.6:
        return poisson_binomial_limits(rates, score, mid_p)
    return rates.counts.limits(np.array([score]), mid_p)[:, 0]


def _with_error_of_expected(rates: Rates, limits: Floats, expected: Floats, score: float) -> Floats:
    """The expected count errs through the slopes, and through the other units' events, which set
    the common level. The unit's own events are in both counts, so their error partly cancels."""
    curve, shares, sets = rates.curve, rates.shares, rates.sets
    ratios = limits / np.maximum(expected + shares * (limits - rates.observed), 1e-9 * expected)
    finite = np.where(rates.interior, rates.intercepts, rates.common)
    variances = curve.information(finite) * design_effects(rates) * rates.interior
    information = np.maximum(np.bincount(sets, curve.information(rates.common)), 1e-300)[sets]
    level = np.maximum(np.bincount(sets, variances)[sets] - variances, 0) / information**2
    slopes = relative_errors(rates.link_errors(), shares, sets).shared_variance(Effects())
    # Errors in the slopes spread the risks, which raises their mean, and so lowers the level.
    bend = rates.curvature * score**2 / 2 * (1 - 2 * rates.averages / curve.link.upper_limit)
    shifts = -_SIDES * (score * np.sqrt(level + slopes) + np.maximum(_SIDES * bend, 0))
    moved = np.array([curve.expected(rates.common + np.clip(s, -200, 200)) for s in shifts])
    with np.errstate(divide="ignore", invalid="ignore"):
        shared = np.abs(np.log((moved + rates.certain) / expected))
        own = np.abs(np.log(ratios * expected / rates.observed))
    own = np.where(np.isfinite(own), own, score)  # a count of 0 has no error on this scale
    return ratios * np.exp(_SIDES * np.minimum(np.hypot(own, shared) - own, 300))
