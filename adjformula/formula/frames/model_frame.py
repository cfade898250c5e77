"""The one road from a formula and a table to the arrays that every model starts from.

It has four steps: read the formula (`reading`), evaluate it and choose the rows (`learning`,
`selection`), settle the columns (`layout`), and fill them in (`encoding`). `partitioned` takes the
same steps as passes over a table that is not in memory.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.arguments import check_choice
from adjformula.common.findings import Finding
from adjformula.common.row_names import Names
from adjformula.errors import DataError, FormulaError
from adjformula.formula.encoding import coding
from adjformula.formula.encoding.layout import Layout, lay_out
from adjformula.formula.encoding.spec import Spec
from adjformula.formula.frames import selection, subsets
from adjformula.formula.frames.columns import as_numbers
from adjformula.formula.frames.conversion import Table
from adjformula.formula.frames.groupings import Grouping, cluster_keys, group_by
from adjformula.formula.frames.lost_responses import part_values, row_findings
from adjformula.formula.frames.precision import rounding_of
from adjformula.formula.frames.stray_text import refuse_numbers_as_text
from adjformula.formula.frames.subsets import Subset
from adjformula.formula.frames.total_units import total_findings
from adjformula.formula.functions import learning
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.reading import Reading, label_columns, read_formula
from adjformula.numerics.arrays import Floats, Ints
from adjformula.storage.records import keep

_LOG_BASES = {"log": math.e, "log2": 2.0, "log10": 10.0}
# Beyond this range, sums of squares and their products leave floating point.
_LARGEST_VALUE = 1e60


@dataclass(frozen=True)
class ModelFrame:
    """The usable rows: those of `data` first, as `index` labels them, then those of `past`.

    `response_parts` holds the arguments of a `response_call`, "cbind" or "Surv", or else the
    responses themselves. `precision` is the machine epsilon of the data behind each column.
    `units`, `factors` and `clusters` exist at case level; held-out terms lead the `factors`.
    `data` is the whole table. `chosen` has the positions in it of the rows in the `subset`, and
    `rows` has those of the usable ones among them; either may be a slice of all.
    `row_names` is as `index`, but for messages: a file's rows have the numbers that it shows.
    """

    formula: str
    spec: Spec
    matrix: Floats
    precision: Floats
    response_name: str
    response_call: str | None
    response_parts: tuple[pd.Series, ...]
    response_precision: float
    offset: Floats | None
    weights: Floats | None
    data: pd.DataFrame
    used_columns: tuple[Hashable, ...]
    rows: Any
    index: pd.Index
    row_names: Names
    unit_labels: pd.Series | None
    units: Grouping | None
    factors: tuple[Grouping, ...]
    clusters: Ints | None
    findings: tuple[Finding, ...]
    subset: Subset | None = None
    chosen: Any = field(default_factory=lambda: slice(None))
    is_partition: bool = False

    @property
    def responses(self) -> Mapping[str, pd.Series]:
        return {str(part.name): part for part in self.response_parts}

    def outcome(self) -> Floats:
        name = self.response_name
        if self.response_call is not None:
            raise FormulaError(f"The response {name} has several columns, but one is needed.")
        values = as_numbers(self.responses[name], f"The response {name}").to_numpy(copy=True)
        _check_magnitude(values[:, None], [name])
        return values

    def varying_outcome(self) -> Floats:
        values = self.outcome()
        if np.ptp(values) <= 4e-16 * abs(values[0]) and self.offset is None:
            raise DataError(
                f"The response {self.response_name} is constant ({values[0]:g} in every row), "
                "so there is nothing to compare."
            )
        return values

    @property
    def log_base(self) -> float | None:
        """The base, if the response is a logarithm."""
        name, arguments = lexicon.outer_call(self.response_name) or ("", [])
        name = name.removeprefix("np.").removeprefix("numpy.")
        if name == "log" and len(arguments) == 2:
            try:
                return float(arguments[1].rpartition("=")[2])
            except ValueError:
                return None
        return _LOG_BASES.get(name)


def model_frame(
    formula: str,
    data: Any,
    *,
    unit: Any = None,
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    past: Any = None,
    subset: Any = None,
    missing: str = "drop",
    case_level: bool = False,
    hold_out: bool | tuple[str, ...] = False,
    responses: str = "one",
) -> ModelFrame:
    """`responses` is "one", "optional" or "several". At case level, units replace the intercept,
    and `hold_out` turns large categories into further factors instead of dummies.
    """
    check_choice("missing", missing, ("drop", "raise"))
    table = Table(data, "data", label_columns(formula, unit, cluster))
    reading = read_formula(
        formula,
        table.columns,
        table.rows,
        unit=unit,
        cluster=cluster,
        weights=weights,
        case_level=case_level,
        responses=responses,
    )
    # The case level looks among the unused columns for clusters and for traits of the units.
    condition = subsets.read_condition(subset, table.columns, table.rows)
    needed = [*reading.used_columns, *subsets.condition_columns(condition, table.columns)]
    frame = table.frame(needed, others=case_level)
    names, before = table.row_names(frame), None if past is None else Table(past, "past")
    for role, given in (("data", table), ("past", before)):
        if given is not None and given.file is not None:
            given.announce(needed)
            keep(given.frame(), role, whole=case_level)  # a pickle must not depend on the file
    if len(frame) == 0:
        raise DataError("The data have no rows.")
    if subset is None:
        result = _of_rows(reading, frame, names, before, missing, hold_out)
    else:
        found, chosen = subsets.choose_rows(subset, condition, frame, names)
        part = frame[list(reading.used_columns)].iloc[chosen]
        result = _of_rows(reading, part, names[chosen], before, missing, hold_out, found)
        result = replace(result, data=frame, rows=chosen[result.rows], subset=found, chosen=chosen)
    if totals := total_findings(frame, result.chosen, result.rows, reading):
        return replace(result, findings=(*totals, *result.findings))
    if table.file is not None and subset is None:
        table.file.announce_totals()
    return result


def _of_rows(
    reading: Reading,
    frame: pd.DataFrame,
    names: Names,
    past: Table | None,
    missing: str,
    hold_out: bool | tuple[str, ...],
    subset: Subset | None = None,
) -> ModelFrame:
    cluster, case_level = reading.cluster, reading.case_level
    earlier, index = None if past is None else past.frame(), names
    if past is not None and earlier is not None and len(earlier):
        labels = [*names, *(f"{label} of past" for label in past.row_names(earlier))]
        index = pd.Index(labels, dtype=object, tupleize_cols=False)
    columns = selection.gather(frame, earlier, reading.value_columns)
    # As in R, terms learn their state before incomplete rows are dropped.
    values, states = {}, {}
    for source, expression in reading.expressions.items():
        values[source], states[source] = learning.learn(expression, columns, len(index))
    variables = selection.audit_values(reading, values, frame, columns, index)
    for source, levels in variables.texts.items():
        refuse_numbers_as_text(levels, reading.covariates[source].label)
    tally, rows = variables.audit.tally(), variables.audit.kept_rows()
    if subset is not None:
        tally = subset.undecided.merge(tally)
    tally.check(missing)
    own_rows = rows if isinstance(rows, slice) else rows[rows < len(frame)]
    if not (isinstance(own_rows, slice) or len(own_rows)):
        raise tally.nothing_left()
    groups = [[frame[name] for name in group] for group in reading.groups]
    vanished = _vanished(frame, groups[0] if groups else [], own_rows)
    parts = part_values(reading, variables.responses, rows) if tally.dropped else {}
    findings = row_findings(reading, tally, [*parts.values()], vanished)

    shapes, arrays = {}, {}
    for source, value in variables.covariates.items():
        shapes[source], arrays[source] = coding.observe(value, rows)
    dtypes = {name: column.dtype for name, column in columns.items()}
    rounding = {str(n): rounding_of(frame[n]) for n in reading.used_columns if str(n) in columns}
    size = tally.rows - tally.dropped
    layout = lay_out(reading, shapes, states, dtypes, rounding, size, hold_out)

    held_out = [
        replace(grouping, codes=grouping.labels.get_indexer(shapes[source].fields)[arrays[source]])
        for source, grouping in layout.held_out.items()
    ]
    groupings = [group_by(parts).on_rows(own_rows) for parts in groups if case_level]
    kept = KeptRows(
        data=frame,
        names=names,
        rows=own_rows,
        size=size,
        arrays=arrays,
        responses=tuple(_occurring(column.iloc[rows]) for column in variables.responses),
        weights=None if variables.weights is None else variables.weights[rows].copy(),
        groupings=(*groupings[:1], *held_out, *groupings[1:]),
        clusters=None if cluster is None else cluster_keys(frame[cluster].iloc[own_rows]),
    )
    return encode(reading, layout, kept, findings)


@dataclass(frozen=True)
class KeptRows:
    """`arrays` has each variable's numbers or level codes; `groupings` starts with the units."""

    data: pd.DataFrame
    names: Names
    rows: Any
    size: int
    arrays: Mapping[str, Any]
    responses: tuple[pd.Series, ...]
    weights: Floats | None
    groupings: tuple[Grouping, ...]
    clusters: Ints | None


