"""Plots of a risk model: its terms, its residuals, and the units' mixes of cases."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from adjformula.present.charts.axes import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    finish,
    is_narrow,
    literal,
    marker_size,
    name_points,
)
from adjformula.present.charts.fonts import supply_fonts
from adjformula.present.charts.naming import remember_points

# Single cases (x, y), groups of them (x, y, se), and curves (x, fitted, and perhaps smooth).
Scatter = tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]
_MOST_TICKS, _MOST_NAMED = 12, 8


def scatter(ax: Any, tables: Scatter) -> None:
    """Text in the groups' x names the levels of a category."""
    points, groups, curves = tables
    x = groups["x"]
    if len(points):
        faint = {"ms": min(marker_size(len(points)), 3), "alpha": 0.35, "mew": 0}
        ax.plot(points["x"], points["y"], "o", color=GREY, label="Cases", **faint)
    if x.dtype.kind != "f":
        x, step = np.arange(len(x)), -(-len(x) // _MOST_TICKS)
        slanted = {"rotation": 35, "ha": "right"} if len(x) > 3 else {}
        ax.set_xticks(x[::step], [literal(level, 14) for level in groups["x"][::step]], **slanted)
        ax.hlines(curves["fitted"], x - 0.3, x + 0.3, INK, label="Model")
    else:
        ax.plot(curves["x"], curves["fitted"], color=INK, lw=1.4, label="Model")
    if "smooth" in curves:
        ax.plot(curves["x"], curves["smooth"], "--", color=ORANGE, lw=1.6, label="Smooth")
    margin = 1.96 * groups["se"]
    ax.vlines(x, groups["y"] - margin, groups["y"] + margin, BLUE, lw=1, alpha=0.7)
    ax.plot(x, groups["y"], "o", color=BLUE, ms=3.5, label="Like cases, 95% interval")


def panels(ax: Any, tables: Mapping[str, Scatter], *, title: str, ylabel: str) -> Any:
    """One panel for each name, in the place of `ax`, which becomes the first."""
    place, figure = ax.get_subplotspec(), ax.figure
    if len(tables) == 1 or place is None:
        name, first = next(iter(tables.items()))
        scatter(ax, first)
        return finish(ax, title, name, ylabel)
    across = (1 if len(tables) < 3 else 2) if is_narrow(ax) else 2 if len(tables) in (2, 4) else 3
    down = -(-len(tables) // across)
    grid = place.subgridspec(down + 1, across, height_ratios=[0.01, *[1] * down])
    ax.set_subplotspec(grid[1, 0])
    header, handles = figure.add_subplot(grid[0, :]), dict[str, Any]()
    for position, (name, own) in enumerate(tables.items()):
        row, column = divmod(position, across)
        panel = figure.add_subplot(grid[1 + row, column]) if position else ax
        scatter(panel, own)
        panel.set_xlabel(literal(name, 30))
        panel.set_ylabel(literal(ylabel) * (column == 0), fontsize=10 if down == 1 else 8)
        panel.tick_params(labelsize=8)
        panel.spines[["top", "right"]].set_visible(False)
        handles |= {line.get_label(): line for line in panel.lines}
        supply_fonts(panel)
    for label, line in handles.items():
        header.plot([], [])[0].update_from(line)
        header.lines[-1].set_label(label)
    supply_fonts(finish(header, title, "", ""))
    header.set_axis_off()
    return ax


def case_mixes(
    ax: Any, table: pd.DataFrame, everyone: pd.Series, *, title: str, ylabel: str
) -> Any:
    """`table` has `middle` and `apart` for each unit and, for a number, `low`, `first`, `third` and
    `high`. `everyone` has the same of all cases."""
    ends = ["middle", "low", "high"] if "low" in table else ["middle"]
    table = table.iloc[np.argsort(table[ends].mean(axis=1).to_numpy(), kind="stable")]
    x, size = np.arange(1, len(table) + 1), marker_size(len(table))
    if "low" in table:
        span = everyone["first"], everyone["third"]
        ax.axhspan(*span, color=BLUE, alpha=0.12, lw=0, label="Middle half of all cases")
    else:
        ax.axhline(everyone["middle"], ls="--", color=INK, lw=0.9, label="All cases")
        ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.10g}%")
    apart = table["apart"].to_numpy(bool)
    styles = (~apart, GREY, "o", "Like the others"), (apart, ORANGE, "D", "Unlike the others")
    for chosen, colour, shape, label in (style for style in styles if style[0].any()):
        part, at = table[chosen], x[chosen]
        if "low" in table:
            ax.vlines(at, part["low"], part["high"], colour, lw=size / 8)
            ax.vlines(at, part["first"], part["third"], colour, lw=size / 2.5)
        ax.plot(at, part["middle"], shape, color=colour, ms=size, label=f"{label} ({len(at):,})")
    named = np.flatnonzero(apart)[:_MOST_NAMED]
    name_points(ax, table.index[named], x[named], table["middle"].to_numpy()[named])
    remember_points(ax, table.index, x, table["middle"])
    ax.set_xticks([])
    return finish(ax, title, "Units, in order of their cases", ylabel)
