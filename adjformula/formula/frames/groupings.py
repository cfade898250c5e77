"""Units, further factors and clusters: labels turned into codes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.formula.encoding.spec import fitted_columns
from adjformula.formula.frames.columns import column_named
from adjformula.formula.frames.conversion import as_frame
from adjformula.formula.functions import categories, evaluation, learning
from adjformula.formula.syntax.expression import Expression
from adjformula.numerics.arrays import Ints


@dataclass(frozen=True)
class TermRecipe:
    """How a term of the formula is computed on new rows."""

    expression: Expression
    state: evaluation.State
    dtypes: Mapping[str, Any]

    def values(self, frame: pd.DataFrame) -> pd.Series:
        columns = fitted_columns(frame, self.dtypes)
        value = learning.replay(self.expression, columns, len(frame), self.state)
        return value.values if isinstance(value, categories.Coded) else value


@dataclass(frozen=True)
class Grouping:
    """The kept rows' positions in `labels`, all of which occur.

    A category from before the bar also has its `term`, the `column_names` of its dummies (level 0
    is the baseline and has none), and the `position` that they would take among the columns.
    """

    name: str
    columns: tuple[Hashable, ...]
    codes: Ints
    labels: pd.Index
    term: str | None = None
    column_names: tuple[str, ...] = ()
    position: int | None = None
    recipe: TermRecipe | None = field(default=None, repr=False)

    def codes_for(self, new: Any) -> Ints:
        """Codes for new rows: -1 where a label is missing, and an error where it is unknown."""
        frame = as_frame(new, "The new data", () if self.recipe else self.columns)
        if self.recipe is not None and len(frame):
            return categories.known_codes(self.recipe.values(frame), self.labels, self.name)
        parts = [column_named(frame, name, "unit or factor") for name in self.columns]
        return self.codes_of(parts) if len(frame) else np.empty(0, np.intp)

    def codes_of(self, parts: Sequence[pd.Series]) -> Ints:
        """As `codes_for`, from the columns themselves."""
        if not isinstance(self.labels, pd.MultiIndex):
            return categories.known_codes(parts[0], self.labels, self.name)
        levels = self.labels.levels
        codes = [
            categories.known_codes(part, level, str(part.name))
            for part, level in zip(parts, levels, strict=True)
        ]
        cells, present = _combine(codes, levels)
        position = self.labels.get_indexer(present)
        if (position < 0).any():
            raise DataError(
                f"{self.name} has the combination {listing(present[position < 0], quote=True)}, "
                "which the model was not fitted on."
            )
        return np.append(position, -1)[cells]

    def on_rows(self, rows: Any) -> "Grouping":
        """Only these rows, and the labels that occur in them."""
        codes, labels = categories.occurring(self.codes[rows], self.labels)
        if isinstance(labels, pd.MultiIndex):
            pairs = map(categories.occurring, labels.codes, labels.levels)
            level_codes, levels = zip(*pairs, strict=True)
            labels = pd.MultiIndex(list(map(_trimmed, levels)), level_codes, names=labels.names)
        return replace(self, codes=codes, labels=_trimmed(labels))


def group_by(parts: Sequence[pd.Series]) -> Grouping:
    """Every row's label or combination of labels; the code is -1 where any is missing."""
    names = tuple(part.name for part in parts)
    codes, levels = zip(*map(categories.sorted_codes, parts), strict=True)
    if len(parts) == 1:
        return Grouping(str(names[0]), names, codes[0], levels[0].rename(names[0]))
    cells, labels = _combine(codes, levels)
    return Grouping(":".join(map(str, names)), names, cells, labels.set_names(names))


def _combine(codes: Sequence[Ints], levels: Sequence[pd.Index]) -> tuple[Ints, pd.MultiIndex]:
    """One column at a time, so that the joint code never outgrows an integer."""
    complete = np.logical_and.reduce([part >= 0 for part in codes])
    rows = slice(None) if complete.all() else complete
    joint: Ints = codes[0][rows].astype(np.int64)
    members = [np.arange(len(levels[0]))]
    for part, level in zip(codes[1:], levels[1:], strict=True):
        joint, cells = categories.sorted_codes(
            pd.Series(joint * len(level) + part[rows], copy=False)
        )
        earlier, own = np.divmod(cells.to_numpy(np.int64), max(len(level), 1))
        members = [*(member[earlier] for member in members), own]
    result = np.full(len(complete), -1)
    result[rows] = joint
    return result, pd.MultiIndex(levels, members, verify_integrity=False)


def _trimmed(labels: pd.Index) -> pd.Index:
    return labels.remove_unused_categories() if isinstance(labels, pd.CategoricalIndex) else labels


def cluster_keys(labels: pd.Series) -> Ints:
    """Whole numbers that are equal exactly where the labels, none of them missing, are."""
    if labels.dtype.kind in "iu":
        return labels.to_numpy(np.dtype(f"{labels.dtype.kind}8"), copy=True).view(np.int64)
    return categories.appearing_codes(labels)[0].astype(np.int64, copy=False)
