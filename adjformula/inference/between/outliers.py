"""Which units lie outside the ordinary variation between units."""

import numpy as np
import pandas as pd
import scipy

from adjformula.common.arguments import check_choice, check_fraction
from adjformula.common.labels import interval_flags
from adjformula.errors import DataError
from adjformula.inference.between.departures import departures, design_effects
from adjformula.inference.between.empirical_null import empirical_null
from adjformula.inference.comparisons import Comparisons
from adjformula.inference.events.count_limits import control_limits
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Call, Option

METHODS = "robust", "shmi"


def outliers(
    tables: Comparisons, alpha: float = 0.05, simultaneous: bool = False, method: str = "robust"
) -> pd.DataFrame:
    alpha = check_fraction("alpha", alpha)
    _check_method(tables, method)
    if method == "shmi":
        logs, weights, between = _shmi(tables)
        z = logs / np.sqrt(1 / weights + between)
    else:
        units = departures(tables.model)
        null = empirical_null(units)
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


def widened_limits(tables: Comparisons, x: Floats, alpha: float, method: str = "robust") -> Floats:
    """Lower and upper limits for a funnel, for a unit whose errors are typical of its size.

    With rates, `x` holds expected counts and the limits are for observed over expected; they are
    NaN where no count is so extreme. Otherwise `x` holds standard errors, and the limits are for
    an estimate less its average.
    """
    x, model = np.asarray(x, float), tables.model
    critical = -scipy.special.ndtri(check_fraction("alpha", alpha) / 2)
    sides = np.array([[-1], [1]])
    _check_method(tables, method)
    if method == "shmi":
        _, weights, between = _shmi(tables)
        variances = _at_sizes(x, model.rates, model.rates.expected / weights) / x
        return np.exp(sides * critical * np.sqrt(variances + between))
    null = empirical_null(departures(model))
    centre = float(null.centres[np.argmax(null.precision)])
    if not model.has_rates:
        return centre + sides * null.raw_critical(x**2, critical) * np.sqrt(x**2 + null.between)
    rates = model.rates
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
            " is for counts and events. For a measured outcome use ",
            Option("method", "robust"),
            ".",
        )


def _shmi(tables: Comparisons) -> tuple[Floats, Floats, float]:
    """The NHS's convention: log ratios, their weights, and the variance between units."""
    rates = tables.model.rates
    expected = np.maximum(rates.expected, 1e-300)
    # The convention has no answer for a count of 0, which would be infinitely unusual.
    observed = np.where(rates.observed > 0, rates.observed, np.minimum(0.5, expected))
    logs, weights = np.log(observed / expected), expected
    if tables.model.has_design_effects:
        weights = expected / design_effects(rates)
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
