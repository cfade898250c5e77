"""The tables behind each plot of unit effects."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.inference import count_limits
from adjformula.case_level.views.description import Description
from adjformula.present import plots
from adjformula.results import PlotKind
from adjformula.wording import percent

_LEGEND = {"better": "Better than average", "worse": "Worse than average", "unclear": "Unclear"}
_FUNNEL_TAILS = {"95%": 0.025, "99.8%": 0.001}


def _flagged(fit: Description, table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    table = table.assign(flag=fit.compare(alpha=alpha)["flag"])
    return table.iloc[np.argsort(fit.ranks, kind="stable")]


def caterpillar(fit: Description, ax: Any, alpha: float = 0.05, simultaneous: bool = False) -> Any:
    table = fit.effects(alpha, simultaneous).rename(columns={"estimate": "value"})
    return plots.intervals(
        ax,
        _flagged(fit, table, alpha),
        title=f"Effects with {'simultaneous ' * simultaneous}{percent(1 - alpha)} intervals",
        ylabel=f"Adjusted {fit.response}",
        legend=_LEGEND,
        reference=(fit.average, "Average"),
    )


def rank_intervals(
    fit: Description, ax: Any, alpha: float = 0.05, simultaneous: bool = True
) -> Any:
    table = fit.rank_intervals(alpha, simultaneous).rename(columns={"rank": "value"})
    return plots.intervals(
        ax,
        _flagged(fit, table, alpha),
        title=f"Ranks with {'simultaneous ' * simultaneous}{percent(1 - alpha)} intervals",
        ylabel="Rank (1 is best)",
        legend=_LEGEND,
        ranks=True,
    )


def funnel(fit: Description, ax: Any, alpha: float = 0.05) -> Any:
    events, comparison = fit.events, fit.compare(alpha=alpha)
    if events is not None:
        size, value, centre = events.expected, events.observed / events.expected, 1.0
        names = "Expected events", f"Observed / expected {fit.response}"
    else:
        variance = fit.variance / fit.typical_weight
        size = variance / comparison["se"].to_numpy() ** 2
        value, centre = comparison["difference"] + fit.average, fit.average
        names = "Precision, as a number of typical cases", f"Adjusted {fit.response}"
    grid, limits = np.geomspace(size.min() * 0.9, size.max() * 1.05, 200), {}
    for name, tail in _FUNNEL_TAILS.items():
        if events is not None:
            lower, upper = count_limits.control_limits(grid / fit.variance, events.rate, tail)
        else:
            margin = -scipy.special.stdtrit(fit.df_resid, tail) * np.sqrt(variance / grid)
            lower, upper = centre - margin, centre + margin
        limits[name] = pd.DataFrame({"size": grid, "lower": lower, "upper": upper})
    table = comparison.assign(size=size, value=value)
    return plots.funnel(
        ax, table, limits, centre=centre, xlabel=names[0], ylabel=names[1], legend=_LEGEND
    )


def ranks(fit: Description, ax: Any) -> Any:
    table = pd.DataFrame({"raw": fit.raw_ranks, "adjusted": fit.ranks}, fit.rows.index)
    return plots.rank_changes(ax, table["raw"], table["adjusted"])


def leverage(fit: Description, ax: Any) -> Any:
    cases = fit.cases()
    residuals = cases["standardised"].fillna(0)
    return plots.leverage(ax, cases["leverage"], residuals, "Standardised residual of a case")


def qq(fit: Description, ax: Any) -> Any:
    cases = fit.cases()
    residuals = cases["standardised"][cases["sampled"]].to_numpy()
    return plots.normal_quantiles(ax, residuals, "Standardised residual")


KINDS = {
    "caterpillar": PlotKind(
        caterpillar,
        "Each unit's adjusted outcome, with the range that chance leaves open. Triangles mark "
        "units that differ from the average even after allowing for the number of units compared.",
    ),
    "funnel": PlotKind(
        funnel,
        "Units with less data scatter more. If all units were alike, about 1 in 20 would fall "
        "outside the inner limits and 1 in 500 outside the outer ones. The limits are a guide; "
        "the flags use each unit's own interval.",
    ),
    "rank_intervals": PlotKind(
        rank_intervals,
        "The ranks that each unit could really have. A long bar means little is known.",
    ),
    "ranks": PlotKind(ranks, "Ranks before and after adjusting for the cases that each unit had."),
    "leverage": PlotKind(leverage),
    "qq": PlotKind(qq),
}
