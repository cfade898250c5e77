"""Adjusting the effects, after the fit, for terms that describe whole units."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.unit_tables import UnitTables
from adjformula.common.findings import Finding
from adjformula.common.wording import listing
from adjformula.errors import DataError, FormulaError
from adjformula.formula.frames.columns import column_named
from adjformula.formula.frames.conversion import as_frame
from adjformula.formula.functions.categories import codes_in
from adjformula.formula.syntax.reading import covariate_columns
from adjformula.formula.syntax.sides import split_sides
from adjformula.inference.between.departures import design_effects
from adjformula.inference.contrasts import Effects
from adjformula.inference.error_model import score_to_t, single_score
from adjformula.inference.mover import LopsidedErrorModel
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.unit_level.fitting import adjust_estimates
from adjformula.unit_level.results.adjustment import AdjustmentResults

# A number with no more of its variance within units describes them, by its means.
_NEARLY_CONSTANT = 0.1


def adjust_effects(
    tables: UnitTables, formula: str, data: Any, voiding: Iterable[Finding] = ()
) -> AdjustmentResults:
    """`voiding` findings say that the effects' errors do not hold, so they stay with the result."""
    study, model = tables.study, tables.model
    if isinstance(formula, str) and "~" not in formula:
        formula = f"~ {formula}"
    sides, unit = split_sides(formula), list(study.units.columns)
    if sides.response or sides.unit:
        raise FormulaError(
            "The effects are the response here, so give only the terms, as in '~ C(region)'."
        )
    if tables.sets[tables.shown].any():
        raise DataError(
            "The units fall into sets whose effects cannot be compared, so no regression can run "
            "across them. Fit one set at a time, or leave out the factor that parts them."
        )
    if data is None:
        names = covariate_columns(sides.covariates, pd.DataFrame(columns=study.table.columns), unit)
        frame = study.table.unit_traits(names)
    else:
        names = covariate_columns(sides.covariates, frame := as_frame(data), unit)
    codes = _codes(study, frame)
    # A table that is not in memory gives only enough rows to show that a column varies.
    is_whole = data is not None or model.problem.cases.is_resident
    units = pd.DataFrame(index=pd.RangeIndex(len(study.labels)))
    for name in names:
        units[name] = _unit_values(study, frame[name], codes, name, is_whole)
    response = "effect"
    while response in units.columns or response in unit:
        response += "_"
    units[response] = model.estimates
    shown, (own, shared, df) = tables.shown, _errors(model)
    return adjust_estimates(
        f"{response} ~ {sides.covariates}",
        units.set_axis(study.labels)[shown],
        own=own[shown],
        shared=shared[:, shown],
        df=df[shown],
        margins=_margins(model, shown),
        findings=tuple(map(_inherited, voiding)),
        better=study.request.better,
        seed=model.problem.settings.seed,
    )


def _inherited(finding: Finding) -> Finding:
    return Finding.of(
        finding.code,
        "These effects come from a fit whose intervals do not hold, so mend that first. ",
        *finding.text.parts,
        units=finding.units,
        voids=True,
        headline=finding.headline,
    )


def _codes(study: Study, frame: pd.DataFrame) -> Ints:
    """-1 for a row of no unit of the fit."""
    labels, parts = study.labels, [column_named(frame, n, "unit") for n in study.units.columns]
    if not isinstance(labels, pd.MultiIndex):
        return codes_in(parts[0], labels)
    codes = [codes_in(part, level) for part, level in zip(parts, labels.levels, strict=True)]
    return pd.MultiIndex.from_arrays(labels.codes).get_indexer(pd.MultiIndex.from_arrays(codes))


def _unit_values(
    study: Study, column: pd.Series, codes: Ints, name: Hashable, may_average: bool
) -> pd.Series:
    values = column.reset_index(drop=True)[codes >= 0]
    groups = values.groupby(codes[codes >= 0])
    if not len(mixed := np.asarray(groups.nunique().loc[lambda kinds: kinds > 1].index)):
        return groups.first()
    # Variation in only a few units is more likely a slip, which a mean would hide.
    may_average = may_average and values.dtype.kind in "iuf" and len(mixed) > groups.ngroups / 4
    if may_average and (values - groups.transform("mean")).var() <= _NEARLY_CONSTANT * values.var():
        return groups.mean()
    raise DataError(
        f"{name} varies within {study.units.name} {listing(study.labels[mixed])}, so it does not "
        "describe a whole unit. Put it in the two_way formula, or pass data= with one row for "
        "each unit."
    )


def _margins(model: Model, shown: Bools) -> Floats | None:
    """The limits of skewed means, whose long tail no variance describes."""
    errors = model.error_model
    if model.has_rates or not isinstance(errors, LopsidedErrorModel):
        return None
    return errors.margins().own[..., shown]


def _errors(model: Model) -> tuple[Floats, Floats, Floats]:
    """Each effect's own variance, the shared errors, and its degrees of freedom."""
    errors, effects = model.error_model, Effects()
    df = errors.degrees(effects)
    if not model.has_rates:  # from the bounds, which may allow for more than `se`
        score = single_score(0.05, df)
        margin = np.mean(errors.spread(effects).margins(score), axis=0)
        variance = (margin / score_to_t(score, df)) ** 2
    else:  # a unit that had few events by chance must not look precise
        rates = model.rates
        information = np.maximum(rates.curve.information(rates.common), 1e-12)
        if_average = design_effects(rates) * rates.curve.derivative(rates.common) ** 2 / information
        variance = errors.variance(effects) + np.maximum(if_average - errors.own, 0)
    own = np.maximum(variance - np.sum(errors.shared**2, axis=0), errors.independent)
    return own, errors.shared, np.broadcast_to(df, len(own))
