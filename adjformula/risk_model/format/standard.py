"""A risk model's document, checked, and what it expects of new cases.

In an average unit, link(expected) = intercept + offsets + sum of estimate * (column - centre).
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.families.distribution import Distribution
from adjformula.case_level.families.protocol import Family
from adjformula.case_level.families.registry import FAMILIES
from adjformula.common.findings import warn
from adjformula.common.weights import WEIGHT_TYPES
from adjformula.common.wording import rows_phrase
from adjformula.errors import DataError
from adjformula.formula.frames.rows import RowAudit
from adjformula.formula.syntax.limits import check_design_size
from adjformula.numerics.arrays import Floats, Ints
from adjformula.risk_model.format import file
from adjformula.risk_model.format.baseline import Baseline
from adjformula.risk_model.format.design import Column, Redundant, sparse_design
from adjformula.risk_model.format.entries import Entry
from adjformula.risk_model.format.response import Response
from adjformula.risk_model.format.variables import (
    Labels,
    Variable,
    read_constants,
    read_variables,
)

MOST_PARAMETERS = 1_500
# Beyond this, sums of squares and their products leave floating point.
_LARGEST_VALUE = 1e60
_REQUIRED = (
    *("kind", "format", "written_by", "formula", "family", "link", "dispersion", "cases", "unit"),
    *("response", "columns", "variables", "intercept", "coefficients", "covariance"),
)
_OPTIONAL = ("shape", "options", "constants", "offsets", "redundant", "baseline", "checksum")


class Risks(NamedTuple):
    """Of the `rows` that lack no covariate. `design` is not centred. `gaps` are the missing."""

    rows: Ints
    linear: Floats
    design: Any
    strata: Ints
    gaps: tuple[str, ...]


@dataclass(frozen=True)
class Standard:
    """`covariance` is of the intercept, the `estimates`, and the baseline's log hazards.

    `options` are those of the old fit that new cases are judged with, unless others are given.
    """

    text: str
    formula: str
    family: Family
    distribution: Distribution
    dispersion: float
    cases: int
    unit: tuple[str, ...]
    options: Mapping[str, str]
    response: Response
    variables: Mapping[str, Variable]
    offsets: tuple[str, ...]
    intercept: float
    columns: tuple[Column, ...]
    estimates: Floats
    redundant: tuple[Redundant, ...]
    baseline: Baseline | None
    covariance: Floats

    @classmethod
    def read(cls, text: str) -> "Standard":
        document = file.parsed(text).having(*_REQUIRED, optional=_OPTIONAL)
        document["written_by"].text()
        family = FAMILIES[document["family"].choice(FAMILIES)]
        document["link"].choice([family.link.name])
        constants = read_constants(document)
        variables = read_variables(document, constants)
        numbers = [name for name, v in variables.items() if v.levels is None and not v.width]
        keys = ("name", "estimate", "centre", "product")
        entries = [entry.having(*keys) for entry in document["coefficients"].items()]
        baseline = Baseline.read(document["baseline"], variables) if family.has_survival else None
        if "baseline" in document and baseline is None:
            raise document["baseline"].wrong("is only for a time to an event")
        if not (unit := document["unit"].texts()):
            raise document["unit"].wrong("must name a column")
        standard = cls(
            text=text,
            formula=document["formula"].text(file.MOST_BYTES),
            family=family,
            distribution=_distribution(family, document.get("shape", {})),
            dispersion=document["dispersion"].number(above=0),
            cases=document["cases"].whole(),
            unit=tuple(unit),
            options=_options(family, document.get("options", {})),
            response=Response.read(document["response"], family, constants),
            variables=variables,
            offsets=tuple(item.choice(numbers) for item in document.get("offsets", []).items()),
            intercept=document["intercept"].number(),
            columns=tuple(Column.read(entry, variables) for entry in entries),
            estimates=np.array([entry["estimate"].number() for entry in entries]),
            redundant=tuple(
                Redundant.read(entry, variables, len(entries))
                for entry in document.get("redundant", []).items()
            ),
            baseline=baseline,
            covariance=_covariance(
                document["covariance"], 1 + len(entries) + (baseline.size if baseline else 0)
            ),
        )
        if _pieces(standard.formula) != _pieces(formula_of(document.value)):
            raise document["formula"].wrong("is not the one that the other entries describe")
        file.check_seal(document)
        return standard

    @property
    def names(self) -> pd.Index:
        return pd.Index([column.name for column in self.columns], dtype=object)

    @cached_property
    def centres(self) -> Floats:
        return np.array([column.centre for column in self.columns])

    @cached_property
    def root(self) -> Floats:
        """R, with R'R the covariance."""
        return covariance_root(self.covariance)

    @property
    def covariate_columns(self) -> list[str]:
        return list(dict.fromkeys(name for v in self.variables.values() for name in v.columns))

    @property
    def label_columns(self) -> list[str]:
        """The covariates' columns whose codes a file's reader must not take for numbers."""
        names = (name for v in self.variables.values() for name in v.label_columns)
        return list(dict.fromkeys(names))

    def risks(self, frame: pd.DataFrame) -> Risks:
        audit = RowAudit(frame.index)
        widths = {name: variable.width or 1 for name, variable in self.variables.items()}
        check_design_size(len(frame), widths)
        values = {name: v.evaluate(frame, audit) for name, v in self.variables.items()}
        rows = np.arange(len(frame))[audit.usable_rows()]
        arrays = {name: v.array(values[name].iloc[rows]) for name, v in self.variables.items()}
        with np.errstate(all="ignore"):
            design = sparse_design(self.columns, arrays, len(rows))
            linear = design @ self.estimates + (self.intercept - self.centres @ self.estimates)
            linear += sum(arrays[name] for name in self.offsets)
            self._warn_of_redundant(design, arrays, frame.index[rows])
            size = np.maximum(np.abs(linear), self.family.link.mean(linear))
        if (wild := ~(size < _LARGEST_VALUE)).any():
            raise DataError(
                f"The risk model gives an absurd value in {rows_phrase(frame.index[rows[wild]])} "
                "of the new data. Look there for values that are out of all proportion."
            )
        strata = self.baseline and self.baseline.strata
        codes = arrays[strata] if strata else np.zeros(len(rows), np.intp)
        return Risks(rows, linear, design, codes, tuple(audit.gaps))

    def predicted(self, frame: pd.DataFrame, shifts: Floats | float = 0.0) -> pd.Series:
        """Returns each row's expected outcome, after `shifts` on the link scale."""
        linear = np.full(len(frame), np.nan)
        if len(frame):
            risks = self.risks(frame)
            linear[risks.rows] = risks.linear
        return pd.Series(self.family.link.mean(linear + shifts), frame.index, name="predicted")

    def _warn_of_redundant(self, design: Any, arrays: Mapping[str, Any], index: pd.Index) -> None:
        for lost in self.redundant:
            implied = design @ lost.equals - self.centres @ lost.equals + lost.column.centre
            if (broken := np.abs(lost.column.values(arrays) - implied) > lost.slack).any():
                warn(
                    f"The old cases could not tell the effect of {lost.column.name}, but "
                    f"{rows_phrase(index[broken])} of the new data would need it. It is taken as 0 "
                    "there: do not rely on what is expected of those cases."
                )


