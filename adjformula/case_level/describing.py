"""Makes the description that the views are drawn from."""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np
import pandas as pd

from adjformula.case_level.analyses import calibration, standardizing
from adjformula.case_level.analyses.case_sample import case_quartiles, case_sample
from adjformula.case_level.coefficients import FormulaCoefficients
from adjformula.case_level.families.protocol import Survival, survival_of
from adjformula.case_level.unit_tables import UnitTables
from adjformula.case_level.views.description import Description, Events, Factor, Setup, Units
from adjformula.common.findings import Finding
from adjformula.formula.syntax.lexicon import outer_call
from adjformula.inference.between import outliers, shrinkage, spread
from adjformula.numerics.arrays import Ints
from adjformula.storage.snapshots import Once

# An outcome with more digits than this is easier to read as its logarithm.
_MOST_DIGITS = 30
# A report asks the same of each table for its text and for every drawing.
_remembered = lru_cache(maxsize=4, typed=True)


def describe(
    tables: UnitTables, terms: FormulaCoefficients, findings: Callable[[], tuple[Finding, ...]]
) -> Description:
    study, model = tables.study, tables.model
    census, events = model.problem.census, None
    if (rates := model.rates) is not None:
        rate = rates.observed.sum() / census.totals.sum() / rates.curve.link.highest
        events = Events(rates.observed, rates.expected, rate)
    cases = cache(lambda: case_sample(model.residuals, model.variance, study.labels))
    survival = survival_of(model)
    return Description(
        setup=_setup(tables),
        units=Units(
            labels=study.labels,
            rows=census.rows.astype(int),
            cases=np.rint(model.sizes),
            shown=tables.shown,
            too_small=tables.too_small,
            sets=tables.sets,
            averages=model.averages,
            ranks=tables.ranks,
            raw_ranks=tables.raw_ranks,
        ),
        method=model.method,
        variance=model.variance,
        typical_weight=census.totals.sum() / census.cases.sum(),
        df_resid=model.df_resid,
        events=events,
        coefficients=lambda: terms.of_columns,
        findings=findings,
        cases=cases,
        quartiles=Once(lambda: case_quartiles(cases())),
        table=tables.table,
        effects=tables.effects,
        compare=tables.compare,
        rank_intervals=_remembered(tables.rank_intervals),
        rank_bounds=tables.rank_bounds,
        changes=_remembered(tables.changes),
        successions=lambda: tables.successions,
        spread=partial(spread.spread, tables),
        outliers=_remembered(partial(outliers.outliers, tables)),
        widened_limits=partial(outliers.widened_limits, tables),
        shrink=_remembered(partial(shrinkage.shrink, tables)),
        standardized=partial(standardizing.standardized, tables),
        outside_expected=Once(partial(standardizing.outside_expected, model)),
        calibration=Once(partial(calibration.calibration, tables))
        if calibration.has_calibration(model)
        else None,
        survival_at=None if survival is None else partial(_survival_at, tables, survival),
        survival_curves=None if survival is None else partial(_curves, survival),
    )


def _survival_at(tables: UnitTables, survival: Survival, time: float, alpha: float) -> pd.DataFrame:
    figures = survival.at(time, alpha)
    return tables.frame(dict(zip(("estimate", "lower", "upper"), figures, strict=True)))


def _curves(survival: Survival, units: Ints) -> tuple[pd.DataFrame, pd.Series]:
    times, curves, average = survival.curves(units)
    return pd.DataFrame(curves, times), pd.Series(average, times)


def _setup(tables: UnitTables) -> Setup:
    study, model = tables.study, tables.model
    problem, call = model.problem, outer_call(study.response)
    ends = problem.census.outcome_range
    largest = max(-ends.low.min(), ends.high.max()) * abs(np.log10(study.log_base or 1))
    log_base = None if model.traits.link_name or largest > _MOST_DIGITS else study.log_base
    dropped = study.columns.arrangement.constant
    return Setup(
        formula=study.formula,
        response=study.response,
        outcome=call[1][0].strip() if call and log_base else study.response,
        log_base=log_base,
        event=study.event,
        unit=study.units.name,
        better=study.better,
        family=model.traits.title,
        link=model.traits.link_name,
        firth=problem.settings.firth,
        has_offset=problem.has_offset,
        factors=tuple(
            Factor(factor.term or factor.name, len(factor.labels), factor.term is not None)
            for j, factor in enumerate(study.factors)
            if j not in dropped
        ),
        weights=None if study.weights is None else str(study.weights),
        weight_type=problem.settings.weight_type,
        cluster=None if study.cluster is None else str(study.cluster),
        clusters=round(problem.census.clusters.sum()),
        min_cases=study.min_cases,
        seed=problem.settings.seed if model.method.seed is None else model.method.seed,
    )
