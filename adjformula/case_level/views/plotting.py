"""The tables behind each plot of unit effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.inference import count_limits
from adjformula.case_level.models.glm import GeneralisedModel
from adjformula.present import plots
from adjformula.results import PlotKind
from adjformula.wording import percent

if TYPE_CHECKING:
    from adjformula.case_level.comparisons import UnitComparisons

_LEGEND = {"better": "Better than average", "worse": "Worse than average", "unclear": "Unclear"}
_FUNNEL_TAILS = {"95%": 0.025, "99.8%": 0.001}


def _flagged(results: "UnitComparisons", table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    table = table.assign(flag=results.compare(alpha=alpha)["flag"])
    return table.iloc[np.argsort(results._ranks, kind="stable")]


def caterpillar(
    results: "UnitComparisons", ax: Any, alpha: float = 0.05, simultaneous: bool = False
) -> Any:
    table = results.effects(alpha, simultaneous).rename(columns={"estimate": "value"})
    return plots.intervals(
        ax,
        _flagged(results, table, alpha),
        title=f"Effects with {'simultaneous ' * simultaneous}{percent(1 - alpha)} intervals",
        ylabel=f"Adjusted {results._study.response}",
        legend=_LEGEND,
        reference=(results.average, "Average"),
    )


def rank_intervals(
    results: "UnitComparisons", ax: Any, alpha: float = 0.05, simultaneous: bool = True
) -> Any:
    table = results.rank_intervals(alpha, simultaneous).rename(columns={"rank": "value"})
    return plots.intervals(
        ax,
        _flagged(results, table, alpha),
        title=f"Ranks with {'simultaneous ' * simultaneous}{percent(1 - alpha)} intervals",
        ylabel="Rank (1 is best)",
        legend=_LEGEND,
        ranks=True,
    )


def funnel(results: "UnitComparisons", ax: Any, alpha: float = 0.05) -> Any:
    model, comparison = results._model, results.compare(alpha=alpha)
    if isinstance(model, GeneralisedModel):
        size = model.expected_events()
        value, centre = model.events / size, 1.0
        names = "Expected events", f"Observed / expected {results._study.response}"
    else:
        variance = model.variance * len(model.outcome) / model.cases.totals.sum()
        size = variance / comparison["se"].to_numpy() ** 2
        value, centre = model.estimates, results.average
        names = "Precision, as a number of typical cases", f"Adjusted {results._study.response}"
    grid, limits = np.geomspace(size.min() * 0.9, size.max() * 1.05, 200), {}
    for name, tail in _FUNNEL_TAILS.items():
        if isinstance(model, GeneralisedModel):
            rate = model.events.sum() / model.cases.totals.sum() / model.family.highest
            lower, upper = count_limits.control_limits(grid / model.variance, rate, tail)
        else:
            margin = -scipy.special.stdtrit(model.df_resid, tail) * np.sqrt(variance / grid)
            lower, upper = centre - margin, centre + margin
        limits[name] = pd.DataFrame({"size": grid, "lower": lower, "upper": upper})
    table = comparison.assign(size=size, value=value)
    return plots.funnel(
        ax, table, limits, centre=centre, xlabel=names[0], ylabel=names[1], legend=_LEGEND
    )


def ranks(results: "UnitComparisons", ax: Any) -> Any:
    table = results._frame({"raw": results._rank(results._raw_means), "adjusted": results._ranks})
    return plots.rank_changes(ax, table["raw"], table["adjusted"])


def _standardised(results: "UnitComparisons") -> pd.Series:
    """Labelled by unit; NaN where the residual is 0 by construction."""
    model = results._model
    free = np.where((model.fit.leverage < 1 - 1e-9) & (model.fit.leverage > 0), 1, np.nan)
    values = model.scaled_residuals / np.sqrt(model.variance * free * (1 - model.fit.leverage))
    return pd.Series(values, results._study.labels[model.cases.codes])


def leverage(results: "UnitComparisons", ax: Any) -> Any:
    residuals = _standardised(results).fillna(0)
    hat = pd.Series(results._model.fit.leverage, residuals.index)
    return plots.leverage(ax, hat, residuals, "Standardised residual of a case")


def qq(results: "UnitComparisons", ax: Any) -> Any:
    return plots.normal_quantiles(ax, _standardised(results).to_numpy(), "Standardised residual")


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
