"""What the summary and the report say about each unit-level model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from adjformula.present import numbers
from adjformula.present.blocks import Content, Table, best_and_worst, make_table
from adjformula.wording import count, listing

if TYPE_CHECKING:
    from adjformula.unit_level.dea_results import DEAResults
    from adjformula.unit_level.results import AdjustmentResults, QuantileResults, ResidualRanking


def _facts(results: "ResidualRanking", model: str) -> dict[str, str]:
    sample = results._sample
    past = f", and {count(sample.past_rows, 'past row')}" if sample.past_rows else ""
    return {
        "Formula": sample.formula,
        "Data": f"{count(len(sample.labels), 'unit')}{past}; {sample.better} is better",
        **({} if sample.weights is None else {"Weights": str(sample.weights)}),
        "Model": model,
    }


def _details(results: "ResidualRanking", alpha: float, note: str = "") -> list[Table]:
    spread = {"Residual": results.resid, "Leverage": results.leverage}
    return [
        *numbers.coefficient_table(results._coefficients.table(alpha), alpha, "t", note),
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
    results: "AdjustmentResults", max_units: int | None, alpha: float
) -> Content:
    sample, problem, errors = results._sample, results._ranking, results.ranking_errors()
    table = results.table()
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
        how = f"simulated, {problem.default_reps:,} draws, seed {results._seed}"
    note = (
        f"+/-: the expected ranking error (root mean square; {how}). This is the best case: "
        "independent Gaussian performances and a correct model."
    )
    if problem.ties:
        labels = sample.labels[problem.ranked]
        pairs = [" = ".join(listing([labels[i]]) for i in pair) for pair in problem.ties]
        note += f" The design forces these residuals to tie: {listing(pairs)}."
    facts = _facts(
        results,
        f"least squares; residual standard error {numbers.number(np.sqrt(results.scale))} on "
        f"{results.df_resid:,} degrees of freedom; R-squared {results.rsquared:z.3f}",
    )
    conclusion = _ends(table, "what their circumstances predict")
    if sample.has_covariates:
        typical = np.sqrt(np.nanmean(errors**2))
        conclusion += (
            f" Even in the best case, a rank is typically off by {typical:,.1f} places, "
            "and performance that goes together with the covariates does not show at all."
        )
    return Content(
        title=f"Adjusted ranking by {sample.response}",
        conclusion=conclusion,
        facts={**facts, "Rank errors": how},
        details=_details(results, alpha),
        units=make_table("Units, best first", shown.index, columns, note=note, gap=gap),
        findings=results.warnings,
    )


def quantile_content(results: "QuantileResults", max_units: int | None, alpha: float) -> Content:
    table = results.table()
    positions, gap = best_and_worst(table["rank"], max_units)
    shown, tied = table.iloc[positions], table[table["on_frontier"] & table["rank"].notna()]
    columns = {
        **_outcomes(table, shown),
        "Frontier": np.where(shown["on_frontier"], "on it", "").tolist(),
        "Raw rank": numbers.whole(shown["raw_rank"]),
        "Rank": numbers.whole(shown["rank"]),
    }
    conclusion = _ends(table, f"the {results.q:g} quantile for their circumstances")
    if len(tied):
        conclusion += (
            f" On the frontier, and so in a tie at rank {tied['rank'].iloc[0]:,}: "
            f"{count(len(tied), 'unit')} ({listing(tied.index)})."
        )
    note = "Kernel sandwich errors, which are rough where few units lie beyond the frontier."
    return Content(
        title=f"Quantile ranking by {results._sample.response}",
        conclusion=conclusion,
        facts=_facts(
            results, f"regression quantile, q = {results.q:g}; loss {numbers.number(results.loss)}"
        ),
        details=_details(results, alpha, note),
        units=make_table("Units, best first", shown.index, columns, text=["Frontier"], gap=gap),
        findings=results.warnings,
    )


def dea_content(results: "DEAResults", max_units: int | None) -> Content:
    table = results.table()
    positions, gap = best_and_worst(table["rank"], max_units)
    shown, efficiency = table.iloc[positions], table["efficiency"]
    columns = {
        "Efficiency": numbers.fixed(shown["efficiency"], 3),
        "Rank": numbers.whole(shown["rank"]),
        "Slack": np.where(results.slacks().iloc[positions].any(axis=1), "yes", "").tolist(),
        "Peers": [listing(peers, 8) for peers in shown["peers"]],
    }
    meaning = {
        "output": "its outputs as a share of what its peers would make of its inputs",
        "input": "the share of its inputs that its peers would need for its outputs",
    }[results._orientation]
    note = (
        f"A unit's efficiency is {meaning}. Slack: some input or output could improve further "
        "still; see slacks() and targets()."
    )
    returns = {"vrs": "variable", "crs": "constant"}[results._returns]
    return Content(
        title="Data envelopment analysis",
        conclusion=f"Of {len(table):,} units, {(efficiency == 1).sum():,} lie on the frontier "
        f"and tie at rank 1. The median efficiency is {efficiency.median():.3f}, and the lowest "
        f"{efficiency.min():.3f} ({listing([efficiency.idxmin()])}).",
        facts={
            "Formula": results._formula,
            "Data": count(len(table), "unit"),
            "Model": f"{returns} returns to scale, {results._orientation} orientation",
        },
        details=[numbers.quartile_table("Distribution", {"Efficiency": efficiency})],
        units=make_table(
            "Units, best first", shown.index, columns, text=["Slack", "Peers"], note=note, gap=gap
        ),
        findings=results.warnings,
    )
