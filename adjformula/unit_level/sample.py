"""One row for each unit, labelled and checked: where every unit-level model starts."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.arguments import direction
from adjformula.common.findings import Finding, announce, similar_labels
from adjformula.common.weights import WeightSummary, check_frequencies, check_weight_type
from adjformula.common.wording import count, listing
from adjformula.errors import DataError
from adjformula.formula.encoding.design import ReducedSpec, reduce_rank
from adjformula.formula.frames.columns import as_numbers, check_column, normalise
from adjformula.formula.frames.conversion import as_frame, opened
from adjformula.formula.frames.model_frame import ModelFrame, model_frame
from adjformula.formula.frames.subsets import Subset
from adjformula.formula.syntax.lexicon import lexemes
from adjformula.formula.syntax.reading import label_columns
from adjformula.formula.syntax.sides import split_sides
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.numerics.ranks import competition_ranks, noise_level
from adjformula.remedies import Option, Phrase
from adjformula.storage.records import keep
from adjformula.unit_level.frequencies import repeated
from adjformula.unit_level.least_squares import Basis


def unit_labels(frame: ModelFrame) -> tuple[pd.Index, list[Finding]]:
    labels = frame.index
    if frame.unit_labels is not None:
        labels = pd.Index(frame.unit_labels, copy=True)
        column = frame.data[frame.unit_labels.name].iloc[frame.chosen]
        if len(twice := column[column.duplicated() & column.notna()].unique()):
            raise DataError(
                f"{labels.name} {listing(twice, quote=True)} occurs more than once, but this "
                "model takes one row for each unit. For several cases a unit, use ",
                Phrase(
                    f"two_way('y ~ x | {labels.name}', ...)",
                    f'adjformula two-way FILE "y ~ x | {labels.name}"',
                ),
                ".",
            )
    if len(labels) < 2:
        raise DataError("There is only one unit, and a comparison needs at least two.")
    findings = similar_labels(labels.name or "the index", labels)
    if labels.has_duplicates:
        twice = labels[labels.duplicated()].unique().tolist()
        message = (
            f"The index repeats {listing(twice)}, yet each row is ranked as a unit of its own. "
            "Name the units with unit=, or use two_way if these rows are cases of one unit."
        )
        findings.append(Finding("repeated_labels", message, tuple(twice)))
    return labels, findings


@dataclass(frozen=True)
class Sample:
    """The first `len(labels)` rows are the units. With frequency weights their further copies
    follow, and `owners` says whose each row is. Any rows after those come from `past`.
    `circumstances` has the units' covariates as the data give them.
    `se` has the outcomes' standard errors, if the user gave them.
    """

    formula: str
    response: str
    log_base: float | None
    better: str
    weights: Hashable | None
    weight_type: str | None
    labels: pd.Index
    data_rows: Any
    owners: Ints
    reduced: ReducedSpec
    matrix: Floats
    outcome: Floats
    offset: Floats
    basis: Basis
    findings: tuple[Finding, ...]
    subset: Subset | None = None
    se: pd.Series | None = None
    circumstances: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def current(self) -> slice:
        return slice(len(self.labels))

    @property
    def past_rows(self) -> int:
        return len(self.outcome) - len(self.owners)

    @property
    def copies(self) -> Ints:
        return np.bincount(self.owners)

    @property
    def rankable(self) -> Bools:
        return self.basis.rankable[self.current]

    @cached_property
    def noise(self) -> float:
        return noise_level(self.outcome) + noise_level(self.offset)

    @cached_property
    def typical_noise(self) -> float:
        """As `noise`, for figures that a wild value in another row does not reach."""
        return noise_level(_tamed(self.outcome)) + noise_level(_tamed(self.offset))

    @property
    def has_covariates(self) -> bool:
        return self.matrix.shape[1] > self.basis.spans_constant

    @property
    def lone_covariate(self) -> pd.Series | None:
        """The covariate's values, if the model is a straight line in one."""
        is_line = self.has_covariates and self.matrix.shape[1] == 1 + self.basis.intercept
        if not is_line or self.offset.any():
            return None
        return pd.Series(self.matrix[self.current, -1], self.labels, name=self.reduced.names[-1])

    @property
    def plain_numbers(self) -> Bools:
        """Which columns are a term of one number on its own, unlike dummies or spline bases."""
        terms = self.reduced.spec.terms
        plain = [len(t.parts) == len(t.names) == 1 and not t.is_categorical for t in terms]
        return np.repeat(plain, [len(t.names) for t in terms]).astype(bool)[
            self.reduced.aliasing.keep
        ]

    def ranks(self, values: Floats, tolerance: float, among: Bools | None = None) -> Any:
        """Nullable ranks of the units' values; missing outside `among`."""
        among = np.ones(len(self.labels), bool) if among is None else among
        competes = among[self.owners]
        ranks = np.zeros(len(competes), np.int64)
        scores = direction(self.better) * values[self.owners[competes]]
        ranks[competes] = competition_ranks(scores, tolerance)
        return pd.arrays.IntegerArray(ranks[self.current], ~among)


