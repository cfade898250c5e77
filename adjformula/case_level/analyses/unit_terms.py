"""Adjusting the effects, after the fit, for terms that describe whole units."""

from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.models.protocol import Model
from adjformula.case_level.study import Study
from adjformula.errors import DataError, FormulaError
from adjformula.formula.columns import as_frame, column_named
from adjformula.formula.factors import codes_in
from adjformula.formula.model_frame import covariate_columns
from adjformula.formula.terms import split_sides
from adjformula.unit_level.fitting import adjust
from adjformula.unit_level.results import AdjustmentResults
from adjformula.wording import listing


def adjust_effects(study: Study, model: Model, formula: str, data: Any) -> AdjustmentResults:
    if isinstance(formula, str) and "~" not in formula:
        formula = f"~ {formula}"
    sides, unit = split_sides(formula), study.labels.name
    if sides.response or sides.unit:
        raise FormulaError(
            "The effects are the response here, so give only the terms, as in '~ C(region)'."
        )
    frame = study.data.iloc[study.rows] if data is None else as_frame(data)
    codes = codes_in(column_named(frame, unit, "unit"), study.labels)
    units = pd.DataFrame(index=pd.RangeIndex(len(study.labels)))
    for name in covariate_columns(sides.covariates, frame, unit):
        groups = frame[name].reset_index(drop=True)[codes >= 0].groupby(codes[codes >= 0])
        if len(mixed := np.asarray(groups.nunique().loc[lambda kinds: kinds > 1].index)):
            raise DataError(
                f"{name} varies within {unit} {listing(study.labels[mixed])}, so it does not "
                "describe a whole unit. Put it in the two_way formula, or pass data= with one "
                "row for each unit."
            )
        units[name] = groups.first()
    response = "effect"
    while response in frame.columns:
        response += "_"
    units[response], units[unit] = model.estimates, study.labels
    formula = f"{response} ~ {sides.covariates}"
    return adjust(formula, units, unit=unit, better=study.better, seed=model.problem.settings.seed)
