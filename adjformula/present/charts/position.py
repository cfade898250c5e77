"""The picture on a unit's own sheet, in which the others are only a shape."""

from typing import Any

import numpy as np
import pandas as pd

from adjformula.present.charts.axes import FLAG_STYLES, INK, finish, log_scale, make_room


def position(
    ax: Any,
    own: pd.Series,
    others: Any,
    *,
    reference: tuple[float, str],
    xlabel: str,
    bars: tuple[str, str] = ("", ""),
    log: bool = False,
) -> Any:
    """`own` has value and flag, and may have lower and upper, and outer_lower and outer_upper."""
    make_room(ax, 2.9)
    forth, back = (np.log, np.exp) if log else (np.asarray, np.asarray)
    others = np.asarray(others, float)
    others = forth(others[np.isfinite(others) & (others > 0 if log else True)])
    counts, edges = np.histogram(others, int(np.clip(np.sqrt(len(others)) * 1.5, 3, 30)))
    heights = counts / max(counts.max(), 1)
    ax.stairs(heights, back(edges), fill=True, color="#d9d9d9", label="The other units")
    colour, shape = FLAG_STYLES.get(own["flag"], FLAG_STYLES["unclear"])
    colour = colour if own["flag"] in ("better", "worse") else INK
    for prefix, width, label in (("", 5, bars[0]), ("outer_", 1.2, bars[1])):
        if f"{prefix}lower" in own:
            ends = own[f"{prefix}lower"], own[f"{prefix}upper"]
            ax.hlines(-0.3, *ends, colour, lw=width, alpha=0.6 if width > 2 else 1, label=label)
    ax.plot(own["value"], -0.3, shape, color=colour, mec="white", markersize=10, label="This unit")
    ax.axvline(reference[0], color=INK, lw=1, ls="--", label=reference[1])
    ax.set(ylim=(-0.6, 1.05), yticks=[])
    ax.spines["left"].set_visible(False)
    if log:
        log_scale(ax, "x")
    return finish(ax, "Where this unit stands", xlabel, "")
