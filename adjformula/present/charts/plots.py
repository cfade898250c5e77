"""The plots. Each draws plain tables on the Axes that it is given, and returns the Axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.numerics.arrays import Floats
from adjformula.present.charts import layouts
from adjformula.present.charts.axes import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    by_flag,
    finish,
    log_scale,
    marker_size,
    name_points,
)
from adjformula.present.charts.naming import remember_points

_MOST_NAMED = 5
_MOST_POINTS = 5_000


def _dots(
    ax: Any, x: Any, y: Any, total: int, colour: str = BLUE, shape: str = "o", **kw: Any
) -> None:
    style = {"markersize": marker_size(total), "markeredgewidth": 0, **kw}
    ax.plot(x, y, shape, color=colour, **style)


def _name_extremes(ax: Any, x: pd.Series, y: pd.Series, distance: Any) -> None:
    distance = np.nan_to_num(np.asarray(distance, float))
    chosen = [i for i in np.argsort(-distance)[:_MOST_NAMED] if distance[i] > 0]
    name_points(ax, x.index[chosen], x.iloc[chosen], y.iloc[chosen])
    remember_points(ax, x.index, x, y)


def intervals(
    ax: Any,
    table: pd.DataFrame,
    *,
    title: str,
    ylabel: str,
    legend: Mapping[str, str],
    reference: tuple[float, str] | None = None,
    ranks: bool = False,
    log: bool = False,
    bars: tuple[str, str] | None = None,
    forest: bool = False,
) -> Any:
    """From the columns value, lower, upper and flag, best first; set by set if it has `set`.

    `bars` says what those intervals are, and what the thin ones from outer_lower to outer_upper.
    Few units with long names get a `forest` plot unasked, which also prints the column `text`.
    Where not all flagged units can be named, the column `weight` says which matter most.
    """
    forest = forest or layouts.suits_a_forest(ax, table.index)
    position, axis = np.arange(1, len(table) + 1), "x" if forest else "y"
    _bars(ax, table, legend, bars, forest)
    if reference:
        line = ax.axvline if forest else ax.axhline
        line(reference[0], color=INK, lw=0.9, ls="--", label=reference[1])
    sets = table["set"].to_numpy() if "set" in table else np.ones(len(table), int)
    if ranks:
        last = np.bincount(sets).max()
        getattr(ax, f"{axis}axis").get_major_locator().set_params(integer=True)
        ax.set(**{f"{axis}lim": (0.5 - last * 0.02, last * 1.02 + 0.5)[:: 1 if forest else -1]})
    elif bars:
        ax.set(**{f"{axis}lim": _view(table, reference[0] if reference else np.nan, log)})
    if log:
        log_scale(ax, axis)
    ax.autoscale_view()
    if is_split := len(np.unique(sets)) > 1:
        layouts.mark_sets(ax, sets, forest)
    order = "Units, best first" + " within each set" * is_split
    remember_points(ax, table.index, *(position, table["value"])[:: -1 if forest else 1])
    if forest:
        return finish(ax, title, ylabel, order, margin=layouts.one_to_a_line(ax, table))
    is_plain = layouts.side_by_side(ax, table, ranks) or is_split
    return finish(ax, title, order + " (rank)" * (not is_plain), ylabel)


def _bars(
    ax: Any,
    table: pd.DataFrame,
    legend: Mapping[str, str],
    names: tuple[str, str] | None,
    forest: bool,
) -> None:
    total, position = len(table), np.arange(1, len(table) + 1)
    lines, turn = (ax.hlines, -1) if forest else (ax.vlines, 1)
    width = 1.6 if total <= 100 else 0.7
    if names:
        width = 4 if forest else float(np.clip(24 * ax.figure.get_figwidth() / total, 0.7, 4))
    alpha = 0.8 if total <= 300 else 0.3 if total <= 2000 else 0.12
    for chosen, colour, shape, label in by_flag(table["flag"], legend):
        part, at = table[chosen], position[chosen]
        if names:
            faint = {"lw": min(0.8, width / 2), "alpha": alpha if total <= 100 else alpha / 2}
            lines(at, part["outer_lower"], part["outer_upper"], colour, **faint)
        lines(at, part["lower"], part["upper"], colour, lw=width, alpha=alpha * (1 - width / 12))
        dot = INK if (total > 300 or names) and colour == GREY else colour
        crowd = total if colour == GREY else min(total, 1000)
        size = {"markersize": 8} if names and total <= 40 and colour != GREY else {}
        x, y = (at, part["value"])[::turn]
        _dots(ax, x, y, crowd, dot, shape, label=label, zorder=3, **size)
    for name, thickness in zip(names or (), (4, 0.8), strict=False):
        lines([], [], [], GREY, lw=thickness, label=name)


def _view(table: pd.DataFrame, reference: float, log: bool) -> tuple[float, float]:
    """Returns limits that hold the thick bars. The thin bar of a tiny unit may run out of them."""

    def span(*columns: str) -> Floats:
        values = np.append(table[list(columns)].to_numpy(float), reference)
        values = np.log(values[values > 0]) if log else values
        values = values[np.isfinite(values)]
        return np.array([values.min(), values.max()]) if len(values) else np.zeros(2)

    inner, outer = span("value", "lower", "upper"), span("outer_lower", "outer_upper")
    reach = np.diff(inner)[0] or max(abs(inner[0]), 1.0)
    low = np.clip(outer[0], inner[0] - 0.35 * reach, inner[0]) - 0.04 * reach
    high = np.clip(outer[1], inner[1], inner[1] + 0.35 * reach) + 0.04 * reach
    low, high = np.exp(np.clip([low, high], -230, 230)) if log else (low, high)
    return low, high


def funnel(
    ax: Any,
    table: pd.DataFrame,
    limits: Mapping[str, pd.DataFrame],
    *,
    centre: float,
    xlabel: str,
    ylabel: str,
    legend: Mapping[str, str],
    title: str = "Funnel plot",
    bands: Mapping[str, pd.DataFrame] | None = None,
    log: bool = False,
    note: str = "",
) -> Any:
    """From the columns size, value and flag. Each of `limits`, drawn as lines, and of the wider
    `bands` has size, lower and upper."""
    for (name, curve), style in zip(limits.items(), ("--", "-"), strict=True):
        ax.plot(curve["size"], curve["lower"], style, color=INK, lw=0.9, label=f"{name} limits")
        ax.plot(curve["size"], curve["upper"], style, color=INK, lw=0.9)
    ax.axhline(centre, color=GREY, lw=0.8)
    for chosen, colour, shape, label in by_flag(table["flag"], legend):
        part = table[chosen]
        crowd = len(table) if colour == GREY else min(len(table), 1000)
        _dots(ax, part["size"], part["value"], crowd, colour, shape, label=label)
    for (name, curve), shade in zip((bands or {}).items(), ("#cfe3f0", "#eaf2f8"), strict=False):
        edges = curve["size"], curve["lower"].fillna(0), curve["upper"]
        depth = -len(ax.collections)
        ax.fill_between(*edges, color=shade, lw=0, zorder=depth, label=f"Widened {name} limits")
    if table["size"].max() > 30 * table["size"].median():
        log_scale(ax, "x")
    middle = np.searchsorted(curve["size"], table["size"].median()).clip(max=len(curve) - 1)
    ends = [table["value"].min(), table["value"].max(), *curve[["lower", "upper"]].iloc[middle]]
    low, high = np.nanmin(ends), np.nanmax(ends)
    if log:
        low, high = np.log(np.clip([low, high], 1e-100, 1e100))
        ax.set_ylim(np.exp([low - 0.12 * (high - low) - 1e-4, high + 0.12 * (high - low)]))
        log_scale(ax, "y")
    elif high > low:
        ax.set_ylim(low - 0.12 * (high - low), high + 0.12 * (high - low))
    distance = (table["value"] - centre).abs() * table["flag"].isin(["better", "worse"])
    _name_extremes(ax, table["size"], table["value"], distance)
    return finish(ax, title, xlabel, ylabel, note)


def rank_changes(ax: Any, raw: pd.Series, adjusted: pd.Series, scope: str = "") -> Any:
    ranked = adjusted.notna().to_numpy()
    raw, adjusted = raw[ranked].astype(float), adjusted[ranked].astype(float)
    ax.plot([1, len(raw)], [1, len(raw)], "--", color=GREY, lw=0.9, label="No change")
    _dots(ax, raw, adjusted, len(raw))
    ax.locator_params(integer=True)
    _name_extremes(ax, raw, adjusted, (raw - adjusted).abs())
    title = f"What adjustment does to the ranks{scope}"
    return finish(ax, title, "Raw rank (1 is best)", "Adjusted rank")


def _thinned(order: np.ndarray) -> np.ndarray:
    """Evenly spaced positions, and all of the two ends."""
    if len(order) <= _MOST_POINTS:
        return order
    middle = order[np.linspace(200, len(order) - 201, _MOST_POINTS - 400).astype(int)]
    return np.concatenate([order[:200], middle, order[-200:]])


def leverage(ax: Any, hat: pd.Series, residuals: pd.Series, ylabel: str) -> Any:
    by_residual, by_hat = np.argsort(residuals.to_numpy()), np.argsort(hat.to_numpy())
    shown = np.union1d(_thinned(by_residual), by_hat[-200:])
    title = "Residuals against leverage"
    if len(shown) < len(hat):
        title += f" ({len(shown):,} of {len(hat):,}, with all extremes)"
    hat, residuals = hat.iloc[shown], residuals.iloc[shown]
    ax.axhline(0, color=GREY, lw=0.8)
    _dots(ax, hat, residuals, len(hat), alpha=0.7)
    _name_extremes(ax, hat, residuals, residuals**2 * hat / np.maximum(1 - hat, 1e-6))
    return finish(ax, title, "Leverage", ylabel)


def normal_quantiles(ax: Any, residuals: Any, ylabel: str) -> Any:
    ordered = np.sort(np.asarray(residuals)[np.isfinite(residuals)])
    shown = _thinned(np.arange(len(ordered)))
    normal = scipy.special.ndtri((shown + 0.5) / len(ordered))
    _dots(ax, normal, ordered[shown], len(shown))
    if len(ordered):
        low, high = np.quantile(ordered, [0.25, 0.75])
        line = (low + high) / 2 + normal[[0, -1]] * (high - low) / (2 * scipy.special.ndtri(0.75))
        ax.plot(normal[[0, -1]], line, "--", color=INK, lw=0.9, label="Normal, same quartiles")
    return finish(ax, "Normal quantile plot", "Normal quantile", ylabel)


def ranking_errors(ax: Any, x: pd.Series, errors: pd.DataFrame) -> Any:
    """The first column is drawn as points, and the others, its approximations, as lines."""
    order = np.argsort(x.to_numpy())
    first, *others = errors.columns
    _dots(ax, x, errors[first], len(x), label=first)
    for name, style, colour in zip(others, ("-", "--"), (INK, ORANGE), strict=False):
        ax.plot(x.iloc[order], errors[name].iloc[order], style, color=colour, lw=1.2, label=name)
    ax.set_ylim(bottom=0)
    remember_points(ax, x.index, x, errors[first])
    return finish(
        ax, "Ranking errors in the best case", str(x.name), "Root mean squared error, in ranks"
    )


def frontier(
    ax: Any, x: pd.Series, y: pd.Series, curve: tuple[Any, Any], on_it: Any, name: str
) -> Any:
    ax.plot(*curve, color=INK, lw=1.1, label=name, zorder=2.5)
    _dots(ax, x[~on_it], y[~on_it], len(x), GREY)
    if on_it.any():
        label = f"On it ({on_it.sum():,})"
        _dots(ax, x[on_it], y[on_it], min(len(x), 300), BLUE, "D", label=label)
    remember_points(ax, y.index, x, y)
    return finish(ax, f"{y.name} and the {name[0].lower()}{name[1:]}", str(x.name), str(y.name))
