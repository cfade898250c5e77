"""What the views know of a fit. Whatever is costly, or takes an argument, comes as a function."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.weights import WeightSummary
from adjformula.formula.frames.subsets import Subset
from adjformula.numerics.checks import Check


@dataclass(frozen=True)
class Ranking:
    """Units ranked by residuals. `lone_covariate` is there if the model is a line in one.

    `copies` counts the units with the repeats of frequency weights.
    """

    formula: str
    subset: Subset | None
    response: str
    better: str
    weights: Hashable | None
    weight_type: str | None
    copies: int
    past_rows: int
    table: pd.DataFrame
    coefficients: Callable[[float], pd.DataFrame]
    has_covariates: bool
    has_constant: bool
    categorical_terms: tuple[str, ...]
    mean_leverage: float
    lone_covariate: pd.Series | None
    data_findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Adjustment(Ranking):
    """`ranking_errors` takes a method, and `bounds` a correlation and a level.

    `true_spread` is the performances' standard deviation, if the outcomes are estimates.
    """

    scale: float
    df_resid: int
    rsquared: float
    is_perfect: bool
    seed: int
    reps: int
    forced_ties: tuple[tuple[Hashable, Hashable], ...]
    approximations: tuple[str, ...]
    true_spread: float | None
    weight_summary: WeightSummary | None
    weights_look_precise: bool
    typical_error: Callable[[], float]
    checks: Callable[[], Sequence[Check]]
    ranking_errors: Callable[[str], pd.Series]
    bounds: Callable[[float, float], pd.DataFrame]


@dataclass(frozen=True)
class Quantile(Ranking):
    q: float
    loss: float
    is_unique: bool


@dataclass(frozen=True)
class Efficiencies:
    formula: str
    subset: Subset | None
    returns: str
    orientation: str
    inputs: pd.DataFrame
    outputs: pd.DataFrame
    table: pd.DataFrame
    has_slack: pd.Series
    times_peer: pd.Series
    data_findings: tuple[Finding, ...]
