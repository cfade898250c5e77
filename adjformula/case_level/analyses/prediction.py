"""Expected outcomes for new cases."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.preparation import Columns
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within import linear_predictor
from adjformula.common.findings import warn
from adjformula.common.wording import rows_phrase
from adjformula.errors import DataError
from adjformula.formula.encoding.design import ReducedSpec
from adjformula.formula.encoding.spec import Spec, pick_columns
from adjformula.formula.frames.groupings import Grouping
from adjformula.numerics.arrays import Floats
from adjformula.numerics.links import Link
from adjformula.partitions.routing import open_data
from adjformula.partitions.table import DaskTable
from adjformula.remedies import Option


@dataclass(frozen=True)
class _WithDummies(ReducedSpec):
    all_names: pd.Index

    @property
    def dropped(self) -> tuple[str, ...]:
        return tuple(self.all_names[~self.aliasing.keep])


@dataclass(frozen=True)
class AverageUnit:
    """The fit with every unit at the one level that gives the cases their observed total."""

    link: Link
    levels: Levels
    slopes: Floats
    coefficients: Floats

    @classmethod
    def of(cls, study: Study, model: Model) -> "AverageUnit":
        problem, levels = model.problem, model.problem.levels
        if study.measurement:
            raise DataError(
                "A covariate that is measured with error is corrected through the other cases of "
                "its unit, so one alone has no expected outcome in an average unit. Fit without ",
                Option("reliability"),
                " and ",
                Option("error_sd"),
                " for that, or fit the new cases with them.",
            )
        if levels.sets.any():
            raise DataError(
                "The units fall into sets that cannot be compared, so there is no one average "
                "unit. Fit one set at a time, or leave out the factor that parts them."
            )
        level = model.rates.of_totals.common[0] if model.has_rates else model.averages[0]
        if model.family.has_survival or not model.has_rates:  # theirs hold the mean offset
            level -= problem.census.mean_offset
        coefficients = model.coefficients + problem.boundary
        coefficients[: levels.units] = level - (levels.shares @ model.coefficients)[0]
        return cls(model.family.link, levels, model.slopes, coefficients)

    def mean(self, block: Block) -> Floats:
        linear = linear_predictor(block, self.levels, self.slopes, self.coefficients)
        return self.link.mean(linear if block.offset is None else linear + block.offset)


def expected_outcomes(study: Study, model: Model, new: Any, units: bool = True) -> Any:
    """Lazy where `new` is on Dask. Without `units`, no factor that groups them is needed."""
    if units not in (True, False):
        raise DataError(f"units must be True or False, not {units!r}.")
    spec, columns, unused = study.spec, study.columns, study.columns.arrangement.constant
    factors = (f if units or j not in unused else None for j, f in enumerate(study.factors))
    groupings = (study.units if units else None, *factors)
    predictor = model.predictor if units else AverageUnit.of(study, model).mean
    if study.measurement:
        predictor = study.measurement.for_new_cases(predictor)
    names = {*spec.dtypes, *(str(name) for g in groupings if g for name in g.columns)}

    def needed(labels: pd.Index) -> list[Hashable]:
        pick_columns(pd.DataFrame(columns=labels), sorted(names), "The new data")
        return [label for label in labels if str(label) in names]

    spec = replace(spec, label_columns=tuple(n for n in spec.label_columns if str(n) in names))
    new = open_data(new, spec.label_columns, needed)
    if not isinstance(new, DaskTable):
        return _predict(spec, groupings, columns, predictor, new)
    bare = tuple(g and replace(g, codes=g.codes[:0]) for g in groupings)
    work = partial(_predict, spec, bare, columns, predictor)
    return new.row_by_row("predicted", needed(new.columns), work)


def _predict(
    spec: Spec,
    groupings: tuple[Grouping | None, ...],
    columns: Columns,
    predictor: Callable[[Block], Floats],
    new: Any,
) -> pd.Series:
    rows, arrangement, redundancy = spec.apply(new), columns.arrangement, columns.redundancy
    anywhere = np.zeros(len(rows.frame), np.intp)
    codes = [g.codes_for(rows.frame) if g else anywhere for g in groupings]
    known = (np.min(codes, axis=0) >= 0) & ~np.isnan(rows.offset)
    block = Block(rows.matrix, rows.offset, codes[0], range(len(known)), rows.offset)
    block = arrangement.arranged(replace(block, further=tuple(codes[1:])))
    levels = arrangement.levels
    shifts = np.where(known[:, None], levels.at_cases(block, redundancy.shifts), np.nan)
    if groupings[0] is None:  # what the units absorb is at their average
        shifts[:, redundancy.absorbed[~redundancy.aliasing.keep]] = np.nan
    reduced = _WithDummies(spec, redundancy.aliasing, columns.names)
    matrix = reduced.kept_columns(replace(rows, matrix=block.matrix), shifts)
    values = predictor(replace(block, matrix=matrix - columns.centre[redundancy.aliasing.keep]))

    # A sum of levels can be estimated just where it is the same in every solution.
    marks, boundary = levels.marks.copy(), np.abs(arrangement.boundary)
    if groupings[0] is None:
        inside = boundary[: levels.units] == 0
        marks[0], boundary[0] = marks[inside.argmax()], 0
    unlinked = known & (np.abs(levels.at_cases(block, marks)) > 1e-6)
    unlinked &= levels.at_cases(block, boundary) == 0
    if unlinked.any():
        warn(
            f"In {rows_phrase(rows.row_names[unlinked])} of the new data, no fitted case links "
            "the unit with the levels of the further factors, so there is no prediction."
        )
    return pd.Series(
        np.where(known & ~unlinked, values, np.nan), rows.frame.index, name="predicted"
    )
