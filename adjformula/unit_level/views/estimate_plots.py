"""The plots of outcomes that have known errors."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.common.wording import percent
from adjformula.errors import DataError
from adjformula.inference.between.departures import departures
from adjformula.inference.between.empirical_null import empirical_null
from adjformula.numerics.arrays import Floats
from adjformula.present.charts import plots
from adjformula.results import PlotKind
from adjformula.unit_level.estimates import UnitEstimates
from adjformula.unit_level.views.descriptions import Adjustment
from adjformula.unit_level.views.verdicts import judged

LEGEND = {"better": "Better than expected", "worse": "Worse than expected", "unclear": "Unclear"}
_ALPHAS = {"95%": 0.05, "99.8%": 0.002}


def _estimates(fit: Adjustment) -> UnitEstimates:
    assert fit.estimates is not None
    return fit.estimates


def _flags(fit: Adjustment, alpha: float) -> pd.Series:
    return judged(fit, _estimates(fit).adjusted.compare(alpha=alpha))["flag"]


def _best_first(fit: Adjustment, table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    ranks = fit.table["rank"].to_numpy(float, na_value=np.inf)
    order = np.argsort(ranks, kind="stable")[: np.isfinite(ranks).sum()]
    return table.assign(flag=_flags(fit, alpha).to_numpy()).iloc[order]


def _title(fit: Adjustment, what: str, alpha: float, simultaneous: bool) -> str:
    title = f"{what} with {'simultaneous ' * simultaneous}{percent(1 - alpha)} intervals"
    return title + ", which do not hold" * bool(fit.voiding)


def caterpillar(fit: Adjustment, ax: Any, alpha: float = 0.05, simultaneous: bool = True) -> Any:
    table = _estimates(fit).adjusted.compare(alpha=alpha, simultaneous=simultaneous)
    return plots.intervals(
        ax,
        _best_first(fit, table.rename(columns={"difference": "value"}), alpha),
        title=_title(fit, "Residuals", alpha, simultaneous),
        ylabel=f"Residual of {fit.response}",
        legend=LEGEND,
        reference=(0, "As expected"),
    )


def rank_intervals(fit: Adjustment, ax: Any, alpha: float = 0.05, simultaneous: bool = True) -> Any:
    table = _estimates(fit).adjusted.rank_intervals(alpha, simultaneous)
    return plots.intervals(
        ax,
        _best_first(fit, table.rename(columns={"rank": "value"}).astype(float), alpha),
        title=_title(fit, "Ranks", alpha, simultaneous),
        ylabel="Rank (1 is best)",
        legend=LEGEND,
        ranks=True,
    )


def funnel(fit: Adjustment, ax: Any, alpha: float = 0.05) -> Any:
    estimates = _estimates(fit)
    table = estimates.adjusted.compare(alpha=alpha)
    points = pd.DataFrame(
        {"size": 1 / table["se"], "value": table["difference"], "flag": _flags(fit, alpha)}
    )[table["se"].notna()]
    grid = np.geomspace(points["size"].min() * 0.9, points["size"].max() * 1.05, 100)
    scores = {name: -scipy.special.ndtri(level / 2) for name, level in _ALPHAS.items()}

    def curves(margin: Floats) -> pd.DataFrame:
        return pd.DataFrame({"size": grid, "lower": -margin, "upper": margin})

    bands = {}
    with suppress(DataError):  # too few units to tell what is ordinary, or no intercept
        if estimates.outliers(alpha, False).attrs["between_variance"] > 0:
            null = empirical_null(departures(estimates.observed.model))
            total = np.sqrt(grid**-2 + null.between)
            bands = {n: curves(null.raw_critical(grid**-2, z) * total) for n, z in scores.items()}
    return plots.funnel(
        ax,
        points,
        {name: curves(score / grid) for name, score in scores.items()},
        centre=0.0,
        xlabel="Precision (1 / standard error)",
        ylabel=f"Residual of {fit.response}",
        legend=LEGEND,
        bands=bands,
    )


def kinds(fit: Adjustment) -> dict[str, PlotKind]:
    """Returns the kinds of plot. Without a verdict, none that implies one goes into the report."""
    if fit.voiding:
        first = PlotKind(caterpillar, "Each unit's residual. The intervals do not hold.")
        return {
            "caterpillar": first,
            "funnel": PlotKind(funnel),
            "rank_intervals": PlotKind(rank_intervals),
        }
    return {
        "caterpillar": PlotKind(
            caterpillar,
            "How far each unit lies from what is expected of it, with the range that chance leaves "
            "open for all units at once. A unit gets a triangle if its bar misses the dashed line.",
        ),
        "funnel": PlotKind(
            funnel,
            "Less precise figures scatter more. If all units were alike, about 1 in 20 would fall "
            "outside the dashed lines and 1 in 500 outside the solid ones. Shaded bands, if any, "
            "widen these limits by the ordinary variation between units.",
        ),
        "rank_intervals": PlotKind(
            rank_intervals,
            "The ranks that each unit could really have. A long bar means little is known.",
        ),
    }
