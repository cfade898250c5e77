"""Plots of risks: calibration, and survival over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.present.charts.axes import BLUE, GREY, INK, by_flag, finish, name_points

_MOST_NAMED = 12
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
    legend: Mapping[str, str],
) -> Any:
    """`curves` has a row for each time, and a column for each of `flags`."""
    steps = {"drawstyle": "steps-post"}
    for chosen, colour, shape, label in by_flag(flags, legend):
        faint = {"lw": 0.8, "alpha": 0.6} if colour == GREY else {"lw": 1.4}
        values = curves.to_numpy()[:, chosen]
        lines = ax.plot(curves.index, values, _DASHES[shape], color=colour, **steps, **faint)
        lines[0].set_label(label)
    ax.plot(average.index, average, "--", color=INK, lw=1.6, label="Average", **steps)
    ax.set_ylim(0, 1.02)
    is_flagged = flags.isin(["better", "worse"]).to_numpy()
    named = [
        *np.flatnonzero(is_flagged),
        *np.flatnonzero(~is_flagged & (len(flags) <= _MOST_NAMED)),
    ]
    ends = {j: curves.iloc[:, j].dropna() for j in named[:_MOST_NAMED]}
    ends = {j: curve for j, curve in ends.items() if len(curve)}
    times, values = [c.index[-1] for c in ends.values()], [c.iloc[-1] for c in ends.values()]
    name_points(ax, flags.index[list(ends)], times, values)
    _as_percent(ax.yaxis)
    return finish(ax, title, "Time", "Share without the event")
