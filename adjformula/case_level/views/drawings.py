"""The tables behind each plot of unit effects."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.regression.adapter import CaseRegression
from adjformula.case_level.views import funnels, scope
from adjformula.case_level.views.standing import (
    Standing,
    judged,
    most_notable,
    weight_of_evidence,
)
from adjformula.common.arguments import direction
from adjformula.common.labels import unit_positions
from adjformula.common.wording import percent
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints
from adjformula.present import numbers
from adjformula.present.charts import curves, plots
from adjformula.present.sheets import plain_steps
from adjformula.present.words import capitalised

_MOST_CURVES, _MOST_LINES = 100, 40
_CHANGED = {"better": "Got better", "worse": "Got worse", "unclear": "Unclear"}


class Intervals(NamedTuple):
    """For every unit, in the outcome's own units: the columns that `plots.intervals` draws, and
    the line that the unit is judged against."""

    table: pd.DataFrame
    reference: Floats


def unit_intervals(fit: Analysis, standing: Standing) -> Intervals:
    """The outer bounds are those of the verdict, so they miss the line just for a flagged unit."""
    scale, target, effects = standing.scale, fit.questions.target, standing.effects
    line = np.broadcast_to(standing.averages if target is None else target, len(effects))
    columns = {"value": effects["estimate"], "lower": effects["lower"], "upper": effects["upper"]}
    if not fit.voiding:
        least, most = fit.family.support.low * scale.factor, fit.family.support.high * scale.factor
        for end in ("lower", "upper"):
            columns[f"outer_{end}"] = np.clip(line + standing.comparison[end], least, most)
    origin = line if _is_by_set(fit) else 0
    table = {name: scale.own(values - origin) for name, values in columns.items()}
    table["weight"] = weight_of_evidence(standing.comparison)
    return Intervals(
        pd.DataFrame(table, fit.units.labels).assign(flag=standing.comparison["flag"]),
        scale.own(line - origin),
    )


def _is_by_set(fit: Analysis) -> bool:
    """Sets are drawn about their own averages, so that they are not read against each other."""
    return bool(fit.units.sets.any()) and fit.questions.target is None


def axis_label(fit: Analysis, standing: Standing) -> str:
    label = f"Adjusted {scope.measure(fit)}{standing.scale.suffix}"
    if fit.family.has_survival:
        label = capitalised(scope.measure(fit))
    return label + ", against its own set" * _is_by_set(fit)


def bar_names(fit: Analysis, alpha: float, simultaneous: bool = False) -> tuple[str, str]:
    """Returns what the thick bars are, and the thin ones."""
    level = percent(1 - alpha)
    joint = "For the false discovery rate" if fit.questions.fdr else f"{level} for all at once"
    thick = f"Simultaneous {level} interval" if simultaneous else f"{level} for one unit"
    return thick, f"{joint}: decides the verdict"


def _best_first(fit: Analysis, table: pd.DataFrame, chosen: Ints | None = None) -> pd.DataFrame:
    """Set by set, without the withheld."""
    units = fit.units
    order = np.lexsort((units.ranks, units.sets))
    wanted = units.shown[order] & (chosen is None or np.isin(order, chosen))
    return table.assign(set=units.sets + 1).iloc[order[wanted]]


def _title(fit: Analysis, what: str, alpha: float, simultaneous: bool) -> str:
    title = f"{what} with {'simultaneous ' * simultaneous}{percent(1 - alpha)} intervals"
    return title + ", which do not hold" * bool(fit.voiding)


def _notable(standing: Standing, among: Ints, most: int, highlight: Ints | None) -> Ints:
    """Returns the highlighted, and the flagged and nearly flagged for whom there is room."""
    comparison = standing.comparison
    first = among[np.isin(among, [] if highlight is None else highlight)]
    weight, rest = weight_of_evidence(comparison), np.setdiff1d(among, first)
    return np.append(
        first, most_notable(comparison["flag"], weight, rest, max(most - len(first), 0))
    )


def caterpillar(fit: Analysis, ax: Any, alpha: float = 0.05, simultaneous: bool = False) -> Any:
    return _effects(fit, ax, alpha, simultaneous)


def forest(
    fit: Analysis,
    ax: Any,
    alpha: float = 0.05,
    simultaneous: bool = False,
    units: Any = None,
    highlight: Ints | None = None,
) -> Any:
    """Of many units it draws the most notable, unless `units` says which."""
    if units is None:
        standing, shown = Standing.of(fit, alpha, simultaneous), np.flatnonzero(fit.units.shown)
        chosen = _notable(standing, shown, _MOST_LINES, highlight)
    else:
        chosen = _named(fit, units, highlight)
    return _effects(fit, ax, alpha, simultaneous, chosen)


def _named(fit: Analysis, units: Any, highlight: Ints | None) -> Ints:
    chosen = unit_positions(fit.units.labels, units)
    chosen = chosen if highlight is None else np.union1d(chosen, highlight)
    if not fit.units.shown[chosen].any():
        raise DataError("There is nothing to draw, since none of these units has an estimate.")
    return chosen[fit.units.shown[chosen]]


def _effects(
    fit: Analysis, ax: Any, alpha: float, simultaneous: bool, chosen: Ints | None = None
) -> Any:
    standing = Standing.of(fit, alpha, simultaneous)
    (table, reference), shown = unit_intervals(fit, standing), int(fit.units.shown.sum())
    table = _best_first(fit, table, chosen)
    if chosen is not None or len(table) <= _MOST_LINES:
        table = table.assign(text=_figures(table, standing))
    title = _title(fit, "Effects", alpha, simultaneous)
    return plots.intervals(
        ax,
        table,
        title=title + f" ({len(table):,} of {shown:,} units)" * (len(table) < shown),
        ylabel=axis_label(fit, standing),
        legend=funnels.legend(standing.standard),
        reference=(reference[0], standing.standard.title()),
        log=bool(standing.scale.log_base),
        bars=None if fit.voiding else bar_names(fit, alpha, simultaneous),
        forest=chosen is not None,
    )


def _figures(table: pd.DataFrame, standing: Standing) -> list[str]:
    values = table[["value", "lower", "upper"]].to_numpy(float)
    error = standing.scale.own_error(standing.effects["estimate"])
    cells = np.reshape(numbers.scaled(values.ravel(), error, 2), values.shape)
    return [f"{value} ({lower} to {upper})" for value, lower, upper in cells]


def rank_intervals(fit: Analysis, ax: Any, alpha: float = 0.05, simultaneous: bool = True) -> Any:
    standing = Standing.of(fit, alpha)
    table = fit.rank_intervals(alpha, simultaneous).rename(columns={"rank": "value"})
    return plots.intervals(
        ax,
        _best_first(fit, table.astype(float).assign(flag=standing.comparison["flag"])),
        title=_title(fit, "Ranks", alpha, simultaneous),
        ylabel=f"Rank{' in its set' * bool(fit.units.sets.any())} (1 is best)",
        legend=funnels.legend(standing.standard),
        ranks=True,
    )


def changes(fit: Analysis, ax: Any, alpha: float = 0.05, simultaneous: bool = True) -> Any:
    scale, found = Standing.of(fit, alpha).scale, judged(fit, fit.changes(alpha, simultaneous))
    found = found[found["difference"].notna()]
    names = {"value": "difference", "lower": "lower", "upper": "upper"}
    table = found[["flag"]].assign(
        **{name: scale.own(found[source] * scale.factor) for name, source in names.items()}
    )
    order = np.argsort(-direction(fit.setup.better) * found["difference"].to_numpy(), kind="stable")
    what = "Ratio to" if scale.log_base else "Change since"
    return plots.intervals(
        ax,
        table.iloc[order],
        title=_title(fit, "Changes", alpha, simultaneous),
        ylabel=f"{what} the {fit.words.name(fit.units.labels.names[-1])} before{scale.suffix}",
        legend=_CHANGED,
        reference=(float(scale.own(0)), "No change"),
        log=bool(scale.log_base),
    )


def calibration(fit: Analysis, ax: Any) -> Any:
    table = fit.calibration()
    title = f"Calibration of the risk model (c-statistic {table.attrs['c_statistic']:.2f})"
    is_independent = fit.setup.cluster is None and fit.setup.weight_type != "sampling"
    return curves.calibration(ax, table, title=title, bars=is_independent)


def survival(
    fit: Analysis, ax: Any, alpha: float = 0.05, units: Any = None, highlight: Ints | None = None
) -> Any:
    standing, shown = Standing.of(fit, alpha), np.flatnonzero(fit.units.shown)
    flags, title = standing.comparison["flag"], "Survival on the cases of all units"
    chosen = shown if units is None else _named(fit, units, highlight)
    if units is None and len(shown) > _MOST_CURVES:
        ordered = shown[np.argsort(fit.units.ranks[shown], kind="stable")]
        spread = ordered[:: -(-len(shown) // (_MOST_CURVES - 20))]
        chosen = np.union1d(_notable(standing, shown, 20, highlight), spread)
        title += f" ({len(chosen):,} of {len(shown):,} drawn)"
    chosen = _notable(standing, chosen, len(chosen), highlight)
    table, average = fit.survival_curves(chosen)
    time = fit.setup.time or "time"
    return curves.survival(
        ax,
        table,
        average,
        flags.iloc[chosen],
        title=title,
        xlabel=fit.words.labels.get(time, "Time" if time == "time" else f"Time ({time})"),
        stressed=() if highlight is None else np.flatnonzero(np.isin(chosen, highlight)),
        legend=funnels.legend(standing.standard),
    )


def explain(fit: Analysis, ax: Any, unit: Hashable | None = None, plain: bool = False) -> Any:
    """With `plain`, the terms go by their columns' names, and those of one column are added up."""
    found, words = CaseRegression(fit).explanation(), fit.words
    steps, measure = found.steps.rename(columns=words.name), words.name(found.measure)
    if plain:
        steps = plain_steps(found.steps, scope.term_columns(fit), words)
        measure = scope.measure(fit) + ", on the log scale" * bool(fit.setup.log_base)
    return replace(found, steps=steps, measure=measure).draw(ax, unit)


def ranks(fit: Analysis, ax: Any) -> Any:
    units = fit.units
    table = pd.DataFrame({"raw": units.raw_ranks, "adjusted": units.ranks}, units.labels)
    table, scope = table[units.shown & (units.sets == 0)], " in set 1" * bool(units.sets.any())
    return plots.rank_changes(ax, table["raw"], table["adjusted"], scope)


def leverage(fit: Analysis, ax: Any) -> Any:
    cases = fit.cases()
    residuals = cases["standardised"].fillna(0)
    return plots.leverage(ax, cases["leverage"], residuals, "Standardised residual of a case")


def qq(fit: Analysis, ax: Any) -> Any:
    cases = fit.cases()
    residuals = cases["standardised"][cases["sampled"]].to_numpy()
    return plots.normal_quantiles(ax, residuals, "Standardised residual")
