"""What all plots share: a palette that works without colour vision, and text that stays text."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from adjformula.common.wording import label_text, visible
from adjformula.errors import import_optional
from adjformula.present.formats.text import display_width, shorten

BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#8c8c8c", "#222222"
# Each flag has a shape as well as a colour.
FLAG_STYLES = {"unclear": (GREY, "o"), "better": (BLUE, "^"), "worse": (ORANGE, "v")}


def new_axes() -> Any:
    pyplot = import_optional("matplotlib.pyplot", "Plotting")
    return pyplot.subplots(figsize=(8, 4.8), layout="constrained")[1]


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
    ticks.set_major_locator(
        ticker.LogLocator(subs=steps) if high > 8 * low else ticker.AutoLocator()
    )
    ticks.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ticks.set_minor_locator(ticker.NullLocator())


def literal(value: Any, width: int = 60) -> str:
    """matplotlib would read text between dollar signs as mathematics."""
    return shorten(visible(label_text(value)), width).replace("$", r"\$")


def marker_size(points: int) -> float:
    return 6 if points <= 40 else 4.5 if points <= 300 else 2.5 if points <= 2000 else 1.5


def is_narrow(ax: Any) -> bool:
    return bool(ax.figure.get_figwidth() * ax.get_position().width < 4.5)


def finish(ax: Any, title: str, xlabel: str, ylabel: str) -> Any:
    narrow, entries = is_narrow(ax), len(ax.get_legend_handles_labels()[0])
    across = 2 if narrow else 3 if entries > 4 else 4
    room = 6 + 13 * -(-entries // across)
    ax.set_title(literal(title, 80), loc="left", fontsize=10 if narrow else 12, wrap=True, pad=room)
    ax.set_xlabel(literal(xlabel), wrap=True)
    ax.set_ylabel(literal(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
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


def name_points(ax: Any, labels: Iterable[Any], xs: Iterable[float], ys: Iterable[float]) -> None:
    """Labels points in the order given, skipping any that would overprint an earlier one."""
    ax.autoscale_view()
    to_axes, placed = ax.transData + ax.transAxes.inverted(), list[Any]()
    for label, x, y in zip(labels, xs, ys, strict=True):
        across, up = to_axes.transform((x, y))
        text, side = literal(label, 22), -1 if across > 0.7 else 1
        half = (0.011 if is_narrow(ax) else 0.006) * (display_width(text) + 2)
        middle = across + side * half
        if any(abs(middle - a) < half + h and abs(up - b) < 0.04 for a, b, h in placed):
            continue
        placed.append((middle, up, half))
        ax.annotate(
            text,
            (x, y),
            xytext=(5 * side, 2),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            fontsize=8,
        )
