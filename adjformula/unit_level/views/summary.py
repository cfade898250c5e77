"""What the summary and the report say about each unit-level model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.labels import interval_flags
from adjformula.common.wording import count, listing, percent
from adjformula.present import numbers
from adjformula.present.blocks import Content, Table, best_and_worst, make_table
from adjformula.unit_level.views.descriptions import Adjustment, Efficiencies, Quantile, Ranking

_DESIGN_BASED = "Design-based errors, for units drawn independently."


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


def _among_estimates(fit: Adjustment, alpha: float) -> str:
    """The ends of the table may be mere noise, so only what stands out from that is named."""
    text = f"Even in the best case, a rank is typically off by {fit.typical_error():,.1f} places."
    if not fit.has_constant:
        return text
    table = fit.bounds(0, alpha).dropna(subset="rank").sort_values("rank", kind="stable")
    flags = interval_flags(table["lower"], table["upper"], fit.better)
    sides = {"better": table.index[flags == "better"], "worse": table.index[flags == "worse"][::-1]}
    clauses = [
        f"{len(units):,} {'is' if len(units) == 1 else 'are'} clearly {side} ({listing(units, 5)})"
        for side, units in sides.items()
        if len(units)
    ]
    verdict = " and ".join(clauses) or "none is clearly better or worse"
    hidden = " Performance that goes together with the covariates does not show at all."
    return (
        f"Of {len(table):,} ranked units, against what their circumstances predict, {verdict}, at "
        f"{percent(1 - alpha)} confidence. {text}{hidden if fit.has_covariates else ''}"
    )


def adjustment_content(
    fit: Adjustment, findings: Sequence[Finding], max_units: int | None, alpha: float
) -> Content:
    errors = fit.ranking_errors("auto")
    table = fit.table
    positions, gap = best_and_worst(table["rank"], max_units)
    shown = table.iloc[positions]
    columns = {
        **_outcomes(table, shown),
        "Studentized": numbers.fixed(shown["studentized"].clip(-1e6, 1e6), 2),
        "Leverage": numbers.fixed(shown["leverage"], 3),
        "Raw rank": numbers.whole(shown["raw_rank"]),
        "Rank": numbers.whole(shown["rank"]),
        "+/-": numbers.fixed(errors.iloc[positions], 1),
    }
    how = "exact"
    if errors.attrs["method"] == "simulate":
        how = f"simulated, {fit.reps:,} draws, seed {fit.seed}"
    note = (
        f"+/-: the expected ranking error (root mean square; {how}). This is the best case: "
        "independent Gaussian performances and a correct model."
    )
    if fit.true_spread is not None:
        note += " It counts the errors of the effects."
    if fit.forced_ties:
        pairs = [" = ".join(listing([label]) for label in pair) for pair in fit.forced_ties]
        note += f" The design forces these residuals to tie: {listing(pairs)}."
    facts = _facts(
        fit,
        f"least squares; residual standard error {numbers.number(np.sqrt(fit.scale))} on "
        f"{fit.df_resid:,} degrees of freedom; R-squared {fit.rsquared:z.3f}",
    )
    conclusion = _ends(table, "what their circumstances predict")
    if fit.true_spread is not None:
        spread = numbers.scaled([fit.true_spread], np.sqrt(fit.scale))[0]
        facts["Effects"] = (
            f"estimates, whose errors are carried through; the true residuals have a standard "
            f"deviation of about {spread}"
        )
        conclusion = _among_estimates(fit, alpha)
    elif fit.has_covariates:
        typical = fit.typical_error()
        conclusion += (
            f" Even in the best case, a rank is typically off by {typical:,.1f} places, "
            "and performance that goes together with the covariates does not show at all."
        )
    return Content(
        title=f"Adjusted ranking by {fit.response}",
        conclusion=conclusion,
        facts={**facts, "Rank errors": how},
        details=_details(fit, alpha, _DESIGN_BASED if fit.weight_type == "sampling" else ""),
        units=make_table("Units, best first", shown.index, columns, note=note, gap=gap),
        findings=findings,
    )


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
    note = "Kernel sandwich errors, rough for tied outcomes or few units beyond the frontier."
    return Content(
        title=f"Quantile ranking by {fit.response}",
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
    note = (
        f"A unit's efficiency is {meaning}. Slack: some input or output could improve further "
        "still; see slacks() and targets()."
    )
    returns = {"vrs": "variable", "crs": "constant"}[fit.returns]
    return Content(
        title="Data envelopment analysis",
        conclusion=f"Of {len(table):,} units, {(efficiency == 1).sum():,} lie on the frontier "
        f"and tie at rank 1. The median efficiency is {efficiency.median():.3f}, and the lowest "
        f"{efficiency.min():.3f} ({listing([efficiency.idxmin()])}).",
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