def formula_of(content: Mapping[str, Any]) -> str:
    """Returns the formula that the entries describe, with every term spelt out."""
    strata = [name] if (name := content.get("baseline", {}).get("strata")) else []
    labels = (name for name, entry in content["variables"].items() if Labels.marks(entry))
    factors = [name for name in labels if name not in strata]
    terms = dict.fromkeys(":".join(column["product"]) for column in content["coefficients"])
    before = [
        name for name in (*terms, *content.get("offsets", ()), *strata) if name not in factors
    ]
    after = " + ".join([":".join(content["unit"]), *factors])
    return f"{content['response']['expression']} ~ {' + '.join(before) or '1'} | {after}"


def _pieces(formula: str) -> list[list[str]]:
    """Another writer of JSON may put a product's variables in another order."""
    return [sorted(re.split(r" \+ |:", side)) for side in re.split(r" [~|] ", formula)]


def covariance_root(covariance: Floats) -> Floats:
    """Returns R with R'R the covariance, or the nearest one without negative variances."""
    sizes, correlations = _correlations(covariance)
    values, vectors = np.linalg.eigh(correlations)
    return (vectors * np.sqrt(np.maximum(values, 0))).T * sizes


def _correlations(covariance: Floats) -> tuple[Floats, Floats]:
    sizes = np.sqrt(np.abs(covariance.diagonal()))
    divisors = np.where(sizes > 0, sizes, 1e-100)
    with np.errstate(over="ignore"):
        return sizes, np.clip(covariance / divisors / divisors[:, None], -2, 2)


def _covariance(entry: Entry, size: int) -> Floats:
    """The file has the rows of its lower triangle."""
    if size > MOST_PARAMETERS:
        raise entry.wrong(f"is of {size:,} parameters, and the limit is {MOST_PARAMETERS:,}")
    matrix = np.zeros((size, size))
    for at, row in enumerate(entry.items(size)):
        matrix[at, : at + 1] = matrix[: at + 1, at] = row.numbers(at + 1)
    if scipy.linalg.lapack.dpotrf(_correlations(matrix)[1] + 1e-6 * np.eye(size))[1]:
        raise entry.wrong("is no covariance matrix: it implies a negative variance")
    return matrix


def _distribution(family: Family, entry: Entry) -> Distribution:
    shape = entry.having(*family.distribution.shape).named()
    values = {name: item.number(above=0, infinite=True) for name, item in shape.items()}
    return family.distribution.with_shape(**values)


def _options(family: Family, entry: Entry) -> dict[str, str]:
    choices = {"better": ("higher", "lower"), "cov_type": family.cov_types}
    choices["weight_type"] = tuple(WEIGHT_TYPES)
    given = entry.having(optional=(*choices, "weights", "cluster")).named()
    return {
        n: item.choice(choices[n]) if n in choices else item.text() for n, item in given.items()
    }
