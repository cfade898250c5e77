"""`subset=`: the rows that a condition or a mask chooses, before the formula sees any.

The fit is that of a table with no other rows. R differs there: it computes knots, centres and
the breaks of `cut` from all rows.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.caller import caller_names
from adjformula.common.row_names import Names
from adjformula.common.wording import count
from adjformula.errors import DataError, FormulaError
from adjformula.formula.encoding.spec import pick_columns
from adjformula.formula.frames.columns import kind_of
from adjformula.formula.frames.conversion import is_dask_series
from adjformula.formula.frames.rows import RowAudit, RowTally
from adjformula.formula.functions import learning
from adjformula.formula.functions.evaluation import Value
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.expression import Expression, Scope, read_expression
from adjformula.formula.syntax.sides import check_text
from adjformula.numerics.arrays import Bools, Ints


@dataclass(frozen=True)
class Subset:
    """What a subset chose of some `rows`. `condition` is None for a mask.

    `undecided` tallies the rows where it is missing, which are left out as incomplete ones are.
    """

    condition: str | None
    rows: int
    chosen: int
    undecided: RowTally

    @classmethod
    def of(
        cls, condition: str | None, answers: Any, index: Names, place: str = ""
    ) -> tuple["Subset", Bools]:
        """Returns which rows are chosen too. `answers` is a nullable boolean array."""
        is_open, is_chosen = np.asarray(answers.isna()), answers.to_numpy(bool, na_value=False)
        audit = RowAudit(index[is_open], turn=(-1, 0))
        audit.note_gap("the subset's condition", np.ones(len(audit.index), bool))
        return cls(condition, len(index), int(is_chosen.sum()), audit.tally(place)), is_chosen

    def merge(self, other: "Subset") -> "Subset":
        rows, chosen = self.rows + other.rows, self.chosen + other.chosen
        return Subset(self.condition, rows, chosen, self.undecided.merge(other.undecided))

    def check(self) -> None:
        if not self.chosen:
            what = "mask" if self.condition is None else f"condition {self.condition}"
            raise DataError(f"The subset is empty: the {what} holds in none of {self._all_rows}.")

    @property
    def _all_rows(self) -> str:
        return count(self.rows, "row")

    def __str__(self) -> str:
        return f"{self.condition or 'a mask'} ({self.chosen:,} of {self._all_rows})"


def checked_subset(subset: Any) -> Any:
    """Returns None, a condition or a Dask series as it is, and a copy of any other mask.

    The copy is a nullable boolean: a Series if the mask has labels, and otherwise an array.
    """
    if subset is None or isinstance(subset, str) or is_dask_series(subset):
        return subset
    values = subset if isinstance(subset, pd.Series) else np.asarray(subset)
    if values.ndim != 1:
        raise DataError(
            "subset must be a condition such as 'age >= 18', or a mask with True or False for "
            f"each row, not a {type(subset).__name__}."
        )
    answers = as_answers(values)
    return pd.Series(answers, subset.index) if isinstance(subset, pd.Series) else answers


def as_answers(mask: Any) -> Any:
    """Returns a new nullable boolean array. Numbers are refused, since R takes them for rows."""
    known = mask[~pd.isna(mask)]
    if len(known) and pd.api.types.infer_dtype(known) != "boolean":
        raise DataError(
            "A mask for subset must hold True or False for each row, but this one holds "
            f"{np.asarray(known, object)[0]!r}. For a column of 0 and 1, compare it with 1; for "
            "the labels of rows, use data.index.isin(labels)."
        )
    return pd.array(mask, "boolean", copy=True)


def read_condition(subset: Any, columns: Sequence[Hashable], rows: int | None) -> Expression | None:
    """Returns None unless the subset is a condition."""
    if not isinstance(subset, str):
        return None
    check_text(source := subset.strip())
    if not source or "=" in lexicon.outside_brackets(source):
        raise FormulaError(
            f"The subset {subset!r} is not a condition. Write one such as 'age >= 18' or "
            "'year == 2024', with two signs for 'equals'."
        )
    scope = Scope(dict.fromkeys(map(str, columns)), caller_names(), rows)
    try:
        return read_expression(source, scope)
    except FormulaError as error:
        raise FormulaError(error.text.replace("The formula names", "The subset names")) from None


def condition_columns(condition: Expression | None, columns: Sequence[Hashable]) -> list[Hashable]:
    names = () if condition is None else set(condition.columns.values())
    return [label for label in columns if str(label) in names]


def answers_of(condition: Expression, value: Value) -> Any:
    """Returns the condition's value on some rows as a nullable boolean array."""
    if isinstance(value, pd.Series) and (kind_of(value) == "logical" or value.isna().all()):
        return value.astype("boolean").array
    raise FormulaError(
        f"The subset {condition.source} must be TRUE or FALSE in each row. Compare it with "
        f"something, as in {condition.source} == 1."
    )


def aligned(mask: Any, index: pd.Index) -> Any:
    """Returns a checked mask in the order of the rows. A Series is matched by its labels."""
    if isinstance(mask, pd.Series) and not mask.index.equals(index):
        if not (mask.index.is_unique and index.is_unique and index.isin(mask.index).all()):
            raise unmatched_labels()
        mask = mask.reindex(index)
    check_length(mask, len(index))
    return mask.array if isinstance(mask, pd.Series) else mask


def check_length(mask: Any, rows: int) -> None:
    if len(mask) != rows:
        raise DataError(
            f"The mask for subset has {count(len(mask), 'value')}, but the data have "
            f"{count(rows, 'row')}."
        )


def unmatched_labels() -> DataError:
    return DataError(
        "The index of the mask for subset does not match that of the data. Compute the mask from "
        "the data themselves, or pass its .to_numpy() if it is in the order of their rows."
    )


def choose_rows(
    subset: Any, condition: Expression | None, frame: pd.DataFrame, names: Names
) -> tuple[Subset, Ints]:
    """Returns what the subset chooses of a table in memory, and the positions of those rows."""
    if condition is not None:
        columns: Mapping[str, pd.Series] = pick_columns(frame, condition.columns.values())
        answers = answers_of(condition, learning.learn(condition, columns, len(frame))[0])
    elif is_dask_series(subset):
        raise DataError(
            "The mask for subset is a Dask series, but the data are not a Dask frame. Call "
            ".compute() on it, or give the condition as text."
        )
    else:
        answers = aligned(checked_subset(subset), frame.index)
    found, is_chosen = Subset.of(condition.source if condition else None, answers, names)
    found.check()
    return found, np.flatnonzero(is_chosen)
