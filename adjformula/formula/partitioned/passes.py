"""Learn a formula's recipe from all partitions, in as few passes as its terms allow."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from adjformula.errors import AdjformulaError, DataError, FormulaError
from adjformula.formula.frames.lost_responses import row_findings
from adjformula.formula.frames.stray_text import refuse_numbers_as_text, words_among
from adjformula.formula.frames.subsets import Subset, condition_columns
from adjformula.formula.functions import learning
from adjformula.formula.functions.column_queries import Inquiry, Key, Pending
from adjformula.formula.functions.evaluation import State, mixes_rows
from adjformula.formula.partitioned.column_types import ColumnType
from adjformula.formula.partitioned.presumption import Presumed, without
from adjformula.formula.partitioned.recipe import Learnt
from adjformula.formula.partitioned.scan import Contents, Sample, Scan, Scanner
from adjformula.formula.partitioned.source import Partition, PartitionedTable, located
from adjformula.formula.syntax.expression import Expression
from adjformula.formula.syntax.reading import Reading


def learn_by_passes(
    reading: Reading,
    table: PartitionedTable,
    missing: str,
    presumed: Mapping[str, Presumed] | None = None,
    subset: Subset | None = None,
) -> Learnt:
    """One pass does for plain terms. Terms with state first get passes over their own columns."""
    presumed = presumed or {}
    reading = without(reading, presumed)
    learner = _Learner(reading, table)
    waiting = [s for s, item in reading.expressions.items() if learning.needs_own_pass(item)]
    while True:
        scan, sample = learner.scan(waiting)
        if scan.contents is not None:
            break
        waiting = [s for s in waiting or reading.expressions if learner.state(s, sample) is None]

    contents = scan.contents
    states = {source: learner.state(source, sample) or {} for source in reading.expressions}
    learner.check_texts(contents)
    tally = contents.tally if subset is None else subset.undecided.merge(contents.tally)
    tally.check(missing)
    if tally.dropped == tally.rows:
        raise tally.nothing_left()
    units = contents.groups[0]
    vanished = units.labels[~units.is_kept].tolist()
    return Learnt(
        states=states,
        dtypes=learner.dtypes,
        rounding={name: column.rounding for name, column in learner.types.items()},
        shapes={source: contents.covariates[source].whole_shape() for source in reading.covariates},
        response_levels=tuple(seen.whole_shape().fields for seen in contents.responses.values()),
        logical_responses=tuple(seen.is_logical for seen in contents.responses.values()),
        groupings=tuple(labels.grouping() for labels in contents.groups.values()),
        sizes=contents.sizes,
        weights=contents.weights,
        presumed=presumed,
        findings=tuple(row_findings(reading, tally, [*contents.outcomes.values()], vanished)),
    )


def learn_alone(
    expression: Expression, reading: Reading, table: PartitionedTable
) -> tuple[State, dict[str, Any]]:
    """Returns the state of an expression that is no part of the formula, and its columns' types."""
    columns, source = condition_columns(expression, table.columns), expression.source
    if not columns:
        raise FormulaError(f"{source} does not give one value for each row of the data.")
    alone = replace(
        reading, covariates={source: expression}, responses=(), used_columns=tuple(columns)
    )
    learner = _Learner(alone, table)
    while (state := learner.state(source, learner.scan([source])[1])) is None:
        pass
    return state, learner.dtypes


class _Learner:
    def __init__(self, reading: Reading, table: PartitionedTable) -> None:
        self.reading, self.table = reading, table
        self.types: dict[str, ColumnType] = {}
        self.answers: dict[Key, Any] = {}

    @property
    def dtypes(self) -> dict[str, Any]:
        return {name: column.dtype for name, column in self.types.items()}

    def scan(self, waiting: list[str]) -> tuple[Scan, Sample]:
        work = Scanner(self.reading, waiting, self.dtypes, dict(self.answers))
        columns = self.labelled(work.value_columns) if waiting else self.reading.used_columns
        scan = self.table.summarise("terms" if waiting else "formula", columns, work)
        self.types.update(scan.types)
        if not scan.is_uniform:
            return self.scan(waiting)
        if scan.error:
            raise scan.error
        if scan.sample is None:
            raise DataError("The data have no rows.")
        self.answers.update({key: part.answer() for key, part in scan.questions.items()})
        return scan, scan.sample

    def labelled(self, names: Any) -> list[Hashable]:
        return [label for label in self.reading.used_columns if str(label) in names]

    def state(self, source: str, sample: Sample) -> State | None:
        """None while it waits for an answer. Given the answers, any rows lead to the same state."""
        item, columns = self.reading.expressions[source], dict(sample.columns.items())
        try:
            value, state = learning.learn_in_part(
                item, columns, len(sample.columns), Inquiry(self.answers)
            )
        except Pending:
            return None
        # A function that is constant within partitions shows its nature only across them.
        if source in sample.values and not learning.same_values(sample.values[source], value):
            raise mixes_rows(item)
        return learning.with_probe(item, columns, state)

    def check_texts(self, contents: Contents) -> None:
        for source, text in contents.texts.items():
            item = self.reading.covariates[source]
            try:
                refuse_numbers_as_text(text.levels, item.label)
            except AdjformulaError:
                work = partial(_first_holder, words_among(text.levels))
                columns = self.labelled(item.columns.values())
                place = self.table.summarise("stray values", columns, work).place
                with located(place or "every partition"):
                    raise


@dataclass(frozen=True)
class _First:
    place: str | None

    def merge(self, other: "_First") -> "_First":
        return self if self.place else other


def _first_holder(values: list[Any], partition: Partition) -> _First:
    return _First(partition.place if partition.frame.isin(values).any(axis=None) else None)
