"""All that the summary, the plots and the report may know of a fit."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.views.questions import Questions
from adjformula.common.findings import Finding
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.results import Coefficients

Tabulate = Callable[..., pd.DataFrame]


@dataclass(frozen=True)
class Events:
    """For each unit. `rate` is the overall share of trials with an event, or 0 for counts."""

    observed: Floats
    expected: Floats
    rate: float


@dataclass(frozen=True)
class Factor:
    """A further factor. `is_term` says that it stood before the bar, and so has coefficients."""

    name: str
    levels: int
    is_term: bool


@dataclass(frozen=True)
class Setup:
    """What was fitted. `outcome` is the response, without its logarithm if it has a `log_base`."""

    formula: str
    response: str
    outcome: str
    log_base: float | None
    event: str | None
    unit: str
    better: str
    family: str
    link: str | None
    firth: bool
    has_offset: bool
    factors: tuple[Factor, ...]
    weights: str | None
    weight_type: str | None
    cluster: str | None
    clusters: int
    min_cases: int
    seed: int


@dataclass(frozen=True)
class Units:
    """Units are `shown` unless they are `too_small` or have no estimate. They are compared and
    ranked within their `sets`."""

    labels: pd.Index
    rows: Ints
    cases: Floats
    shown: Bools
    too_small: Bools
    sets: Ints
    averages: Floats
    ranks: Ints
    raw_ranks: Ints

    @property
    def are_combinations(self) -> bool:
        return self.labels.nlevels > 1


@dataclass(frozen=True)
class Description:
    """What takes time to work out is a function, which returns a plain table. It is None where
    the model does not offer it."""

    setup: Setup
    units: Units
    method: Method
    variance: float
    typical_weight: float
    df_resid: int
    events: Events | None
    coefficients: Callable[[], Coefficients]
    findings: Callable[[], tuple[Finding, ...]]
    cases: Callable[[], pd.DataFrame]
    quartiles: Callable[[], pd.DataFrame]
    table: Tabulate
    effects: Tabulate
    compare: Tabulate
    rank_intervals: Tabulate
    rank_bounds: Callable[[Ints, float, bool], tuple[Ints, Ints]]
    changes: Tabulate
    successions: Callable[[], tuple[Ints, Ints]]
    spread: Callable[[float], pd.Series]
    outliers: Tabulate
    widened_limits: Callable[[Floats, float, str], Floats]
    shrink: Tabulate
    standardized: Tabulate
    outside_expected: Callable[[], Floats | None]
    calibration: Callable[[], pd.DataFrame] | None
    survival_at: Tabulate | None
    survival_curves: Callable[[Ints], tuple[pd.DataFrame, pd.Series]] | None
    questions: Questions = field(default_factory=Questions)

    @property
    def voiding(self) -> list[Finding]:
        """The findings that say that the intervals in use do not hold."""
        return [finding for finding in self.findings() if finding.voids]
