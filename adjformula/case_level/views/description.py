"""All that the summary, the plots and the report may know of a fit."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from adjformula.case_level.errors.protocol import Method
from adjformula.findings import Finding
from adjformula.numerics.arrays import Floats, Ints
from adjformula.results import Coefficients


@dataclass(frozen=True)
class Events:
    """For each unit. `rate` is the overall share of trials with an event, or 0 for counts."""

    observed: Floats
    expected: Floats
    rate: float


@dataclass(frozen=True)
class Description:
    """What takes time to work out is a function, which returns a plain table."""

    formula: str
    response: str
    event: str | None
    unit: str
    better: str
    weights: str | None
    family: str
    link: str | None
    method: Method
    seed: int
    rows: pd.Series
    variance: float
    typical_weight: float
    df_resid: int
    average: float
    ranks: Ints
    raw_ranks: Ints
    events: Events | None
    coefficients: Callable[[], Coefficients]
    findings: Callable[[], tuple[Finding, ...]]
    cases: Callable[[], pd.DataFrame]
    effects: Callable[..., pd.DataFrame]
    compare: Callable[..., pd.DataFrame]
    rank_intervals: Callable[..., pd.DataFrame]
    rank_bounds: Callable[[Ints, float, bool], tuple[Ints, Ints]]
