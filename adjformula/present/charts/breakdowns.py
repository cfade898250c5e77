"""A bar for each flagged unit, as long as it would take to undo its flag."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from adjformula.present.charts.axes import INK, NAME, by_flag, finish, is_narrow, literal
from adjformula.present.charts.naming import remember_points

# Keeps the dashed line from running through a figure.
_BACKING = {"facecolor": "white", "linewidth": 0, "pad": 0.5}


def breakdowns(
    ax: Any,
    table: pd.DataFrame,
    threshold: float,
    *,
    title: str,
    legend: Mapping[str, str],
    if_empty: str,
) -> Any:
    """Draws the columns breakdown and flag, from the top down, and returns the Axes."""
    rows, lengths = np.arange(len(table)), table["breakdown"].to_numpy(float)
    for chosen, colour, shape, label in by_flag(table["flag"], legend):
        ax.hlines(rows[chosen], 0, lengths[chosen], colour, lw=2.2)
        ax.plot(lengths[chosen], rows[chosen], shape, color=colour, markersize=7, label=label)
    for row, length in zip(rows, lengths, strict=True):
        place = {"xytext": (7, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(f"{length:,.2f}", (length, row), fontsize=8, bbox=_BACKING, **place)
    if len(table):
        ax.axvline(threshold, color=INK, lw=0.9, ls="--", label=f"{threshold:g} times as much")
    else:
        ax.text(0.5, 0.5, if_empty, transform=ax.transAxes, ha="center", va="center", wrap=True)
    names = [literal(label, 14 if is_narrow(ax) else 30) for label in table.index]
    ax.set_yticks(rows, names, fontsize=9 if len(table) <= 16 else 8, gid=NAME)
    ax.set_xlim(0, 1.15 * max(lengths.max(initial=0), threshold, 0.1))
    ax.set_ylim(max(len(table), 1) - 0.4, -0.6)
    remember_points(ax, table.index, lengths, rows)
    return finish(ax, title, "Unmeasured case mix, as a multiple of the measured", "Flagged units")
