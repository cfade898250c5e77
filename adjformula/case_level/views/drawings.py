"""The tables behind each plot of unit effects."""

from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import funnels
from adjformula.case_level.views.standing import (
    Standing,
    judged,
    most_notable,
    weight_of_evidence,
)
from adjformula.common.arguments import direction
from adjformula.common.labels import unit_positions
from adjformula.common.wording import percent
from adjformula.present.charts import curves, plots

_MOST_CURVES = 100
_CHANGED = {"better": "Got better", "worse": "Got worse", "unclear": "Unclear"}


def _best_first(fit: Analysis, standing: Standing, table: pd.DataFrame) -> pd.DataFrame:
    """Set by set, without the withheld."""
    units = fit.units
    order = np.lexsort((units.ranks, units.sets))
    table = table.assign(flag=standing.comparison["flag"], set=units.sets + 1)
    return table.iloc[order[units.shown[order]]]


def _title(fit: Analysis, what: str, alpha: float, simultaneous: bool) -> str:
    title = f"{what} with {'simultaneous ' * simultaneous}{percent(1 - alpha)} intervals"
    return title + ", which do not hold" * bool(fit.voiding)


def _outcome(fit: Analysis, standing: Standing) -> str:
    if fit.family.has_survival:
        return "Observed / expected events"
    return f"Adjusted {fit.setup.outcome}{standing.scale.suffix}"


def caterpillar(fit: Analysis, ax: Any, alpha: float = 0.05, simultaneous: bool = False) -> Any:
    standing, target = Standing.of(fit, alpha, simultaneous), fit.questions.target
    scale, ylabel = standing.scale, _outcome(fit, standing)
    reference = np.broadcast_to(
        standing.averages if target is None else target, fit.units.sets.shape
    )
    origin = 0 * reference
    if fit.units.sets.any() and target is None:  # so that the sets are not read against each other
        origin, ylabel = reference, f"{ylabel}, against its own set"
    names = {"value": "estimate", "lower": "lower", "upper": "upper"}
    table = {name: scale.own(standing.effects[source] - origin) for name, source in names.items()}
    return plots.intervals(
        ax,
        _best_first(fit, standing, pd.DataFrame(table, fit.units.labels)),
        title=_title(fit, "Effects", alpha, simultaneous),
        ylabel=ylabel,
        legend=funnels.legend(standing.standard),
        reference=(scale.own(reference - origin)[0], standing.standard.title()),
        log=bool(scale.log_base),
    )


def rank_intervals(fit: Analysis, ax: Any, alpha: float = 0.05, simultaneous: bool = True) -> Any:
    standing = Standing.of(fit, alpha)
    table = fit.rank_intervals(alpha, simultaneous).rename(columns={"rank": "value"})
    return plots.intervals(
        ax,
        _best_first(fit, standing, table.astype(float)),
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
        ylabel=f"{what} the {fit.units.labels.names[-1]} before{scale.suffix}",
        legend=_CHANGED,
        reference=(float(scale.own(0)), "No change"),
        log=bool(scale.log_base),
    )


def calibration(fit: Analysis, ax: Any) -> Any:
    table = fit.calibration()
    title = f"Calibration of the risk model (c-statistic {table.attrs['c_statistic']:.2f})"
    is_independent = fit.setup.cluster is None and fit.setup.weight_type != "sampling"
    return curves.calibration(ax, table, title=title, bars=is_independent)


def survival(fit: Analysis, ax: Any, alpha: float = 0.05, units: Any = None) -> Any:
    standing, shown = Standing.of(fit, alpha), np.flatnonzero(fit.units.shown)
    flags, title = standing.comparison["flag"], "Survival on the cases of all units"
    if units is not None:
        chosen = unit_positions(fit.units.labels, units)
        chosen = chosen[fit.units.shown[chosen]]
    elif len(chosen := shown) > _MOST_CURVES:
        notable = most_notable(flags, weight_of_evidence(standing.comparison), shown, 20)
        ordered = shown[np.argsort(fit.units.ranks[shown], kind="stable")]
        chosen = np.union1d(notable, ordered[:: -(-len(shown) // (_MOST_CURVES - 20))])
        title += f" ({len(chosen):,} of {len(shown):,} drawn)"
    table, average = fit.survival_curves(chosen)
    legend = funnels.legend(standing.standard)
    return curves.survival(ax, table, average, flags.iloc[chosen], title=title, legend=legend)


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
