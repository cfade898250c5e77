"""What all plots share: a palette that works without colour vision, and text that stays text."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from adjformula.common.wording import label_text, visible
from adjformula.errors import import_optional
from adjformula.present.formats.text import display_width, shorten
from adjformula.present.words import Words

BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#8c8c8c", "#222222"
# Each flag has a shape as well as a colour.
FLAG_STYLES = {"unclear": (GREY, "o"), "better": (BLUE, "^"), "worse": (ORANGE, "v")}
# The ids of a figure that was made here, of a text that names a unit, and of a note below a plot.
OWN, NAME, _NOTE = "adjformula", "name", "note"
_INCHES_A_LETTER = 0.06


def new_axes() -> Any:
    pyplot = import_optional("matplotlib.pyplot", "Plotting")
    return pyplot.subplots(figsize=(8, 4.8), layout="constrained", gid=OWN)[1]


def make_room(ax: Any, inches: float) -> None:
    """Sets the figure's height, unless the figure is the user's."""
    if ax.figure.get_gid() == OWN:
        ax.figure.set_figheight(inches)


def by_flag(flags: Any, legend: Mapping[str, str]) -> Iterator[tuple[Any, str, str, str | None]]:
    """For each flag in use: who has it, its colour, shape and label. An empty flag has no label."""
    for flag, (colour, shape) in {"": FLAG_STYLES["unclear"], **FLAG_STYLES}.items():
        if (chosen := (flags == flag).to_numpy(bool)).any():
            yield chosen, colour, shape, f"{legend[flag]} ({chosen.sum():,})" if flag else None


def log_scale(ax: Any, axis: str) -> None:
    """With plain numbers at the ticks. Call it once the data are drawn."""
    from matplotlib import ticker

    ax.set(**{f"{axis}scale": "log"})
    low, high = getattr(ax, f"get_{axis}lim")()
    steps = (1,) if high > 2000 * low else (1, 3) if high > 200 * low else (1, 2, 5)
    ticks = getattr(ax, f"{axis}axis")
    few: Any = 3 if axis == "x" and is_narrow(ax) else "auto"  # a logarithm crowds large numbers
    even = ticker.MaxNLocator(few, steps=[1, 2, 2.5, 5, 10])
    ticks.set_major_locator(ticker.LogLocator(subs=steps) if high > 8 * low else even)
    ticks.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ticks.set_minor_locator(ticker.NullLocator())


def literal(value: Any, width: int = 60) -> str:
    """matplotlib would read text between dollar signs as mathematics."""
    return shorten(visible(label_text(value)), width).replace("$", r"\$")


def marker_size(points: int) -> float:
    return 6 if points <= 40 else 4.5 if points <= 300 else 2.5 if points <= 2000 else 1.5


def is_narrow(ax: Any) -> bool:
    return bool(ax.figure.get_figwidth() * ax.get_position().width < 4.5)


def finish(ax: Any, title: str, xlabel: str, ylabel: str, note: str = "", margin: int = 0) -> Any:
    """Returns the Axes with its texts and legend. `margin` letters stand to its right."""
    from matplotlib.ticker import FixedLocator

    if isinstance(ax.yaxis.get_major_locator(), FixedLocator):  # names, which take room too
        lines = (line for tick in ax.get_yticklabels() for line in tick.get_text().splitlines())
        margin += max(map(display_width, lines), default=0)
    inches = ax.figure.get_figwidth() * ax.get_position().width - _INCHES_A_LETTER * margin
    narrow, entries = inches < 4.5, ax.get_legend_handles_labels()[1]
    across = _legend_columns(entries, inches * 19)
    room = 6 + 13 * -(-len(entries) // across)
    size = 10 if narrow else 12
    ax.set_title(literal(title, 160), loc="left", fontsize=size, wrap=True, pad=room)
    ax.set_xlabel(literal(xlabel, 160), wrap=True)
    ax.set_ylabel(textwrap.fill(literal(ylabel, 100), 46))
    ax.spines[["top", "right"]].set_visible(False)
    if note:
        place = {"xycoords": ("axes fraction", ax.xaxis.label), "textcoords": "offset points"}
        ax.annotate(_as_note(ax, note), (0, 0), (0, -5), va="top", fontsize=8, gid=_NOTE, **place)
    if entries:  # above the data, where it can hide no interval
        legend = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=across,
            fontsize=8 if narrow else 8.5,
            frameon=False,
            borderpad=0,
            borderaxespad=0.3,
            labelspacing=0.3,
            handlelength=1.6,
            handletextpad=0.4,
            columnspacing=1.2,
        )
        for handle in legend.legend_handles:
            if hasattr(handle, "set_markersize"):
                handle.set_markersize(6)
    return ax


def _legend_columns(entries: list[str], letters: float) -> int:
    """Returns as many columns as fit into the width of so many letters."""
    for columns in range(min(len(entries), 3 if len(entries) > 4 else 4), 1, -1):
        parts = np.array_split(np.array([len(entry) + 6 for entry in entries]), columns)
        if sum(part.max() for part in parts) <= letters:
            return columns
    return 1


def _as_note(ax: Any, text: str) -> str:
    return textwrap.fill(text, int(18.5 * ax.figure.get_figwidth() * ax.get_position().width))


def drawn_in(words: Words, draw: Callable[[Any], Any], ax: Any) -> Any:
    """Returns what `draw(ax)` does, with that Axes and any that it adds in the client's words."""
    others = [other for other in ax.figure.axes if other is not ax]
    drawn = draw(ax)
    for panel in (panel for panel in ax.figure.axes if words and panel not in others):
        _retell(panel, words)
    return drawn


