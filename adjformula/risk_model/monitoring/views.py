"""What the summary, the plots and the report say about monitored units."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.views.further import count_columns
from adjformula.common.labels import unit_positions
from adjformula.common.wording import count, label_text, listing, percent
from adjformula.errors import DataError
from adjformula.numerics.arrays import Ints
from adjformula.present import numbers
from adjformula.present.blocks import Content, Table, left_out, make_table
from adjformula.present.charts.axes import BLUE, GREY, INK, ORANGE, finish, literal, name_points
from adjformula.present.charts.naming import remember_points
from adjformula.results import PlotKind
from adjformula.risk_model.monitoring.charts import Charts

_MOST_DRAWN, _MOST_POINTS, _MOST_NAMED = 100, 1_000, 8


def _nearest_first(charts: Charts) -> Ints:
    """Returns the units with a signal, the earliest first, and then those that came closest."""
    table = charts.table.reset_index(drop=True)
    table["closeness"] = -table["peak"] / table["limit"]
    return table.sort_values(["signal_at", "closeness"], kind="stable").index.to_numpy()


def _worsening(charts: Charts) -> str:
    family, rises = charts.standard.family, charts.request.better == "lower"
    if family.is_linear:
        size = numbers.number(charts.shift, 3)
        return f"a {'rise' if rises else 'fall'} of {size} in {charts.standard.response.source}"
    return (
        f"a {'rise' if rises else 'fall'} in the {family.ratio_of} by a factor of {charts.shift:g}"
    )


def content(charts: Charts, max_units: int | None) -> Content:
    standard, table, times = charts.standard, charts.table, charts.paths["time"]
    unit = ":".join(map(str, table.index.names))
    size = f"{count(int(table['cases'].sum()), 'case')} in {count(len(table), 'unit')} of {unit}"
    period = f"{charts.time} from {label_text(times.min())} to {label_text(times.max())}"
    source = "the new cases' residuals" if charts.is_resampled else "the outcome's distribution"
    facts = {
        "Formula": standard.formula,
        "Data": f"{size}; {period}; {charts.request.better} is better",
        "Standard": f"a {standard.family.title} risk model, frozen on {standard.cases:,} cases",
        "Looks for": _worsening(charts),
        "Limits": f"simulated on each unit's own cases from {source}, with the error of the risk "
        f"model; seed {charts.request.seed}",
    }
    return Content(
        title=f"Monitoring of {standard.response.source} by {unit}",
        opening=_answer(charts),
        conclusion="",
        facts=facts,
        details=[],
        units=_units(charts, max_units),
        findings=charts.findings,
    )


def _answer(charts: Charts) -> list[str]:
    table = charts.table.iloc[_nearest_first(charts)]
    found, units = table[table["flag"] == "worse"], count(len(table), "unit")
    verdict = f"Of {units}, none gave a signal of doing worse than the standard."
    if len(found):
        named = (f"{label_text(u)} at {label_text(t)}" for u, t in found["signal_at"].items())
        verdict = (
            f"Of {units}, {len(found):,} gave a signal of doing worse than the standard: "
            f"{listing(named, 5)}. A signal is a reason to look at the cases before it."
        )
    level = (
        "If every unit met the standard throughout, the chance of any signal in this period would "
        f"be at most about {percent(charts.alpha)}."
    )
    return [verdict, level]


def _units(charts: Charts, most: int | None) -> Table:
    rows, total = charts.table.iloc[_nearest_first(charts)[:most]], len(charts.table)
    marks = tuple("worse" if flag == "worse" else "" for flag in rows["flag"])
    cells = {
        "Cases": numbers.whole(rows["cases"]),
        **count_columns(rows["observed"], rows["expected"]),
        "Peak": numbers.fixed(rows["peak"], 2),
        "Limit": numbers.fixed(rows["limit"], 2),
        "Signal at": [
            label_text(t) if m else "" for t, m in zip(rows["signal_at"], marks, strict=True)
        ],
    }
    note = (
        "Observed and expected are totals. Peak: the most evidence of a slip that the unit's CUSUM "
        "ever held. It signals when that passes its limit."
    )
    gap = (len(rows), left_out(total - len(rows))) if len(rows) < total else None
    title = "Units, signals first" if any(marks) else "Units, nearest to a signal first"
    table = make_table(title, rows.index, cells, text=["Signal at"], note=note, gap=gap)
    return replace(table, marks=marks)


def _positions(times: pd.Series) -> Any:
    """Returns the times as an axis can take them."""
    if isinstance(times.dtype, pd.CategoricalDtype):
        return times.cat.codes.to_numpy()
    if isinstance(times.dtype, pd.PeriodDtype):
        return times.dt.to_timestamp().to_numpy()
    if times.dtype.kind == "M":
        return times.dt.tz_localize(None).to_numpy()
    return (times / pd.Timedelta(days=1) if times.dtype.kind == "m" else times).to_numpy(float)


def _thinned(values: Any) -> Ints:
    """Returns the first and last positions, and those of the extremes in many short runs."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    runs = pd.Series(values).groupby(np.arange(len(values)) * (_MOST_POINTS // 2) // len(values))
    return np.unique([0, len(values) - 1, *runs.idxmin(), *runs.idxmax()])


