"""Expected outcomes for new cases."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.fitting.preparation import Columns
from adjformula.common.findings import warn
from adjformula.common.wording import rows_phrase
from adjformula.formula.encoding.design import ReducedSpec
from adjformula.formula.encoding.spec import Spec, pick_columns
from adjformula.formula.frames.groupings import Grouping
from adjformula.numerics.arrays import Floats
from adjformula.partitions.routing import open_data
from adjformula.partitions.table import DaskTable


@dataclass(frozen=True)
class _WithDummies(ReducedSpec):
    all_names: pd.Index

    @property
    def dropped(self) -> tuple[str, ...]:
        return tuple(self.all_names[~self.aliasing.keep])


def predict(
    spec: Spec,
    groupings: tuple[Grouping, ...],
    columns: Columns,
    predictor: Callable[[Block], Floats],
    new: Any,
) -> Any:
    """`groupings` are the units and then the further factors. Lazy where `new` is on Dask."""
    names = {*spec.dtypes, *(str(name) for grouping in groupings for name in grouping.columns)}

    def needed(labels: pd.Index) -> list[Hashable]:
        pick_columns(pd.DataFrame(columns=labels), sorted(names), "The new data")
        return [label for label in labels if str(label) in names]

    new = open_data(new, spec.label_columns, needed)
    if not isinstance(new, DaskTable):
        return _predict(spec, groupings, columns, predictor, new)
    bare = tuple(replace(grouping, codes=grouping.codes[:0]) for grouping in groupings)
    work = partial(_predict, spec, bare, columns, predictor)
    return new.row_by_row("predicted", needed(new.columns), work)


def _predict(
    spec: Spec,
    groupings: tuple[Grouping, ...],
    columns: Columns,
    predictor: Callable[[Block], Floats],
    new: Any,
) -> pd.Series:
    rows, arrangement, redundancy = spec.apply(new), columns.arrangement, columns.redundancy
    codes = [grouping.codes_for(rows.frame) for grouping in groupings]
    known = (np.min(codes, axis=0) >= 0) & ~np.isnan(rows.offset)
    block = Block(rows.matrix, rows.offset, codes[0], range(len(known)), rows.offset)
    block = arrangement.arranged(replace(block, further=tuple(codes[1:])))
    levels = arrangement.levels
    shifts = np.where(known[:, None], levels.at_cases(block, redundancy.shifts), np.nan)
    reduced = _WithDummies(spec, redundancy.aliasing, columns.names)
    matrix = reduced.kept_columns(replace(rows, matrix=block.matrix), shifts)
    values = predictor(replace(block, matrix=matrix - columns.centre[redundancy.aliasing.keep]))

    # A sum of levels can be estimated just where it is the same in every solution.
    unlinked = known & (np.abs(levels.at_cases(block, levels.marks)) > 1e-6)
    unlinked &= levels.at_cases(block, np.abs(arrangement.boundary)) == 0
    if unlinked.any():
        warn(
            f"In {rows_phrase(rows.frame.index[unlinked])} of the new data, no fitted case links "
            "the unit with the levels of the further factors, so there is no prediction."
        )
    return pd.Series(
        np.where(known & ~unlinked, values, np.nan), rows.frame.index, name="predicted"
    )