def _tamed(values: Floats) -> Floats:
    middle = np.median(values)
    distances = np.abs(values - middle)
    reach = 1e3 * np.median(distances[distances > 0]) if distances.any() else 0
    return np.clip(values, middle - reach, middle + reach)


def prepare_sample(
    formula: str,
    data: Any,
    *,
    unit: Hashable | None,
    better: str,
    missing: str,
    weights: Hashable | None = None,
    weight_type: str | None = None,
    past: Any = None,
    subset: Any = None,
    se: Hashable | None = None,
) -> Sample:
    direction(better)
    check_weight_type(weight_type, weights)
    given, given_past = opened(data, label_columns(formula, unit, None)), opened(past)
    if weight_type == "frequency" or se is not None:  # the tables are needed twice
        data = keep(as_frame(given), whole=False)
        past = past if past is None else keep(as_frame(given_past, "past"), "past", whole=False)
    read = partial(
        model_frame, unit=unit, weights=weights, past=given_past, subset=subset, missing=missing
    )
    frame = read(formula if se is None else _without_errors(formula, data, se), given)
    labels, label_findings = unit_labels(frame)
    data_rows = frame.rows
    used = [name for name in frame.data.columns if str(name) in frame.spec.dtypes]
    circumstances = frame.data[used].iloc[data_rows].copy()
    errors = None if se is None else _standard_errors(data, se, data_rows, labels)
    owners: Ints = np.arange(len(labels))
    if frame.weights is not None and weight_type == "frequency":
        check_frequencies(WeightSummary.of(frame.weights), weights)
        frame, owners = repeated(frame, data, past, unit, weights)
    elif frame.weights is not None and weight_type == "sampling":
        frame = replace(frame, weights=frame.weights / frame.weights.mean())
    outcome = frame.varying_outcome()
    reduced, matrix, findings = reduce_rank(frame)
    if len(matrix) <= matrix.shape[1]:
        raise DataError(
            f"No residual degrees of freedom are left: {count(matrix.shape[1], 'coefficient')} fit "
            f"{count(len(matrix), 'row')} perfectly. Use fewer terms, or more units."
        )
    basis = Basis.of(matrix, frame.weights, frame.spec.intercept)
    if basis.rankable[: len(labels)].sum() < 2:
        raise DataError(
            "Fewer than two units can be ranked: the model fits the others perfectly whatever "
            "they do (leverage 1). Drop the term that singles them out."
        )
    announce(findings)
    return Sample(
        formula=formula,
        response=frame.response_name,
        log_base=frame.log_base,
        better=better,
        weights=weights,
        weight_type=weight_type,
        labels=labels,
        data_rows=data_rows,
        owners=owners,
        reduced=reduced,
        matrix=matrix,
        outcome=outcome,
        offset=np.zeros(len(outcome)) if frame.offset is None else frame.offset,
        basis=basis,
        findings=(*findings, *label_findings),
        subset=frame.subset,
        se=errors,
        circumstances=circumstances,
    )


def _without_errors(formula: str, data: pd.DataFrame, name: Hashable) -> str:
    """A '.' does not stand for the column of errors, as it does not for the weights."""
    check_column(data.columns, name, "se")
    is_named = re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.])", str(formula))
    if is_named or "." not in (part[0] for part in lexemes(split_sides(formula).covariates)):
        return formula
    return f"{formula} - `{name}`"


def _standard_errors(data: pd.DataFrame, name: Hashable, rows: Any, labels: pd.Index) -> pd.Series:
    """Only the rows in use count, since a suppressed estimate has no error either."""
    column = normalise(data[name].iloc[rows])
    errors = as_numbers(column, f"The se column {name!r}").set_axis(labels)
    faults = {
        "missing": errors.isna(),
        "zero": errors == 0,
        "negative": errors < 0,
        "too large or too small to compute with": (errors > 0) & ~errors.between(1e-60, 1e60),
    }
    if found := [f"{fault} for {listing(labels[at])}" for fault, at in faults.items() if at.any()]:
        raise DataError(
            f"The standard error in {name!r} is {', and '.join(found)}. Each must be a positive "
            "number. Correct these, or leave those units out with ",
            Option("subset"),
            ". A rate of 0 needs the error that the overall rate would have at that unit's size."
            if faults["zero"].any()
            else ".",
        )
    return errors
