"""Plots of risks: calibration, and survival over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.present.charts.axes import (
    BLUE,
    FLAG_STYLES,
    GREY,
    INK,
    by_flag,
    finish,
    is_narrow,
    literal,
)
from adjformula.present.charts.naming import PURPLE, name_in_margin, remember_points

_MOST_NAMED = 20
_DASHES = {"^": "-", "v": "-.", "o": "-"}


def _as_percent(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(lambda share, _: f"{100 * share:.10g}%")


def calibration(ax: Any, table: pd.DataFrame, *, title: str, bars: bool) -> Any:
    """From the columns cases, observed and expected. `bars` adds Jeffreys' 95% intervals."""
    cases, events = table["cases"].to_numpy(float), table["observed"].to_numpy(float)
    predicted, observed = table["expected"].to_numpy(float) / cases, events / cases
    if bars:
        limits = scipy.special.betaincinv(events + 0.5, cases - events + 0.5, [[0.025], [0.975]])
        lower, upper = np.minimum(limits[0], observed), np.maximum(limits[1], observed)
        ax.vlines(predicted, lower, upper, BLUE, lw=1.2, alpha=0.7, label="95% interval")
    ax.plot(predicted, observed, "o", color=BLUE, label="Cases of like risk")
    ends = [0, 1.08 * predicted.max()]
    ax.plot(ends, ends, "--", color=GREY, lw=0.9, label="As predicted")
    ax.set_xlim(ends)
    _as_percent(ax.xaxis, ax.yaxis)
    return finish(ax, title, "Predicted risk", "Observed share with the event")


def survival(
    ax: Any,
    curves: pd.DataFrame,
    average: pd.Series,
    flags: pd.Series,
    *,
    title: str,
    xlabel: str,
    legend: Mapping[str, str],
    stressed: Any = (),
) -> Any:
    """`curves` has a row for each time, and a column for each of `flags`, most notable first.
    The columns at the positions in `stressed` are drawn again, to stand out.
    """
    steps = {"drawstyle": "steps-post"}
    for chosen, colour, shape, label in by_flag(flags, legend):
        faint = {"lw": 0.8, "alpha": 0.6} if colour == GREY else {"lw": 1.4}
        values = curves.to_numpy()[:, chosen]
        lines = ax.plot(curves.index, values, _DASHES[shape], color=colour, **steps, **faint)
        lines[0].set_label(label)
    for column in stressed:
        ax.plot(curves.index, curves.iloc[:, column], color=PURPLE, lw=1.8, **steps)
    ax.plot(average.index, average, "--", color=INK, lw=1.6, label="Average", **steps)
    ax.set_ylim(0, 1.02)
    ax.set_xlim(min(0, curves.index.min()), None)
    ends = _ends(curves, flags.index)
    remember_points(ax, flags.index, ends["x"], ends["y"])
    named = ends.assign(flag=flags.to_numpy()).dropna()
    if len(named) > _MOST_NAMED:
        is_flagged = named["flag"].isin(["better", "worse"])
        named = named[is_flagged].iloc[:_MOST_NAMED] if is_flagged.any() else named.iloc[:5]
    colours = [FLAG_STYLES.get(flag, (GREY,))[0] for flag in named["flag"]]
    names = [literal(label, 22 if is_narrow(ax) else 30) for label in named.index]
    ax.scatter(named["x"], named["y"], 9, colours, zorder=3)
    name_in_margin(ax, names, zip(named["x"], named["y"], strict=True), colours)
    _as_percent(ax.yaxis)
    margin = max(map(len, names), default=0)
    return finish(ax, title, xlabel, "Share without the event", margin=margin)


def _ends(curves: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    """Returns the last point of each curve; NaN for one that has none."""
    values = curves.to_numpy(float)
    last = len(values) - 1 - np.isfinite(values)[::-1].argmax(axis=0)
    return pd.DataFrame({"x": curves.index[last], "y": values[last, range(len(labels))]}, labels)
