"""Drawings of the steps from a raw figure to an adjusted one."""

from typing import Any

import numpy as np
import pandas as pd

from adjformula.present.charts.axes import BLUE, GREY, INK, NAME, ORANGE, finish, literal
from adjformula.present.charts.naming import remember_points
from adjformula.present.numbers import scaled

# Okabe and Ito's colours, which need no colour vision. Grey is for all the remaining terms.
_COLOURS = (BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", ORANGE)
_MOST_STEPS = 12


def _largest(steps: pd.DataFrame, most: int) -> pd.DataFrame:
    """The terms that move the units most, in their order, and the sum of the others."""
    if steps.shape[1] <= most + 1:
        return steps
    is_large = steps.abs().mean().rank(ascending=False, method="first").to_numpy() <= most
    rest = steps.loc[:, ~is_large].sum(axis=1).rename(f"{(~is_large).sum()} other terms")
    return pd.concat([steps.loc[:, is_large], rest], axis=1)


def waterfall(
    ax: Any, start: pd.Series, steps: pd.DataFrame, end: pd.Series, *, title: str, xlabel: str
) -> Any:
    """Draw one unit's way, from the only row of each argument, and return the Axes."""
    row = _largest(steps, _MOST_STEPS).iloc[0]
    values, first, last = row.to_numpy(), start.iloc[0], end.iloc[0]
    levels, places = first + np.append(0, np.cumsum(values)), np.arange(len(values) + 2)
    ax.barh(places[1:-1], values, 0.6, levels[:-1], color=GREY)
    ax.vlines(levels, places[:-1], places[1:], color=INK, linewidth=0.7)
    ax.plot([first], [0], "o", color=INK, markerfacecolor="white")
    ax.plot([last], places[-1:], "o", color=INK)
    texts = scaled([first, *values, last], np.abs(values).max(initial=0) or abs(first))
    texts[1:-1] = [text if text.startswith("-") else f"+{text}" for text in texts[1:-1]]
    rights = [first, *np.maximum(levels[:-1], levels[1:]), last]
    for text, right, place in zip(texts, rights, places, strict=True):
        ax.annotate(
            text, (right, place), xytext=(6, 0), textcoords="offset points", va="center", size=8.5
        )
    ax.set_yticks(places, [literal(name, 34) for name in (start.name, *row.index, end.name)])
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set_ylim(places[-1] + 0.6, -0.6)
    return finish(ax, title, xlabel, "")


def stacked(ax: Any, steps: pd.DataFrame, *, title: str, xlabel: str) -> Any:
    """Draw each unit's steps as bars to either side of zero, and return the Axes."""
    steps, places = _largest(steps, len(_COLOURS) - 1), np.arange(len(steps))
    colours = [*_COLOURS[: steps.shape[1]]]
    if steps.shape[1] == len(_COLOURS):
        colours[-1] = GREY
    up, down = np.zeros((2, len(steps)))
    for (name, column), colour in zip(steps.items(), colours, strict=True):
        values = column.to_numpy()
        label = literal(name, 24)
        label = " " * label.startswith("_") + label  # a legend skips those with an underscore
        ax.barh(places, values, 0.7, np.where(values > 0, up, down), color=colour, label=label)
        up, down = up + np.maximum(values, 0), down + np.minimum(values, 0)
    ax.plot(up + down, places, "D", color=INK, markersize=4, label="In all")
    ax.axvline(0, color=INK, linewidth=0.7)
    ax.set_yticks(places, [literal(label, 28) for label in steps.index], size=8.5, gid=NAME)
    remember_points(ax, steps.index, up + down, places)
    ax.use_sticky_edges = False
    ax.set_ylim(len(steps) - 0.4, -0.6)
    return finish(ax, title, xlabel, "Units")
