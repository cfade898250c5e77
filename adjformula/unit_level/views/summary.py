"""What the summary and the report say about each unit-level model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.wording import count, listing, percent
from adjformula.present import numbers
from adjformula.present.blocks import Content, Table, best_and_worst, make_table
from adjformula.remedies import Call, Text
from adjformula.unit_level.views.descriptions import Adjustment, Efficiencies, Quantile, Ranking
from adjformula.unit_level.views.verdicts import Verdicts

_DESIGN_BASED = "Design-based errors, for units drawn independently."
_LUCK = (
    "These figures are performance plus luck, which one figure for each unit cannot part: units "
    "that are all equally good would be ranked too, by chance alone."
)


def _facts(fit: Ranking, model: str) -> dict[str, str]:
    past = f", and {count(fit.past_rows, 'past row')}" if fit.past_rows else ""
    if fit.weight_type == "frequency":
        past = f", standing for {fit.copies:,}{past}"
    kind = f" ({fit.weight_type})" if fit.weight_type else ""
    return {
        "Formula": fit.formula,
        **({} if fit.subset is None else {"Subset": str(fit.subset)}),
        "Data": f"{count(len(fit.table), 'unit')}{past}; {fit.better} is better",
        **({} if fit.weights is None else {"Weights": f"{fit.weights}{kind}"}),
        "Model": model,
    }


def _details(fit: Ranking, alpha: float, note: str = "") -> list[Table]:
    spread = {"Residual": fit.table["residual"], "Leverage": fit.table["leverage"]}
    return [
        *numbers.coefficient_table(fit.coefficients(alpha), alpha, "t", note),
        numbers.quartile_table("Residuals and leverages", spread),
    ]


def _outcomes(table: pd.DataFrame, shown: pd.DataFrame) -> dict[str, Any]:
    values = shown[["observed", "expected", "residual"]].to_numpy()
    cells = np.reshape(numbers.scaled(values.ravel(), table["residual"].std()), values.shape).T
    columns = dict(zip(("Observed", "Expected", "Residual"), cells.tolist(), strict=True))
    if "ratio" in shown:
        columns["Ratio"] = numbers.fixed(shown["ratio"], 3)
    return columns


def _ends(table: pd.DataFrame, benchmark: str) -> str:
    ranks = table["rank"].dropna()
    best, worst = (listing(ranks.index[ranks == end], 3) for end in (ranks.min(), ranks.max()))
    if ranks.max() == 1:
        return f"Against {benchmark}, all {len(ranks):,} ranked units tie."
    ends = f"the best is {best} and the worst {worst}"
    return f"Of {len(ranks):,} ranked units, against {benchmark}, {ends}."


def adjustment_content(
    fit: Adjustment, findings: Sequence[Finding], max_units: int | None, alpha: float
) -> Content:
    facts = _facts(
        fit,
        f"least squares; residual standard error {numbers.number(np.sqrt(fit.scale))} on "
        f"{fit.df_resid:,} degrees of freedom; R-squared {fit.rsquared:z.3f}",
    )
    note = _DESIGN_BASED if fit.weight_type == "sampling" else ""
    if fit.cov_type != "classical":
        note = f"{fit.cov_type} sandwich errors, which allow for unequal variances."
    if fit.estimates:
        said = Verdicts(fit, fit.estimates, alpha, max_units)
        facts |= said.facts()
        opening, conclusion, (units, *further) = said.opening(), "", said.tables(_outcomes)
    else:
        facts["Rank errors"] = how = _how_ranked(fit)
        opening, conclusion, further = [], _ranking_conclusion(fit), []
        positions, gap = best_and_worst(fit.table["rank"], max_units)
        shown = fit.table.iloc[positions]
        columns = {
            **_outcomes(fit.table, shown),
            "Studentized": numbers.fixed(shown["studentized"].clip(-1e6, 1e6), 2),
            "Leverage": numbers.fixed(shown["leverage"], 3),
            "Raw rank": numbers.whole(shown["raw_rank"]),
            "Rank": numbers.whole(shown["rank"]),
            "+/-": numbers.fixed(fit.ranking_errors().iloc[positions], 1),
        }
        title, about = "Units, best first", _ranking_note(fit, how)
        units = make_table(title, shown.index, columns, note=about, gap=gap)
    if fit.asked.rho is not None:
        further.append(_bounds(fit, fit.asked.rho, alpha, max_units))
    return Content(
        title=f"Adjusted ranking by {fit.response}",
        opening=[fit.scope, *opening],
        is_void=bool(fit.voiding),
        conclusion=conclusion,
        facts=facts,
        details=_details(fit, alpha, note),
        units=units,
        further=further,
        findings=findings,
    )


def _how_ranked(fit: Adjustment) -> str:
    if fit.ranking_errors().attrs["method"] == "simulate":
        return f"simulated, {fit.reps:,} draws, seed {fit.seed}"
    return "exact"


def _ranking_note(fit: Adjustment, how: str) -> str:
    note = (
        f"+/-: the ranking error that the adjustment causes (root mean square; {how}). This is the "
        "best case: independent Gaussian performances, a correct model, and no luck."
    )
    if fit.forced_ties:
        pairs = [" = ".join(listing([label]) for label in pair) for pair in fit.forced_ties]
        note += f" The design forces these residuals to tie: {listing(pairs)}."
    return note


def _ranking_conclusion(fit: Adjustment) -> str:
    conclusion = f"{_ends(fit.table, 'what their circumstances predict')} {_LUCK}"
    if fit.has_covariates:
        conclusion += (
            f" Even in the best case, a rank is typically off by {fit.typical_error():,.1f} "
            "places, and performance that goes together with the covariates does not show at all."
        )
    return conclusion


def _bounds(fit: Adjustment, rho: float, alpha: float, most: int | None) -> Table:
    table = fit.bounds(rho, alpha)
    positions, gap = best_and_worst(table["rank"], most)
    shown, size = table.iloc[positions], table["residual"].std()
    columns = {
        name.title(): numbers.scaled(shown[name], size) for name in ("residual", "lower", "upper")
    }
    columns["Breakdown"] = numbers.fixed(shown["breakdown"], 2)
    what, chance = "performance plus luck", "They make no allowance for chance."
    if fit.estimates:
        what, chance = "performance", f"They allow for chance too, at {percent(1 - alpha)}."
    note = (
        f"The bounds hold if the multiple correlation of {what} with the covariates is at most "
        f"{rho:g}. {chance} Breakdown: the least correlation that could flip the unit's sign."
    )
    title = f"Bounds on {what}, at a correlation of {rho:g}"
    return make_table(title, shown.index, columns, note=note, gap=gap)


def quantile_content(
    fit: Quantile, findings: Sequence[Finding], max_units: int | None, alpha: float
) -> Content:
    table = fit.table
    positions, gap = best_and_worst(table["rank"], max_units)
    shown, tied = table.iloc[positions], table[table["on_frontier"] & table["rank"].notna()]
    columns = {
        **_outcomes(table, shown),
        "Frontier": np.where(shown["on_frontier"], "on it", "").tolist(),
        "Raw rank": numbers.whole(shown["raw_rank"]),
        "Rank": numbers.whole(shown["rank"]),
    }
    conclusion = _ends(table, f"the {fit.q:g} quantile for their circumstances")
    if len(tied):
        conclusion += (
            f" On the frontier, and so in a tie at rank {tied['rank'].iloc[0]:,}: "
            f"{count(len(tied), 'unit')} ({listing(tied.index)})."
        )
    conclusion += f" {_LUCK}"
    note = "Kernel sandwich errors, rough for tied outcomes or few units beyond the frontier."
    return Content(
        title=f"Quantile ranking by {fit.response}",
        opening=[fit.scope],
        conclusion=conclusion,
        facts=_facts(fit, f"regression quantile, q = {fit.q:g}; loss {numbers.number(fit.loss)}"),
        details=_details(fit, alpha, note),
        units=make_table("Units, best first", shown.index, columns, text=["Frontier"], gap=gap),
        findings=findings,
    )


def dea_content(fit: Efficiencies, findings: Sequence[Finding], max_units: int | None) -> Content:
    table = fit.table
    positions, gap = best_and_worst(table["rank"], max_units)
    shown, efficiency = table.iloc[positions], table["efficiency"]
    columns = {
        "Efficiency": numbers.fixed(shown["efficiency"], 3),
        "Rank": numbers.whole(shown["rank"]),
        "Slack": np.where(fit.has_slack.iloc[positions], "yes", "").tolist(),
        "Peers": [listing(peers, 8) for peers in shown["peers"]],
    }
    meaning = {
        "output": "its outputs as a share of what its peers would make of its inputs",
        "input": "the share of its inputs that its peers would need for its outputs",
    }[fit.orientation]
    note = Text(
        f"A unit's efficiency is {meaning}. Slack: some input or output could improve further "
        "still; see ",
        Call("slacks"),
        " and ",
        Call("targets"),
        ".",
    )
    returns = {"vrs": "variable", "crs": "constant"}[fit.returns]
    return Content(
        title="Data envelopment analysis",
        conclusion=f"Of {len(table):,} units, {(efficiency == 1).sum():,} lie on the frontier "
        f"and tie at rank 1. The median efficiency is {efficiency.median():.3f}, and the lowest "
        f"{efficiency.min():.3f} ({listing([efficiency.idxmin()])}). The method makes no "
        "allowance for chance: it counts bad luck and errors in the data as inefficiency.",
        facts={
            "Formula": fit.formula,
            **({} if fit.subset is None else {"Subset": str(fit.subset)}),
            "Data": count(len(table), "unit"),
            "Model": f"{returns} returns to scale, {fit.orientation} orientation",
        },
        details=[numbers.quartile_table("Distribution", {"Efficiency": efficiency})],
        units=make_table(
            "Units, best first", shown.index, columns, text=["Slack", "Peers"], note=note, gap=gap
        ),
        findings=findings,
    )
