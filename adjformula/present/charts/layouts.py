"""The two ways to lay out units' intervals: side by side, or one to a line as in a forest plot."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from adjformula.present.charts.axes import (
    FLAG_STYLES,
    INK,
    NAME,
    is_narrow,
    literal,
    make_room,
)
from adjformula.present.charts.naming import PAPER, name_in_stack

_MOST_IN_A_FOREST, _LONGEST_AT_A_BAR = 30, 6


def names_fit_upright(ax: Any, labels: pd.Index) -> bool:
    room = 35 if is_narrow(ax) else 70
    return len(labels) <= room and len(labels) * max(len(literal(x)) for x in labels) <= room


def suits_a_forest(ax: Any, labels: pd.Index) -> bool:
    """Tells whether the units are few, and their names too long to stand side by side."""
    if not 0 < len(labels) <= _MOST_IN_A_FOREST or names_fit_upright(ax, labels):
        return False
    return max(len(literal(label)) for label in labels) > 4


def side_by_side(ax: Any, table: pd.DataFrame, is_crowded: bool) -> bool:
    """Names all units on the axis if there is room, and returns whether there was. The flagged
    are also named in the plot, unless long bars leave it too crowded for that.
    """
    total, position = len(table), np.arange(1, len(table) + 1)
    ax.set_xlim(0.5 - 0.015 * total, 0.5 + 1.015 * total)
    named, upright = total <= (25 if is_narrow(ax) else 66), names_fit_upright(ax, table.index)
    if named:
        names = [literal(label, 18) for label in table.index]
        size = 9 if total <= 30 else 7
        ax.set_xticks(position, names, rotation=0 if upright else 90, fontsize=size)
        _embolden(ax.get_xticklabels(), table["flag"])
    if is_crowded:
        return named
    points = table.assign(x=position, y=table["value"])
    if not named or (not upright and max(map(len, names)) > _LONGEST_AT_A_BAR):
        _stack_flagged(ax, points)
    elif not upright:
        _name_at_bars(ax, points[points["flag"].isin(["better", "worse"])])
    return named


def _name_at_bars(ax: Any, table: pd.DataFrame) -> None:
    """Each name stands at the end of its bar that is further from the edge of the plot."""
    to_axes = ax.transData + ax.transAxes.inverted()
    ends = table[["outer_lower", "outer_upper"] if "outer_lower" in table else ["lower", "upper"]]
    for (label, row), bar in zip(table.iterrows(), ends.to_numpy(float), strict=True):
        low, high = np.sort(to_axes.transform([(row["x"], end) for end in bar])[:, 1])
        is_above = high < 0.9 and (high + low > 1 or low < 0.1)
        ax.annotate(
            literal(label),
            (row["x"], row["y"]),
            (row["x"], min(high, 0.9) + 0.01 if is_above else max(low, 0.1) - 0.01),
            textcoords=("data", "axes fraction"),
            **{"ha": "center", "va": "bottom" if is_above else "top", "rotation": 90},
            **{"color": FLAG_STYLES[row["flag"]][0], "fontsize": 7.5, "gid": NAME},
        )


def _stack_flagged(ax: Any, table: pd.DataFrame) -> None:
    """The ranking runs from one corner to the opposite one, and leaves the edges between free."""
    first, last = ax.transData.transform(table[["x", "y"]].iloc[[0, -1]])[:, 1]
    for flag, is_left in (("better", True), ("worse", False)):
        chosen = table[table["flag"] == flag].iloc[:: 1 if is_left else -1]
        if "weight" in table:
            chosen = chosen.sort_values("weight", ascending=False, kind="stable")
        if len(chosen):
            top = is_left == (first >= last)
            name_in_stack(ax, chosen, FLAG_STYLES[flag][0], left=is_left, top=top)


def one_to_a_line(ax: Any, table: pd.DataFrame) -> int:
    """Names every unit, and prints its `text`, if any. Returns the letters of the longest."""
    total, position = len(table), np.arange(1, len(table) + 1)
    ax.set_ylim(total + 0.6, 0.2)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="#ececec", lw=0.6)
    ax.set_axisbelow(True)
    if is_narrow(ax):  # where a margin of names would leave no room, each stands above its bar
        make_room(ax, 2.1 + 0.33 * total)
        ax.set_yticks(position, [""] * total)
        place = {"textcoords": ("axes fraction", "data"), "fontsize": 8, "gid": NAME, "bbox": PAPER}
        names = [
            ax.annotate(literal(label, 48), (value, y), (0.01, y - 0.25), **place)
            for label, value, y in zip(table.index, table["value"], position, strict=True)
        ]
        _embolden(names, table["flag"])
        return 0
    texts = [textwrap.fill(literal(label, 64), 34) for label in table.index]
    make_room(ax, 1.9 + (0.33 if any("\n" in text for text in texts) else 0.23) * total)
    ax.set_yticks(position, texts, fontsize=9, gid=NAME)
    _embolden(ax.get_yticklabels(), table["flag"])
    figures = list(table.get("text", ()))
    for text, y in zip(figures, position, strict=False):
        ax.text(1.02, y, text, transform=ax.get_yaxis_transform(), va="center", fontsize=8.5)
    return max(map(len, figures), default=0)


def _embolden(names: Any, flags: pd.Series) -> None:
    for name, flag in zip(names, flags, strict=True):
        if flag in ("better", "worse"):
            name.set(color=FLAG_STYLES[flag][0], fontweight="bold")


def mark_sets(ax: Any, sets: np.ndarray, forest: bool) -> None:
    numbers, starts, sizes = np.unique(sets, return_index=True, return_counts=True)
    place = ax.get_yaxis_transform() if forest else ax.get_xaxis_transform()
    lines = ax.hlines if forest else ax.vlines
    lines(starts[1:] + 0.5, 0, 1, INK, lw=0.8 if len(starts) < 30 else 0.2, transform=place)
    style = {"transform": place, "va": "top", "fontsize": 8}
    for number, start, size in zip(numbers, starts, sizes, strict=True):
        if forest:
            ax.text(1, start + 0.55, f"Set {number}", ha="right", **style)
        elif size > 0.08 * len(sets):
            ax.text(start + (size + 1) / 2, 1, f"Set {number}", ha="center", **style)