def _lines(charts: Charts, ax: Any, chosen: Ints, values: Any, marks_peak: bool) -> None:
    """Draws `values(path)` of each chosen unit, and names those that matter."""
    table, named, points, seen = charts.table, [], [], set()
    signals = (table["flag"] == "worse").to_numpy()
    for turn, position in enumerate(chosen):
        path, signal = charts.path(position), bool(signals[position])
        x, y = _positions(path["time"]), values(path).to_numpy()
        at, is_plain = _thinned(y), not signal and len(chosen) > _MOST_NAMED
        label = f"{'Signal' if signal else 'No signal'} ({np.sum(signals[chosen] == signal):,})"
        ax.plot(
            x[at],
            y[at],
            drawstyle="steps-post",
            marker="." if len(at) == 1 else "",
            color=ORANGE if signal else GREY if is_plain else BLUE,
            lw=0.7 if is_plain else 1.4,
            alpha=0.55 if is_plain else 1,
            zorder=2 + signal,
            label=None if signal in seen else label,
        )
        seen.add(signal)
        if signal:
            first = int(np.argmax(path["cusum"].to_numpy() > path["limit"].to_numpy()))
            ax.plot(x[first], y[first], "v", color=ORANGE, mec=INK, zorder=4)
        point = int(y.argmax()) if marks_peak else -1
        points.append((ax.convert_xunits(x[point]), y[point]))
        if not is_plain and turn < _MOST_NAMED:
            named.append((table.index[position], *points[-1]))
    _time_axis(charts, ax)
    remember_points(ax, table.index[chosen], *zip(*points, strict=True))
    if named:
        name_points(ax, *zip(*named, strict=True))


def _time_axis(charts: Charts, ax: Any) -> None:
    from matplotlib import dates, ticker

    kind = charts.paths["time"].dtype
    if isinstance(kind, pd.CategoricalDtype):
        ticks = range(0, len(kind.categories), -(-len(kind.categories) // 8))
        ax.set_xticks(ticks, [literal(kind.categories[tick], 14) for tick in ticks])
    elif kind.kind == "M" or isinstance(kind, pd.PeriodDtype):
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif kind.kind in "iu":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))


def _chosen(charts: Charts, units: Any, highlight: Ints | None) -> tuple[Ints, str]:
    """Returns the units to draw, and what the title must say if some are left out."""
    if units is not None:
        if not len(named := unit_positions(charts.table.index, units)):
            raise DataError("units must name at least one unit.")
        return named, ""
    total = len(charts.table)
    rest = f" (the {_MOST_DRAWN} of {total:,} nearest to a signal)" * (total > _MOST_DRAWN)
    nearest = _nearest_first(charts)[:_MOST_DRAWN]
    return nearest if highlight is None else pd.unique(np.append(nearest, highlight)), rest


def cusum(charts: Charts, ax: Any, units: Any = None, highlight: Ints | None = None) -> Any:
    chosen, rest = _chosen(charts, units, highlight)
    alone = len(chosen) == 1  # otherwise each has its own limit, and they are drawn as one line
    _lines(charts, ax, chosen, lambda p: p["cusum"] / (1 if alone else p["limit"]), True)
    limit = charts.table["limit"].iloc[chosen[0]] if alone else 1
    ax.axhline(limit, ls="--", color=INK, lw=1, label="Limit")
    ax.set_ylim(bottom=0)
    ylabel = "CUSUM" if alone else "CUSUM, as a share of the unit's limit"
    return finish(ax, f"Evidence of {_worsening(charts)}{rest}", str(charts.time), ylabel)


def vlad(charts: Charts, ax: Any, units: Any = None, highlight: Ints | None = None) -> Any:
    chosen, rest = _chosen(charts, units, highlight)
    _lines(charts, ax, chosen, lambda path: path["vlad"], False)
    ax.axhline(0, ls="--", color=INK, lw=1, label="As expected")
    side = "above" if charts.request.better == "lower" else "below"
    what = "events" if charts.standard.family.counts_events else charts.standard.response.source
    title = f"Running balance: {side} the line is better{rest}"
    return finish(ax, title, str(charts.time), f"Expected less observed {what}")


KINDS = {
    "cusum": PlotKind(
        cusum,
        "Each line is one unit. It rises with outcomes that are worse than expected for its cases, "
        "and falls with better ones, but never below zero. A triangle marks where it first passed "
        "its limit.",
    ),
    "vlad": PlotKind(
        vlad,
        "Each unit's running total of expected less observed outcomes. It shows when a change "
        "began and how large it is. These lines wander by chance, so the signals come from the "
        "other chart.",
    ),
}
