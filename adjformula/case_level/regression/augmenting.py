"""`augment` for a case-level fit: a table in memory, and a lazy one on Dask."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.distribution import Distribution
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.regression.terms import TermRisks
from adjformula.modelling.influence import Influence, beside
from adjformula.numerics.arrays import Floats
from adjformula.numerics.links import Link


def augmented(study: Study, model: Model, influence: Influence, scale: str) -> Any:
    if model.family.has_survival:
        table = _of_hazards(study, model, scale)
    else:
        series = _series(model, scale)
        if not isinstance(series[0], pd.Series):
            empty = influence.table(*[pd.Series([], dtype=float)] * len(series))
            meta = empty.set_axis(series[0].index.head(0, compute=False).compute())
            return series[0].map_partitions(
                influence.table, *series[1:], meta=meta, align_dataframes=False
            )
        table = influence.table(*series)
    data = study.table.take(study.used_columns, lambda units, _: np.ones(len(units), bool))
    return beside(data, table)


def _series(model: Model, scale: str) -> list[Any]:
    cases = _Cases(model.predictor, model.family.link, model.distribution)
    fitted: Callable[[Block], Floats]
    fitted, shown = cases.linear, cases.deviance_residual
    if scale == "response" or model.family.is_linear:
        fitted, shown = cases.mean, cases.residual
    first, second, *rest = (
        model.problem.cases.per_case("value", partial(_placed, work))
        for work in (fitted, shown, cases.deviance_residual, cases.pearson_residual)
    )
    hat = model.residuals.leverages()
    return [first, second, hat, *rest]


def _placed(work: Callable[[Block], Floats], block: Block) -> tuple[Any, Floats]:
    return block.positions, work(block)


@dataclass(frozen=True)
class _Cases:
    """With frequency weights, each figure is that of one of a row's cases."""

    mean: Callable[[Block], Floats]
    link: Link
    distribution: Distribution

    def linear(self, block: Block) -> Floats:
        return self.link.link(self.mean(block))

    def residual(self, block: Block) -> Floats:
        return block.outcome - self.mean(block)

    def deviance_residual(self, block: Block) -> Floats:
        mean = self.mean(block)
        squares = block.weighted(self.distribution.deviance(block.outcome, mean)) / block.copies
        return np.sign(block.outcome - mean) * np.sqrt(np.maximum(squares, 0))

    def pearson_residual(self, block: Block) -> Floats:
        mean = self.mean(block)
        variance = np.maximum(self.distribution.variance(mean), 1e-300)
        return (block.outcome - mean) * np.sqrt(block.weighted(1 / block.copies) / variance)


def _of_hazards(study: Study, model: Model, scale: str) -> pd.DataFrame:
    """As broom's for coxph: the linear predictor about its unit's mean, and the martingale
    residual. On the response scale, the fitted value is the expected number of events."""
    problem, risks = model.problem, TermRisks.of(study, model)
    units = problem.levels.units

    def linear(block: Block) -> Floats:
        return risks.at_cases(block).sum(axis=1)

    sums = problem.cases.summarise("risks", lambda b: b.unit_sums(b.weighted(linear(b)), units))
    means = sums / problem.census.totals
    fitted = (
        model.fitted("", lambda _, expected: expected)
        if scale == "response"
        else problem.cases.per_case("", lambda b: (b.positions, linear(b) - means[b.codes]))
    )
    residuals = model.fitted("", np.subtract)
    return pd.DataFrame(
        {".fitted": fitted.to_numpy(), ".resid": residuals.to_numpy()}, fitted.index
    )
