"""What the passes have learnt, with which each partition is encoded by itself."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.weights import WeightSummary
from adjformula.common.wording import label_text
from adjformula.formula.encoding import coding
from adjformula.formula.encoding.coding import Shape
from adjformula.formula.encoding.layout import lay_out
from adjformula.formula.encoding.spec import fitted_columns
from adjformula.formula.frames import selection
from adjformula.formula.frames.columns import as_numbers, kind_of, normalise
from adjformula.formula.frames.groupings import Grouping
from adjformula.formula.frames.model_frame import KeptRows, ModelFrame, encode
from adjformula.formula.functions import categories, learning
from adjformula.formula.functions.evaluation import State
from adjformula.formula.partitioned.presumption import Presumed, without
from adjformula.formula.partitioned.source import Partition, changed, located
from adjformula.formula.syntax.reading import Reading
from adjformula.numerics.arrays import Ints


@dataclass(frozen=True)
class Learnt:
    """It holds no case. `sizes` has the rows, and the kept rows, of each partition with any."""

    states: Mapping[str, State]
    dtypes: Mapping[str, Any]
    rounding: Mapping[str, float]
    shapes: Mapping[str, Shape]
    response_levels: tuple[pd.Index | None, ...]
    logical_responses: tuple[bool, ...]
    groupings: tuple[Grouping, ...]
    sizes: Mapping[int, tuple[int, int]]
    weights: WeightSummary
    presumed: Mapping[str, Presumed]
    findings: tuple[Finding, ...]


class Recipe:
    """Its frames all have the labels and levels of the whole table, whichever occur in them."""

    def __init__(
        self, reading: Reading, learnt: Learnt, hold_out: bool | tuple[str, ...] = True
    ) -> None:
        self.reading, self.learnt = reading, learnt
        self._scanned = without(reading, learnt.presumed)
        numbers = sorted(learnt.sizes)
        sizes = np.array([(0, 0), *(learnt.sizes[number] for number in numbers)])
        firsts, starts = np.cumsum(sizes, axis=0).T.tolist()
        self.rows = starts[-1]
        self.first_rows = dict(zip(numbers, firsts, strict=False))
        self._starts = dict(zip(numbers, starts, strict=False))
        plain = {str(item.column): item.rounding for item in learnt.presumed.values()}
        self._layout = lay_out(
            reading,
            {source: learnt.shapes.get(source, Shape()) for source in reading.covariates},
            {source: learnt.states.get(source, {}) for source in reading.covariates},
            {**learnt.dtypes, **dict.fromkeys(plain, np.dtype(float))},
            {**learnt.rounding, **plain},
            int(sizes[:, 1].max()),
            hold_out,
        )

    def positions(self, number: int) -> range:
        """The places of a partition's kept rows among all the kept rows."""
        start = self._starts.get(number, 0)
        return range(start, start + self.learnt.sizes.get(number, (0, 0))[1])

    def outline(self) -> ModelFrame:
        """A frame of no rows, for the names, labels and findings."""
        return self._empty(pd.DataFrame(columns=pd.Index(self.reading.used_columns, dtype=object)))

    def encode(self, partition: Partition) -> ModelFrame:
        frame = partition.frame
        size, kept = self.learnt.sizes.get(partition.number, (0, 0))
        if len(frame) != size:
            raise changed(partition.place)
        plain = {
            source: item.values(frame) for source, item in self.learnt.presumed.items() if size
        }
        if not kept:
            return self._empty(frame)
        with located(partition.place):
            result = self._encode(partition, plain)
        if len(result.matrix) != kept:
            raise changed(partition.place)
        return result

    def encode_as_it_comes(self, partition: Partition) -> ModelFrame:
        """As `encode`, for any rows of the table, however they have been cut since the passes."""
        if not len(frame := partition.frame):
            return self._empty(frame)
        plain = {source: item.values(frame) for source, item in self.learnt.presumed.items()}
        with located(partition.place):
            return self._encode(partition, plain)

    def _variables(self, frame: pd.DataFrame) -> selection.Variables:
        columns = fitted_columns(frame, self.learnt.dtypes)
        values = {
            source: learning.replay(item, columns, len(frame), self.learnt.states[source])
            for source, item in self._scanned.expressions.items()
        }
        return selection.audit_values(self._scanned, values, frame, columns, frame.index)

    def _encode(self, partition: Partition, plain: Mapping[str, Any]) -> ModelFrame:
        reading, learnt, layout = self.reading, self.learnt, self._layout
        frame = partition.frame
        variables = self._variables(frame)
        rows, covariates = variables.audit.usable_rows(), variables.covariates
        if not isinstance(rows, slice) and not len(rows):
            return self._empty(frame)
        arrays = {
            source: plain[source][rows]
            if source in plain
            else coding.conform(covariates[source], variable, rows)
            for source, variable in layout.spec.variables.items()
        }
        held_out = []
        for source, grouping in layout.held_out.items():
            category = learning.as_table(covariates[source]).iloc[rows, 0]
            held_out.append(replace(grouping, codes=grouping.codes_of([category])))
        units, *further = (
            replace(group, codes=group.codes_of([frame[name].iloc[rows] for name in group.columns]))
            for group in learnt.groupings
        )
        cluster = reading.cluster
        kept = KeptRows(
            data=frame,
            names=partition.row_names,
            rows=rows,
            size=len(units.codes),
            arrays=arrays,
            responses=self._responses([part.iloc[rows] for part in variables.responses]),
            weights=None if variables.weights is None else variables.weights[rows].copy(),
            groupings=(units, *held_out, *further),
            clusters=None if cluster is None else _lasting_keys(frame[cluster].iloc[rows]),
        )
        return replace(encode(reading, layout, kept, learnt.findings), is_partition=True)

    def _empty(self, frame: pd.DataFrame) -> ModelFrame:
        reading, layout = self.reading, self._layout
        arrays = {
            source: np.empty(0, np.intp)
            if variable.contrasts is not None or variable.fields is None
            else np.empty((0, len(variable.fields)))
            for source, variable in layout.spec.variables.items()
        }
        parts = [
            pd.Series([], dtype="boolean" if is_logical else float, name=item.label)
            for item, is_logical in zip(
                reading.responses, self.learnt.logical_responses, strict=True
            )
        ]
        units, *further = self.learnt.groupings
        kept = KeptRows(
            data=frame,
            names=frame.index,
            rows=np.empty(0, np.intp),
            size=0,
            arrays=arrays | dict.fromkeys(layout.spec.offsets, np.empty(0)),
            responses=self._responses(parts),
            weights=None if reading.weights is None else np.empty(0),
            groupings=(units, *layout.held_out.values(), *further),
            clusters=None if reading.cluster is None else np.empty(0, np.int64),
        )
        return encode(reading, layout, kept, self.learnt.findings)

    def _responses(self, parts: list[pd.Series]) -> tuple[pd.Series, ...]:
        """A response of labels becomes a category of those that the whole table keeps."""
        result = []
        for part, levels in zip(parts, self.learnt.response_levels, strict=True):
            if levels is not None:
                codes = categories.known_codes(part, levels, str(part.name))
                part = categories.from_codes(codes, levels).rename(part.name)
            result.append(part)
        return tuple(result)


def _lasting_keys(labels: pd.Series) -> Ints:
    """The same in every partition, without a list of all clusters. Text is hashed to 64 bits."""
    if kind_of(labels) == "category":
        labels = labels.astype(labels.cat.categories.dtype)
    values = labels if labels.dtype.kind in "iu" else normalise(labels)
    if values.dtype.kind in "iu":
        return values.to_numpy(f"{values.dtype.kind}8", copy=True).view(np.int64)
    if kind_of(values) != "text":
        numbers = as_numbers(values, str(labels.name)).to_numpy()
        whole = (numbers == np.rint(numbers)) & (np.abs(numbers) < 2**63)
        return np.where(whole, np.where(whole, numbers, 0).astype(np.int64), numbers.view(np.int64))
    codes, distinct = categories.appearing_codes(values)
    texts = distinct if pd.api.types.is_string_dtype(distinct) else distinct.map(label_text)
    return pd.util.hash_array(texts.to_numpy(object), categorize=False).view(np.int64)[codes]
