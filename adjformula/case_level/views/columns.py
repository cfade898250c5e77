"""The table of units, with a group of columns for each further question."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import sensitivity

_VERDICT = ["difference", "lower", "upper", "p_value", "flag"]


def with_answers(fit: Analysis, alpha: float) -> pd.DataFrame:
    table = fit.tables.table(alpha)
    return table.assign(
        **{
            name: column.reindex(table.index)
            for part in _answers(fit, alpha)
            for name, column in part.items()
        }
    )


def _answers(fit: Analysis, alpha: float) -> Iterator[pd.DataFrame]:
    asked = fit.questions
    standard: dict[str, Any] = {"alpha": alpha, "target": asked.target, "per": asked.per}
    if asked.per is not None:
        rates = fit.tables.effects(alpha, per=asked.per).rename(columns={"raw_mean": "raw"})
        yield _named(rates, "rate", ["raw", "estimate", "se", "lower", "upper"], "estimate")
    if asked.target is not None:
        yield _named(fit.tables.compare(**standard), "target", _VERDICT)
    if asked.fdr:
        yield _named(fit.tables.compare(**standard, fdr=True), "fdr", ["p_value", "flag"])
    if asked.outliers:
        outliers = fit.outliers(alpha, False, asked.outlier_method)
        yield _named(outliers, "outlier", ["z", "p_value", "flag"])
    if asked.shrink:
        shrunk = fit.shrink(alpha)
        yield _named(shrunk, "shrunk", ["shrunk", "se", "lower", "upper", "ratio"], "shrunk")
        yield shrunk[["reliability"]]
    if asked.wants_ratios:
        ratios = fit.standardized(alpha, rescale=asked.rescale)
        yield ratios[["observed", "expected"]]
        yield _named(ratios, "standardized", ["ratio", "lower", "upper"])
    if asked.hidden is not None:
        yield _named(
            sensitivity.table(fit, alpha), "sensitivity", ["lower", "upper", "flag", "breakdown"]
        )
    if asked.changes:
        yield _named(fit.changes(alpha), "change", _VERDICT, "difference")
    for time in asked.times:
        name = "survival" if len(asked.times) == 1 else f"survival_{time:.10g}"
        yield _named(fit.survival_at(time, alpha), name, ["estimate", "lower", "upper"], "estimate")


def _named(table: pd.DataFrame, prefix: str, columns: list[str], main: str = "") -> pd.DataFrame:
    """The `main` column takes the bare prefix."""
    names = {name: prefix if name == main else f"{prefix}_{name}" for name in columns}
    return table.filter(columns).rename(columns=names)
