"""Names of units in a plot: beside their points, in a stack, in the margin, or highlighted."""

from collections.abc import Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from adjformula.present.charts.axes import GREY, INK, NAME, is_narrow, literal

PURPLE = "#882255"
_LINE_IN_POINTS = 10
PAPER = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.8}
_points: WeakKeyDictionary[Any, pd.DataFrame] = WeakKeyDictionary()


def remember_points(ax: Any, labels: pd.Index, x: Any, y: Any) -> None:
    """Notes where each unit is drawn, so that `highlight` can find it."""
    _points[ax] = pd.DataFrame({"x": np.asarray(x, float), "y": np.asarray(y, float)}, labels)


def highlight(ax: Any, labels: pd.Index) -> pd.Index | None:
    """Rings and names these units. Returns those that are not drawn, or None if no unit is."""
    if (points := _points.get(ax)) is None:
        return None
    chosen = points[points.index.isin(labels)].dropna()
    ring = {"mfc": "none", "mec": PURPLE, "mew": 1.6, "markersize": 11, "zorder": 6}
    ax.plot(chosen["x"], chosen["y"], "o", **ring)
    to_axes = ax.transData + ax.transAxes.inverted()
    for label, x, y in chosen.itertuples():
        names = [t for t in ax.texts if t.get_gid() == NAME and tuple(t.xy) == (x, y)]
        names += [
            t for t in ax.get_yticklabels() if t.get_gid() == NAME and t.get_position()[1] == y
        ]
        if not names:
            side = -1 if to_axes.transform((x, y))[0] > 0.7 else 1
            place = {"textcoords": "offset points", "ha": "left" if side > 0 else "right"}
            names = [_name(ax, literal(label, 30), (x, y), (8 * side, 6), **place, bbox=PAPER)]
        for name in names:
            name.set(color=PURPLE, fontweight="bold", zorder=7)
    return labels[~labels.isin(chosen.index)]


def _name(ax: Any, text: str, point: Any, place: Any, **style: Any) -> Any:
    return ax.annotate(text, tuple(point), place, **{"fontsize": 8, "gid": NAME, **style})


def _leader(colour: str, side: float, **style: Any) -> dict[str, Any]:
    line = {"arrowstyle": "-", "color": colour, "lw": 0.5, "shrinkA": 1, "shrinkB": 2}
    return {**line, "relpos": (side, 0.5), **style}


def _line_height(ax: Any) -> float:
    """Returns the share of the Axes' height that a line of names takes, or a little more."""
    return _LINE_IN_POINTS / (72 * 0.85 * ax.figure.get_figheight() * ax.get_position().height)


def name_in_stack(ax: Any, points: pd.DataFrame, colour: str, *, left: bool, top: bool) -> None:
    """Lists units in a corner, each with a line to its point. The first rows matter most."""
    step = _line_height(ax)
    shown = points.iloc[: max(int(0.36 / step), 1)]
    heights = (ax.transData + ax.transAxes.inverted()).transform(shown[["x", "y"]])[:, 1]
    shown = shown.iloc[np.argsort(-heights if top else heights, kind="stable")]
    across, start = 0.24 if left else 0.76, 1 - step / 2 if top else step * 0.7
    style = {"ha": "left" if left else "right", "va": "center", "color": colour, "bbox": PAPER}
    places = [(across, start + line * (-step if top else step)) for line in range(len(shown) + 1)]
    for (label, *point), place in zip(shown[["x", "y"]].itertuples(), places, strict=False):
        leader = _leader(colour, 1 - left, alpha=0.55)
        text = literal(label, 24 if is_narrow(ax) else 40)
        _name(ax, text, point, place, textcoords="axes fraction", arrowprops=leader, **style)
    if more := len(points) - len(shown):
        ax.text(*places[-1], f"and {more:,} more", transform=ax.transAxes, fontsize=8, **style)


def name_in_margin(
    ax: Any, texts: Sequence[str], points: Iterable[tuple[float, float]], colours: Iterable[str]
) -> None:
    """Names the ends of curves in the right margin, each as near its own height as can be."""
    ends = np.array(list(points), float).reshape(-1, 2)
    heights = (ax.transData + ax.transAxes.inverted()).transform(ends)[:, 1]
    order, step = np.argsort(heights, kind="stable"), min(_line_height(ax), 1 / max(len(ends), 1))
    room = step * np.arange(len(ends))
    upwards = np.maximum.accumulate(np.maximum(heights[order], step / 2) - room)
    heights[order] = np.minimum(upwards, 1 - step * (len(ends) - 0.5)) + room
    for text, end, height, colour in zip(texts, ends, heights, colours, strict=True):
        style = {"textcoords": "axes fraction", "va": "center", "annotation_clip": False}
        leader = _leader(colour, 0, ls=(0, (1, 2)), lw=0.7)
        ink = INK if colour == GREY else colour
        _name(ax, text, end, (1.05, height), arrowprops=leader, color=ink, **style)
