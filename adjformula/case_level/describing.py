"""Makes the description that the views are drawn from."""

from collections.abc import Callable
from functools import cache, partial

import pandas as pd

from adjformula.case_level.analyses.case_sample import case_sample
from adjformula.case_level.coefficients import FormulaCoefficients
from adjformula.case_level.tables import UnitTables
from adjformula.case_level.views.description import Description, Events
from adjformula.findings import Finding


def describe(
    tables: UnitTables, terms: FormulaCoefficients, findings: Callable[[], tuple[Finding, ...]]
) -> Description:
    study, model = tables.study, tables.model
    census, events = model.problem.census, None
    if (rates := model.rates) is not None:
        rate = rates.observed.sum() / census.totals.sum() / rates.curve.link.highest
        events = Events(rates.observed, rates.expected, rate)
    return Description(
        formula=study.formula,
        response=study.response,
        event=study.event,
        unit=study.units.name,
        better=study.better,
        weights=None if study.weights is None else str(study.weights),
        family=model.traits.title,
        link=model.traits.link_name,
        method=model.method,
        seed=model.problem.settings.seed if model.method.seed is None else model.method.seed,
        rows=pd.Series(census.rows.astype(int), study.labels),
        variance=model.variance,
        typical_weight=census.totals.sum() / census.cases.sum(),
        df_resid=model.df_resid,
        average=tables.average,
        ranks=tables.ranks,
        raw_ranks=tables.raw_ranks,
        events=events,
        coefficients=lambda: terms.of_columns,
        findings=findings,
        cases=cache(partial(case_sample, model.residuals, model.variance, study.labels)),
        effects=tables.effects,
        compare=tables.compare,
        rank_intervals=tables.rank_intervals,
        rank_bounds=tables.rank_bounds,
    )