def encode(
    reading: Reading, layout: Layout, kept: KeptRows, findings: Sequence[Finding]
) -> ModelFrame:
    spec, unit = layout.spec, reading.groups[0] if reading.groups else ()
    matrix = coding.fill_matrix(spec.terms, kept.arrays, kept.size)
    _check_magnitude(matrix, spec.names)
    return ModelFrame(
        formula=reading.formula,
        spec=spec,
        matrix=matrix,
        precision=layout.precision,
        response_name=reading.response_name,
        response_call=reading.response_call,
        response_parts=kept.responses,
        response_precision=layout.response_precision,
        offset=np.sum([kept.arrays[s] for s in spec.offsets], axis=0) if spec.offsets else None,
        weights=kept.weights,
        data=kept.data,
        used_columns=reading.used_columns,
        rows=kept.rows,
        index=kept.data.index[kept.rows],
        row_names=kept.names[kept.rows],
        unit_labels=kept.data[unit[0]].iloc[kept.rows] if len(unit) == 1 else None,
        units=kept.groupings[0] if kept.groupings else None,
        factors=kept.groupings[1:],
        clusters=kept.clusters,
        findings=(*reading.terms.findings, *findings, *layout.findings),
    )


def _occurring(response: pd.Series) -> pd.Series:
    """A category's levels are those of the kept rows, as they are on partitions."""
    return response.cat.remove_unused_categories() if response.dtype == "category" else response


def _vanished(frame: pd.DataFrame, labels: list[pd.Series], rows: Any) -> list[Any]:
    if isinstance(rows, slice):
        return []
    if not labels:
        return frame.index.delete(rows).tolist()
    units = group_by(labels)
    return units.labels[np.bincount(units.codes[rows], minlength=len(units.labels)) == 0].tolist()


def _check_magnitude(matrix: Floats, names: list[str]) -> None:
    for name, column in zip(names, matrix.T, strict=True):
        with np.errstate(over="ignore", under="ignore"):
            size = math.sqrt(np.einsum("i,i->", column, column) / max(len(column), 1))
        if size > _LARGEST_VALUE or (size < 1 / _LARGEST_VALUE and column.any()):
            raise DataError(
                f"{name} is too {'large' if size > 1 else 'small'} to compute with (it reaches "
                f"{np.abs(column).max():.1e}). Rescale it."
            )
