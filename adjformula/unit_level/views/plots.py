"""The tables behind each unit-level plot."""

from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.labels import interval_flags
from adjformula.common.wording import percent
from adjformula.errors import DataError
from adjformula.present.charts import plots
from adjformula.results import PlotKind
from adjformula.unit_level.views import estimate_plots
from adjformula.unit_level.views.descriptions import Adjustment, Efficiencies, Quantile, Ranking

_BY_MERIT_OR_LUCK = {
    "better": "Did better, by merit or luck",
    "worse": "Did worse, by fault or luck",
    "unclear": "Sign could flip",
}


def sensitivity(fit: Adjustment, ax: Any, rho: float | None = None, alpha: float = 0.05) -> Any:
    rho = fit.asked.correlation if rho is None else rho
    table = fit.bounds(rho, alpha)
    what, legend = "Performance plus luck", _BY_MERIT_OR_LUCK
    if fit.estimates:
        what, legend = f"Performance ({percent(1 - alpha)} bounds)", estimate_plots.LEGEND
    table = table.dropna().sort_values("rank", kind="stable").rename(columns={"residual": "value"})
    table["flag"] = interval_flags(table["lower"], table["upper"], fit.better)
    if fit.voiding:
        what, table["flag"] = "Bounds that do not hold", ""
    return plots.intervals(
        ax,
        table,
        title=f"{what}, if correlated with the covariates up to {rho:g}",
        ylabel=f"Residual of {fit.response}",
        legend=legend,
        reference=(0, "As expected"),
    )


def ranking_errors(fit: Adjustment, ax: Any, x: Any = None) -> Any:
    """`x` gives a value for each unit to plot against."""
    errors = fit.ranking_errors("auto")
    columns = {
        {"exact": "Exact", "simulate": "Simulated"}[errors.attrs["method"]]: errors.to_numpy()
    }
    for method in fit.approximations:
        columns[f"{method.title()} approximation"] = fit.ranking_errors(method).to_numpy()
    if x is not None and np.shape(x) != errors.shape:
        raise DataError(f"x needs one value for each of the {len(errors):,} units.")
    across = fit.table["leverage"].rename("Leverage") if x is None else pd.Series(x)
    across, ranked = across.rename(across.name or "x"), errors.notna().to_numpy()
    return plots.ranking_errors(ax, across[ranked], pd.DataFrame(columns)[ranked])


def ranks(fit: Ranking, ax: Any) -> Any:
    table = fit.table
    return plots.rank_changes(ax, table["raw_rank"], table["rank"])


def leverage(fit: Ranking, ax: Any) -> Any:
    return plots.leverage(ax, fit.table["leverage"], fit.table["residual"], "Residual")


def qq(fit: Ranking, ax: Any) -> Any:
    table = fit.table
    name = "studentized" if "studentized" in table else "residual"
    ylabel = "Studentized residual" if name == "studentized" else "Residual"
    return plots.normal_quantiles(ax, table[name].to_numpy(), ylabel)


def _fit(fit: Ranking, ax: Any, name: str, on_it: Any) -> Any:
    x, expected = fit.lone_covariate, fit.table["expected"]
    x = expected.rename(f"{name} for the unit's covariates") if x is None else x
    order = np.argsort(x.to_numpy())
    observed = fit.table["observed"].rename(fit.response)
    return plots.frontier(ax, x, observed, (x.iloc[order], expected.iloc[order]), on_it, name)


def least_squares_fit(fit: Adjustment, ax: Any) -> Any:
    return _fit(fit, ax, "Least squares fit", fit.table["leverage"].to_numpy() == 1)


def quantile_fit(fit: Quantile, ax: Any) -> Any:
    return _fit(fit, ax, f"{fit.q:g} quantile", fit.table["on_frontier"].to_numpy())


def dea_frontier(fit: Efficiencies, ax: Any) -> Any:
    inputs, outputs = fit.inputs, fit.outputs
    efficiency = fit.table["efficiency"].to_numpy()
    on_it = efficiency == 1
    if inputs.shape[1] == outputs.shape[1] == 1:
        x, y = inputs.iloc[:, 0], outputs.iloc[:, 0]
        if fit.returns == "crs":
            reach = min(x.max(), 1.1 * y.max() / (y / x).max())
            curve: Any = [0, reach], [0, reach * (y / x).max()]
        else:
            corners = np.lexsort((y[on_it], x[on_it]))
            across, up = x[on_it].iloc[corners], y[on_it].iloc[corners]
            curve = [x.min(), *across, x.max()], [y.min(), *up, y.max()]
    else:
        # No plane shows several dimensions, so draw one amount against its radial projection.
        by_output = fit.orientation == "output"
        y = (outputs if by_output else inputs).iloc[:, 0]
        x = (y / efficiency if by_output else y * efficiency).rename(f"{y.name} if efficient")
        curve = ([x.min(), x.max()],) * 2
    return plots.frontier(ax, x, y, curve, on_it, "Efficient frontier")


def efficiency(fit: Efficiencies, ax: Any) -> Any:
    table = fit.table.sort_values("rank", kind="stable")
    value = table["efficiency"]
    table = table.assign(
        value=value, lower=value, upper=1.0, flag=np.where(value == 1, "better", "unclear")
    )
    legend = {"better": "On the frontier", "unclear": "Short of it"}
    return plots.intervals(ax, table, title="Efficiency", ylabel="Efficiency", legend=legend)


_RANKS = PlotKind(ranks, "Ranks before and after adjusting for each unit's circumstances.")


def adjustment_kinds(fit: Adjustment) -> dict[str, PlotKind]:
    """Returns the kinds of plot, in the order of the report."""
    caption = (
        "Each unit's residual, and how far the adjustment could have moved it if performance goes "
        "together with the covariates. The bars make no allowance for chance: they bound "
        "performance and luck together, so units that are all equally good would also lie above "
        "and below the line."
    )
    first = {}
    if fit.estimates:
        first = estimate_plots.kinds(fit)
        caption = (
            "Each unit's residual, and how far its performance could lie from that, through "
            "chance and if performance goes together with the covariates."
        ) * (fit.has_covariates and not fit.voiding)
    kinds = {
        "fit": PlotKind(
            least_squares_fit, "Each unit's outcome beside what the model expects of it."
        ),
        "ranks": _RANKS,
        "ranking_errors": PlotKind(
            ranking_errors,
            "How many places a rank is typically off by, even if the model is right."
            + (
                "" if fit.estimates else " Chance is not counted here, and moves the ranks further."
            ),
        ),
        "leverage": PlotKind(leverage),
        "qq": PlotKind(qq),
    }
    if fit.estimates and not fit.has_covariates:  # nothing was adjusted, so these show nothing
        kinds = {name: PlotKind(kind.draw) for name, kind in kinds.items()}
    if fit.has_constant:
        return {**first, "sensitivity": PlotKind(sensitivity, caption), **kinds}
    return {**first, **kinds, "sensitivity": PlotKind(sensitivity)}  # which explains its refusal


QUANTILE_KINDS = {
    "fit": PlotKind(quantile_fit, "Each unit's outcome beside the frontier for its circumstances."),
    "ranks": _RANKS,
    "leverage": PlotKind(leverage),
    "qq": PlotKind(qq),
}
DEA_KINDS = {
    "fit": PlotKind(dea_frontier, "Each unit beside the best that a mix of other units achieves."),
    "efficiency": PlotKind(
        efficiency, "Each unit's efficiency, and its distance from the frontier."
    ),
}
