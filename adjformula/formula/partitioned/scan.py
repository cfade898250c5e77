"""One pass of learning: what each partition shows of the formula, and how that adds up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.weights import WeightSummary
from adjformula.errors import AdjformulaError, DataError
from adjformula.formula.encoding.coding import Shape
from adjformula.formula.encoding.spec import like_fitted, pick_columns
from adjformula.formula.frames import selection
from adjformula.formula.frames.columns import kind_of
from adjformula.formula.frames.groupings import Grouping, group_by
from adjformula.formula.frames.lost_responses import PartValues, part_values
from adjformula.formula.frames.rows import RowTally
from adjformula.formula.frames.stray_text import refuse_numbers_as_text
from adjformula.formula.functions import categories, column_queries, learning
from adjformula.formula.functions.evaluation import Value
from adjformula.formula.functions.level_sets import LevelSet, check_levels
from adjformula.formula.partitioned.column_types import ColumnType
from adjformula.formula.partitioned.source import Partition, located
from adjformula.formula.syntax.reading import Reading, columns_of
from adjformula.numerics.arrays import Bools

_SAMPLE_ROWS = 256
# Text with so many levels is judged at once, before numbers stored as text fill the memory.
_MANY_LEVELS = 10_000


def merge_entries(first: Mapping[Any, Any], second: Mapping[Any, Any]) -> dict[Any, Any]:
    """An entry that only one side has is kept as it is."""
    merged = dict(first)
    for key, value in second.items():
        merged[key] = merged[key].merge(value) if key in merged else value
    return merged


@dataclass(frozen=True)
class Seen:
    """A variable on the kept rows. `levels` is for a category, whose `shape` has no fields yet."""

    label: str
    shape: Shape
    levels: LevelSet | None = None
    is_logical: bool = False

    @classmethod
    def of(cls, label: str, value: Value, rows: Any) -> "Seen":
        if isinstance(value, categories.Coded):
            return cls(label, Shape(None, value.contrasts), LevelSet.of(value.values.iloc[rows]))
        return cls(label, Shape(value.columns if isinstance(value, pd.DataFrame) else None))

    def merge(self, other: "Seen") -> "Seen":
        if self.levels is not None and other.levels is not None:
            return replace(self, levels=self.levels.merge(other.levels))
        first, second = (
            pd.Index([]) if s.shape.fields is None else s.shape.fields for s in (self, other)
        )
        if self.levels or other.levels or not first.equals(second):
            raise DataError(
                f"{self.label} gives other columns, or another kind of value, in one partition "
                "than in another. Compute it before fitting."
            )
        return self

    def whole_shape(self) -> Shape:
        return replace(self.shape, fields=self.levels.answer()) if self.levels else self.shape


@dataclass(frozen=True)
class Labels:
    """The labels of a unit or further factor, and whether each `is_kept` in some row."""

    labels: pd.Index
    is_kept: Bools

    @classmethod
    def of(cls, grouping: Grouping, rows: Any) -> "Labels":
        seen = np.zeros(len(grouping.labels) + 1, dtype=bool)
        seen[grouping.codes[rows]] = True
        return cls(grouping.labels, seen[:-1])

    def merge(self, other: "Labels") -> "Labels":
        if not (len(self.labels) and len(other.labels)):
            return self if len(self.labels) else other
        if self.labels.equals(other.labels):
            return Labels(self.labels, self.is_kept | other.is_kept)
        both = pd.concat([part.labels.to_frame(index=False) for part in (self, other)])
        grouping = group_by([column for _, column in both.items()])
        check_levels(len(grouping.labels))
        return Labels.of(grouping, np.r_[self.is_kept, other.is_kept])

    def grouping(self) -> Grouping:
        """Of the kept labels, and as yet of no rows."""
        parts = [column for _, column in self.labels.to_frame(index=False).items()]
        # Dask has a type of its own for text.
        parts = [p.astype(object).infer_objects() if p.dtype == "string" else p for p in parts]
        kept = group_by(parts).on_rows(self.is_kept)
        return replace(kept, codes=kept.codes[:0])


@dataclass(frozen=True)
class Contents:
    """All that the rows show, once no term waits for an answer. `sizes` is by partition."""

    tally: RowTally
    sizes: Mapping[int, tuple[int, int]]
    covariates: Mapping[str, Seen]
    responses: Mapping[int, Seen]
    texts: Mapping[str, LevelSet]
    groups: Mapping[int, Labels]
    weights: WeightSummary
    outcomes: Mapping[int, PartValues]

    def merge(self, other: "Contents") -> "Contents":
        return Contents(
            self.tally.merge(other.tally),
            {**self.sizes, **other.sizes},
            merge_entries(self.covariates, other.covariates),
            merge_entries(self.responses, other.responses),
            merge_entries(self.texts, other.texts),
            merge_entries(self.groups, other.groups),
            self.weights.merge(other.weights),
            merge_entries(self.outcomes, other.outcomes),
        )


@dataclass(frozen=True)
class Sample:
    """A few rows from all over, and the `values` that their own partitions gave them."""

    columns: pd.DataFrame
    values: Mapping[str, pd.DataFrame]

    @classmethod
    def of(
        cls, columns: Mapping[str, pd.Series], values: Mapping[str, Value], size: int
    ) -> "Sample":
        rows = np.unique(np.linspace(0, size - 1, 8).astype(int))
        table = pd.DataFrame({name: column.array[rows] for name, column in columns.items()})
        tables = {source: learning.as_table(value).iloc[rows] for source, value in values.items()}
        return cls(table.reindex(range(len(rows))), tables)

    def merge(self, other: "Sample") -> "Sample":
        step = 2 if len(self.columns) + len(other.columns) > _SAMPLE_ROWS else 1

        def join(*tables: pd.DataFrame) -> pd.DataFrame:
            return pd.concat(tables).iloc[::step].reset_index(drop=True)

        values = {source: join(own, other.values[source]) for source, own in self.values.items()}
        return Sample(join(self.columns, other.columns), values)


@dataclass(frozen=True)
class Scan:
    """Columns whose type is not yet known are taken as each partition has them, which saves a
    pass if they agree. If they do not, only `types` means anything, and even `error` may not.
    """

    types: Mapping[str, ColumnType] = field(default_factory=dict)
    error: AdjformulaError | None = None
    questions: Mapping[Any, Any] = field(default_factory=dict)
    sample: Sample | None = None
    contents: Contents | None = None

    @property
    def is_uniform(self) -> bool:
        return all(column.is_uniform for column in self.types.values())

    def merge(self, other: "Scan") -> "Scan":
        known = Scan(merge_entries(self.types, other.types), self.error or other.error)
        if known.error or not known.is_uniform:
            return known
        if self.sample is None or other.sample is None:  # an empty partition
            return other if self.sample is None else self
        return replace(
            known,
            questions=merge_entries(self.questions, other.questions),
            sample=self.sample.merge(other.sample),
            contents=self.contents and other.contents and self.contents.merge(other.contents),
        )


@dataclass(frozen=True)
class Scanner:
    """The work of a pass: on the expressions that are `waiting`, or with none, on everything."""

    reading: Reading
    waiting: Sequence[str]
    dtypes: Mapping[str, Any]
    answers: Mapping[column_queries.Key, Any]

    @property
    def value_columns(self) -> list[str]:
        expressions = self.reading.expressions
        return columns_of(expressions[s] for s in self.waiting) or self.reading.value_columns

    def __call__(self, partition: Partition) -> Scan:
        frame, place = partition.frame, partition.place
        if not len(frame):
            return Scan()
        stored = {str(label): label for label in frame.columns}
        with located(place):
            columns, types = pick_columns(frame, self.value_columns), {}
            for name, column in columns.items():
                if name in self.dtypes:
                    columns[name] = like_fitted(column, name, self.dtypes[name])
                else:
                    types[name] = ColumnType.of(frame[stored[name]], column, place)
        try:
            with located(place):
                return replace(self._look(partition, columns), types=types)
        except AdjformulaError as error:
            return Scan(types, error)

    def _look(self, partition: Partition, columns: Mapping[str, pd.Series]) -> Scan:
        inquiry, size = column_queries.Inquiry(self.answers), len(partition.frame)
        expressions, values = self.reading.expressions, {}
        for source in self.waiting or expressions:
            try:
                values[source] = learning.learn_in_part(
                    expressions[source], columns, size, inquiry
                )[0]
            except column_queries.Pending:
                continue
        if len(values) < len(self.waiting or expressions):
            return Scan(questions=inquiry.questions, sample=Sample.of(columns, {}, size))
        unknown = {s: value for s, value in values.items() if expressions[s].may_call_python}
        return Scan(
            questions=inquiry.questions,
            sample=Sample.of(columns, unknown, size),
            contents=None if self.waiting else self._contents(partition, columns, values),
        )

    def _contents(
        self, partition: Partition, columns: Mapping[str, pd.Series], values: Mapping[str, Value]
    ) -> Contents:
        reading, frame = self.reading, partition.frame
        variables = selection.audit_values(reading, values, frame, columns, partition.row_names)
        tally, rows = variables.audit.tally(partition.place), variables.audit.kept_rows()
        for source, levels in variables.texts.items():
            if len(levels) > _MANY_LEVELS:
                refuse_numbers_as_text(levels, reading.covariates[source].label)
        covariates, responses = {}, {}
        if tally.dropped < tally.rows:
            for source, value in variables.covariates.items():
                covariates[source] = Seen.of(reading.covariates[source].label, value, rows)
            for number, part in enumerate(variables.responses):
                is_category = kind_of(part) in ("text", "category")
                seen = LevelSet.of(categories.as_category(part).iloc[rows]) if is_category else None
                responses[number] = Seen(str(part.name), Shape(), seen, kind_of(part) == "logical")
        groupings = [group_by([frame[name] for name in group]) for group in reading.groups]
        return Contents(
            tally,
            {partition.number: (tally.rows, tally.rows - tally.dropped)},
            covariates,
            responses,
            {
                s: LevelSet(levels, np.ones(len(levels), bool))
                for s, levels in variables.texts.items()
            },
            {number: Labels.of(grouping, rows) for number, grouping in enumerate(groupings)},
            WeightSummary.of(np.empty(0) if variables.weights is None else variables.weights[rows]),
            part_values(reading, variables.responses, rows),
        )
