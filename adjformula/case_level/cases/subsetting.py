"""`subset=` for a table in partitions, which from then on shows only the chosen rows."""

import operator
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from adjformula.errors import DataError
from adjformula.formula.encoding.spec import fitted_columns
from adjformula.formula.frames import subsets
from adjformula.formula.frames.conversion import is_dask_series
from adjformula.formula.frames.subsets import Subset
from adjformula.formula.functions import learning
from adjformula.formula.functions.evaluation import State
from adjformula.formula.partitioned.passes import learn_alone
from adjformula.formula.partitioned.source import Partition, located
from adjformula.formula.syntax.expression import Expression
from adjformula.formula.syntax.reading import Reading
from adjformula.partitions.dask_frames import MASK, FrameSource
from adjformula.partitions.table import DaskTable, RowFilter, partition_starts

Answers = Callable[[Partition], Any]


def restrict(table: DaskTable, reading: Reading, subset: Any) -> Subset:
    """Takes two passes, or more for a condition such as x > median(x), over its columns alone."""
    condition = subsets.read_condition(subset, table.columns, None)
    columns = subsets.condition_columns(condition, table.columns) or [reading.groups[0][0]]
    answers: Answers
    if condition is not None:
        answers = partial(_evaluated, condition, *learn_alone(condition, reading, table))
    elif is_dask_series(subset):
        if not isinstance(table.source, FrameSource):
            raise DataError(
                "The mask for subset is a Dask series, but the data are files. Pass the Dask "
                "frame that it comes from, or give the condition as text."
            )
        table.source.carry(subset)
        columns, answers = [*columns, MASK], _carried
    else:
        answers = _from_memory(subsets.checked_subset(subset), table, columns)
    work = partial(_count, condition.source if condition else None, answers)
    counts = table.summarise("subset", columns, work, operator.or_)
    table.announce(subsets.condition_columns(condition, table.columns))
    if not (filled := [part for part in counts.values() if part is not None]):
        raise DataError("The data have no rows.")
    found = reduce(Subset.merge, filled)
    found.check()
    sizes = {number: part.rows if part else 0 for number, part in counts.items()}
    goes_by_place = condition is None and not is_dask_series(subset)
    choose = partial(_chosen, answers)
    table.row_filter = RowFilter(tuple(columns), choose, partition_starts(sizes), goes_by_place)
    return found


def _count(condition: str | None, answers: Answers, part: Partition) -> dict[int, Subset | None]:
    if not len(part.frame):
        return {part.number: None}
    return {part.number: Subset.of(condition, answers(part), part.row_names, part.place)[0]}


def _chosen(answers: Answers, part: Partition) -> Any:
    return np.flatnonzero(answers(part).to_numpy(bool, na_value=False))


def _evaluated(condition: Expression, state: State, dtypes: Any, part: Partition) -> Any:
    with located(part.place):
        columns = fitted_columns(part.frame, dtypes)
        value = learning.replay(condition, columns, len(part.frame), state)
    return subsets.answers_of(condition, value)


def _carried(part: Partition) -> Any:
    return subsets.as_answers(part.frame[MASK])


def _from_memory(mask: Any, table: DaskTable, columns: Any) -> Answers:
    sizes = table.summarise("rows", columns, lambda p: {p.number: len(p.frame)}, operator.or_)
    rows = sum(sizes.values())
    if not table.source.has_index:
        mask = subsets.aligned(mask, pd.RangeIndex(rows))
    subsets.check_length(mask, rows)
    return partial(_stretch, mask, partition_starts(sizes))


def _stretch(mask: Any, starts: Mapping[int, int], part: Partition) -> Any:
    """Labels may repeat between partitions, so a Series must be in the frame's own order."""
    rows = slice(start := starts[part.number], start + len(part.frame))
    if not isinstance(mask, pd.Series):
        return mask[rows]
    if mask.index[rows].tolist() != part.frame.index.tolist():
        raise subsets.unmatched_labels()
    return mask.array[rows]
