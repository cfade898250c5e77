"""The labelled side of a case-level fit: who the units are and what was asked."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from adjformula.case_level.models.gaussian import GaussianModel
from adjformula.case_level.models.glm import GeneralisedModel
from adjformula.findings import Finding
from adjformula.formula.design import ReducedSpec
from adjformula.numerics.arrays import Floats

Model = GaussianModel | GeneralisedModel


@dataclass(frozen=True)
class Study:
    """`labels` is named after the unit column. `event` describes a binomial response's 1."""

    formula: str
    response: str
    event: str | None
    labels: pd.Index
    index: pd.Index
    better: str
    weights: Any
    seed: int
    reduced: ReducedSpec
    absorbed: tuple[str, ...]
    unit_shifts: Floats
    data: pd.DataFrame
    rows: Any
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Method:
    """How the intervals are made. `kind` is a cov_type, "wild" or "residual"."""

    kind: str
    seed: int
    reps: int | None = None
    multipliers: str | None = None
