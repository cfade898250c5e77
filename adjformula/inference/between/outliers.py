"""Which units lie outside the ordinary variation between units."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from adjformula.common.arguments import check_choice, check_fraction
from adjformula.common.labels import interval_flags
from adjformula.errors import DataError
from adjformula.inference.between.departures import Departures, departures, design_effects
from adjformula.inference.between.empirical_null import EmpiricalNull, empirical_null
from adjformula.inference.comparisons import Comparisons
from adjformula.inference.events.count_limits import control_limits
from adjformula.inference.events.rates import Rates
from adjformula.inference.events.weighted_funnel import weighted_limits
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Call, Option

METHODS = "robust", "shmi"


def outliers(
    tables: Comparisons,
    alpha: float = 0.05,
    simultaneous: bool = False,
    method: str = "robust",
    outside: Floats | None = None,
) -> pd.DataFrame:
    """Returns z, p-value and flag. `outside` holds the counts that an outside standard expects,
    which then is the centre."""
    alpha = check_fraction("alpha", alpha)
    _check_method(tables, method)
    if method == "shmi":
        logs, weights, between = _shmi(tables, outside)
        z = logs / np.sqrt(1 / weights + between)
    else:
        units, null = _ordinary(tables, outside)
        z, between = null.scores(units), null.between
    is_judged = tables.shown & (np.bincount(tables.sets)[tables.sets] > 1)
    z = np.where(is_judged, z, np.nan)
    p_value = 2 * scipy.special.ndtr(-np.abs(z))
    if simultaneous:  # Šidák's
        p_value = -np.expm1(scipy.special.xlog1py(is_judged.sum(), -p_value))
    side = np.where(p_value < alpha, z, 0)
    flags = np.where(is_judged, interval_flags(side, side, tables.better), np.array(None))
    table = tables.frame({"z": z, "p_value": p_value, "flag": flags})
    table.attrs["between_variance"] = between
    return table


def _ordinary(tables: Comparisons, outside: Floats | None) -> tuple[Departures, EmpiricalNull]:
    """With an outside standard, each unit is joined by its mirror image, which fixes the centre."""
    units = departures(tables.model)
    if outside is None:
        return units, empirical_null(units)
    rates = tables.model.rates
    standard = rates.curve.intercepts_for(np.maximum(outside - rates.certain, 0)) - rates.common
    standard = np.where(np.isfinite(standard), standard, units.values)
    assert units.limits is not None
    values, limits = units.values - standard, units.limits - standard
    shared = units.shared + 0 * values
    both = Departures(
        np.append(values, -values),
        np.tile(units.variances, 2),
        np.zeros(2 * len(values), np.intp),
        limits=np.hstack([limits, -limits[::-1]]),
        shared=np.tile(shared, 2),
    )
    null = empirical_null(both)
    certain = np.full(len(values), 1e9 * null.precision.max())
    null = replace(null, centres=0 * values, precision=certain, curvature=null.curvature / 2)
    return replace(units, values=values, limits=limits), null


def widened_limits(
    tables: Comparisons,
    x: Floats,
    alpha: float,
    method: str = "robust",
    outside: Floats | None = None,
) -> Floats:
    """Lower and upper limits for a funnel, for a unit whose errors are typical of its size.

    With rates, `x` holds expected counts and the limits are for observed over expected; they are
    NaN where no count is so extreme. For weighted rates they are as in `weighted_limits`. Otherwise
    `x` holds standard errors, and the limits are for an estimate less its average.
    """
    x, model = np.asarray(x, float), tables.model
    critical = -scipy.special.ndtri(check_fraction("alpha", alpha) / 2)
    sides = np.array([[-1], [1]])
    _check_method(tables, method)
    if method == "shmi":
        _, weights, between = _shmi(tables, outside)
        effects = (model.rates.expected if outside is None else outside) / weights
        variances = (1 if model.rates.is_weighted else _at_sizes(x, model.rates, effects)) / x
        return np.exp(sides * critical * np.sqrt(variances + between))
    null = _ordinary(tables, outside)[1]
    centre = float(null.centres[np.argmax(null.precision)])
    if not model.has_rates:
        return centre + sides * null.raw_critical(x**2, critical) * np.sqrt(x**2 + null.between)
    rates = model.rates
    if rates.is_weighted:
        scores = null.raw_critical(1 / x, critical)
        return np.exp(centre) * weighted_limits(rates, x, scores, np.sqrt(null.between))
    effects = _at_sizes(x, rates, design_effects(rates))
    variances = effects / x * rates.expected.sum() / rates.curve.information(rates.common).sum()
    scores = null.raw_critical(variances, critical)
    return _ratio_limits(rates, x / effects, scores, centre, np.sqrt(null.between))


def _check_method(tables: Comparisons, method: str) -> None:
    check_choice("method", method, METHODS)
    if np.bincount(tables.sets[tables.shown]).max() < 3:
        raise DataError(
            "To tell what is ordinary takes at least three units that can be compared. Use ",
            Call("compare"),
            ".",
        )
    if method == "shmi" and not tables.model.has_rates:
        raise DataError(
            Option("method", "shmi"),
            " is for counts and events, or amounts. For a measured outcome use ",
            Option("method", "robust"),
            ".",
        )


def _shmi(tables: Comparisons, outside: Floats | None) -> tuple[Floats, Floats, float]:
    """The NHS's convention: log ratios, their weights, and the variance between units.

    It takes a total's variance to be its mean. Where that means nothing, as for amounts, or is
    known to fail, a total counts as the number of events that would be as precise.
    """
    rates = tables.model.rates
    usual = rates.curve.expected(rates.common) + rates.certain
    expected, event = np.maximum(usual if outside is None else outside, 1e-300), 1.0 + 0 * usual
    if tables.model.has_design_effects or not rates.are_counts:
        event = design_effects(rates)
        if rates.is_weighted:  # as many events as at the average, whatever the standard
            event = event * expected / np.maximum(usual, 1e-300)
    # The convention has no answer for a count of 0, which would be infinitely unusual.
    observed, half = rates.events + rates.certain, 0.5 if rates.are_counts else event / 2
    observed = np.where(observed > 0, observed, np.minimum(half, expected))
    logs, weights = np.log(observed / expected), expected / event
    z, w = (logs * np.sqrt(weights))[tables.shown], weights[tables.shown]
    kept = np.argsort(z)[len(z) // 10 : len(z) - len(z) // 10]
    z, w = z[kept], w[kept]
    return logs, weights, float(max(0, (z @ z - (len(z) - 1)) / (w.sum() - w @ w / w.sum())))


def _at_sizes(expected: Floats, rates: Rates, effects: Floats) -> Floats:
    """The units' design effects, as a straight line in their expected counts."""
    design = np.column_stack([np.ones(len(effects)), rates.expected])
    constant, growth = scipy.optimize.nnls(design, effects)[0]
    return constant + growth * expected


def _ratio_limits(rates: Rates, sizes: Floats, scores: Floats, centre: float, sd: float) -> Floats:
    """The farthest ratios whose surprise, shared between true effect and count, is `scores`."""
    curve, upper_limit = rates.curve, rates.curve.link.upper_limit
    trials, usual = curve.sizes.sum(), curve.expected(rates.common).sum()
    whole = curve.pooled(rates.sets)
    common = rates.common[np.unique(rates.sets, return_index=True)[1]]
    typical, limits = float(np.median(scores)), []
    for angle in np.linspace(0, np.pi / 2, 17):
        pair = []
        for side in (0, 1):
            at = common + centre + (2 * side - 1) * typical * np.sin(angle) * sd
            events, variance = whole.expected(at).sum(), whole.information(at).sum()
            rate = min(events / trials / upper_limit, 1 - 1e-9)
            steadier = events * (1 - rate) / max(variance, 1e-300)
            tail = scipy.special.ndtr(-typical * np.cos(angle))
            ratio = events / usual
            pair.append(ratio * control_limits(sizes * ratio * steadier, rate, tail)[side])
        limits.append(pair)
    return np.array([np.min(limits, axis=0)[0], np.max(limits, axis=0)[1]])