def _retell(ax: Any, words: Words) -> None:
    """Ticks and names of units stay as they are."""
    from matplotlib.text import Text

    def told(text: str) -> str:
        text = " ".join(text.split())
        return literal(words.labels[text], 100) if text in words.labels else _retold(text, words)

    title = ax.get_title("left")
    for text in (t for t in ax.get_children() if isinstance(t, Text)):
        if text.get_gid() == _NOTE:
            text.set_text(_as_note(ax, told(text.get_text())))
        elif title and text.get_text() == title:
            text.set_text(literal(words.title, 160) if words.title else told(title))
    ax.xaxis.label.set_text(told(ax.get_xlabel()))
    ax.yaxis.label.set_text(textwrap.fill(told(ax.get_ylabel()), 46))
    for text in ax.get_legend().get_texts() if ax.get_legend() else ():
        text.set_text(_retold(text.get_text(), words))


def _retold(text: str, words: Words) -> str:
    return literal(words.retold(text.replace(r"\$", "$")), 1000)


def name_points(ax: Any, labels: Iterable[Any], xs: Iterable[float], ys: Iterable[float]) -> None:
    """Labels points in the order given, skipping any for which the earlier ones leave no room."""
    ax.autoscale_view()
    to_axes, placed = ax.transData + ax.transAxes.inverted(), list[Any]()
    for label, x, y in zip(labels, xs, ys, strict=True):
        across, up = to_axes.transform((x, y))
        text, first = literal(label, 22), -1 if across > 0.7 else 1
        half = (0.011 if is_narrow(ax) else 0.006) * (display_width(text) + 2)
        for side, rise in ((first, 1), (first, -1), (-first, 1), (-first, -1)):
            middle, height = across + side * half, up + 0.025 * rise
            is_taken = any(
                abs(middle - a) < half + h and abs(height - b) < 0.04 for a, b, h in placed
            )
            if not is_taken and (side == first or half < middle < 1 - half):
                placed.append((middle, height, half))
                place = {"textcoords": "offset points", "ha": "left" if side > 0 else "right"}
                ax.annotate(text, (x, y), (5 * side, 6 * rise - 3), fontsize=8, gid=NAME, **place)
                break
