"""What the summary and the report say about unit effects."""

import numpy as np
import pandas as pd

from adjformula.case_level.views.description import Description
from adjformula.present import numbers
from adjformula.present.blocks import Content, Table, best_and_worst, make_table
from adjformula.wording import count, listing, percent


def content(fit: Description, max_units: int | None, alpha: float) -> Content:
    table = fit.effects(alpha).assign(flag=fit.compare(alpha=alpha)["flag"], rank=fit.ranks)
    shown, gap = best_and_worst(table["rank"], max_units)
    # Rank bounds cost a pass over all units each, so only those on show get theirs.
    lower, upper = fit.rank_bounds(shown, alpha, True)
    scale = float(table["se"].median())
    note = f"On the {fit.link} scale." if fit.link else ""
    coefficients = fit.coefficients().table(alpha)
    details = [
        *numbers.coefficient_table(coefficients, alpha, "z" if fit.link else "t", note),
        _cases(fit),
    ]
    average = numbers.scaled([fit.average], scale, 2)[0]
    return Content(
        title=f"Comparison of {fit.response} by {fit.unit}",
        conclusion=_conclusion(table, average, alpha, fit.findings()),
        facts=_facts(fit),
        details=details,
        units=_units(table.iloc[shown].assign(best=lower, worst=upper), scale, alpha, gap),
        findings=fit.findings(),
    )


def _cases(fit: Description) -> Table:
    cases = fit.cases()
    names = {"residual": "Pearson residual" if fit.link else "Residual", "leverage": "Leverage"}
    series = {}
    for column, name in names.items():
        values = np.sort(cases[column][cases["sampled"]])
        values[[0, -1]] = cases.attrs["ends"][column]
        series[name] = values
    return numbers.quartile_table("Cases", series)


def _facts(fit: Description) -> dict[str, str]:
    rows, method = fit.rows, fit.method
    facts = {
        "Formula": fit.formula,
        "Data": f"{count(rows.sum(), 'row')} in {count(len(rows), 'unit')} of {fit.unit} "
        f"({rows.min():,} to {rows.max():,} each); {fit.better} is better",
    }
    if fit.weights is not None:
        facts["Weights"] = fit.weights
    if fit.link:
        event = f"; the event is {fit.event}" if fit.event else ""
        facts["Model"] = f"two-way {fit.family} ({fit.link}){event}"
    else:
        facts["Model"] = (
            f"two-way {fit.family}; residual standard error {numbers.number(fit.variance**0.5)} "
            f"on {fit.df_resid:,} degrees of freedom"
        )
    replicates = f", {method.reps:,} replicates" if method.reps else ""
    reason = f", because {method.reason}" if method.reason else ""
    facts["Intervals"] = f"{method.label}{replicates}{reason}; seed {fit.seed}"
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
    if any(finding.voids for finding in warnings):
        text += " These data break an assumption behind this verdict: see the warnings first."
    return text
