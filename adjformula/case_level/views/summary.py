"""What the summary and the report say about unit effects."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from adjformula.case_level.models.glm import GeneralisedModel
from adjformula.case_level.study import Method, Model, Study
from adjformula.present import numbers
from adjformula.present.blocks import Content, Table, best_and_worst, make_table
from adjformula.wording import count, listing, percent

if TYPE_CHECKING:
    from adjformula.case_level.comparisons import UnitComparisons


def content(results: "UnitComparisons", max_units: int | None, alpha: float) -> Content:
    study, model = results._study, results._model
    table = results.effects(alpha).assign(
        flag=results.compare(alpha=alpha)["flag"], rank=results._ranks
    )
    shown, gap = best_and_worst(table["rank"], max_units)
    # Rank bounds cost a pass over all units each, so only those on show get theirs.
    lower, upper = results._rank_bounds(shown, alpha, True)
    scale = float(table["se"].median())
    discrete = isinstance(model, GeneralisedModel)
    note = f"On the {model.family.link_name} scale." if isinstance(model, GeneralisedModel) else ""
    coefficients = results._coefficients.table(alpha)
    spread = {"Pearson residual" if discrete else "Residual": model.scaled_residuals}
    details = [
        *numbers.coefficient_table(coefficients, alpha, "z" if discrete else "t", note),
        numbers.quartile_table("Cases", {**spread, "Leverage": model.fit.leverage}),
    ]
    average = numbers.scaled([results.average], scale, 2)[0]
    return Content(
        title=f"Comparison of {study.response} by {study.labels.name}",
        conclusion=_conclusion(table, average, alpha, results.warnings),
        facts=_facts(study, model, results._method),
        details=details,
        units=_units(table.iloc[shown].assign(best=lower, worst=upper), scale, alpha, gap),
        findings=results.warnings,
    )


def _facts(study: Study, model: Model, method: Method) -> dict[str, str]:
    counts = model.cases.counts
    facts = {
        "Formula": study.formula,
        "Data": f"{count(len(study.index), 'row')} in {count(len(counts), 'unit')} of "
        f"{study.labels.name} ({counts.min():,} to {counts.max():,} each); "
        f"{study.better} is better",
    }
    if study.weights is not None:
        facts["Weights"] = str(study.weights)
    if isinstance(model, GeneralisedModel):
        event = f"; the event is {study.event}" if study.event else ""
        facts["Model"] = f"two-way {model.family.name} ({model.family.link_name}){event}"
        quasi = f", dispersion {model.variance:.2f} (quasi)" if method.kind == "quasi" else ""
        facts["Intervals"] = f"mid-p{quasi}"
    else:
        facts["Model"] = (
            f"two-way Gaussian; residual standard error {numbers.number(np.sqrt(model.variance))} "
            f"on {model.df_resid:,} degrees of freedom"
        )
        facts["Intervals"] = {
            "classical": "classical (one variance for all cases)",
            "wild": f"studentised wild bootstrap, {method.multipliers} multipliers",
            "residual": "studentised residual bootstrap",
        }.get(method.kind, f"{method.kind} with Satterthwaite degrees of freedom")
    replicates = f", {method.reps:,} replicates" if method.reps else ""
    facts["Intervals"] += f"{replicates}; seed {method.seed}"
    return facts


def _units(table: pd.DataFrame, scale: float, alpha: float, gap: tuple[int, str] | None) -> Table:
    values = table[["raw_mean", "estimate", "lower", "upper"]].to_numpy()
    cells = np.reshape(numbers.scaled(values.ravel(), scale, 2), values.shape).T.tolist()
    level = percent(1 - alpha)
    columns = {
        "Cases": numbers.whole(table["cases"]),
        **dict(
            zip(("Raw mean", "Estimate", f"Lower {level}", f"Upper {level}"), cells, strict=True)
        ),
        "Vs average": table["flag"].tolist(),
        "Rank": numbers.whole(table["rank"]),
        "Could rank": [f"{a:,}-{b:,}" for a, b in zip(table["best"], table["worst"], strict=True)],
    }
    note = (
        "Estimate: the unit's expected outcome on a case drawn from all units. Each interval holds "
        f"on its own; the flags, and the ranges of ranks, hold for all units at once ({level})."
    )
    return make_table(
        "Units, best first", table.index, columns, text=["Vs average"], note=note, gap=gap
    )


def _conclusion(table: pd.DataFrame, average: str, alpha: float, warnings: tuple) -> str:
    ordered = table.sort_values("rank", kind="stable")
    better = ordered.index[ordered["flag"] == "better"]
    worse = ordered.index[ordered["flag"] == "worse"][::-1]
    clauses = [
        f"{len(units):,} {'is' if len(units) == 1 else 'are'} clearly {word} ({listing(units, 5)})"
        for word, units in (("better", better), ("worse", worse))
        if len(units)
    ]
    unclear = len(table) - len(better) - len(worse)
    text = f"Of {len(table):,} units, against the average of {average}, "
    text += " and ".join(clauses) if clauses else "none is clearly better or worse"
    text += f", at {percent(1 - alpha)} confidence."
    if clauses and unclear:
        text += f" The other {unclear:,} cannot be told from the average."
    doubts = {"skewed", "heavy_tailed", "heteroscedastic", "overdispersed", "binary_outcome"}
    if doubts & {finding.code for finding in warnings}:
        text += " These data break an assumption behind this verdict: see the warnings first."
    return text
