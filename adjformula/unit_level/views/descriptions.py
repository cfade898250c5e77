"""What the views know of a fit. Whatever is costly, or takes an argument, comes as a function."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from adjformula.added_terms.terms import AddedTerm
from adjformula.common.arguments import is_number
from adjformula.common.findings import Finding
from adjformula.common.weights import WeightSummary
from adjformula.errors import DataError
from adjformula.formula.frames.subsets import Subset
from adjformula.numerics.checks import Check
from adjformula.unit_level.estimates import UnitEstimates

MODEST_CORRELATION = 0.3


def check_correlation(rho: float) -> float:
    """Returns `rho`, if it can be a bound on a multiple correlation."""
    if not (is_number(rho) and 0 <= rho < 1):
        raise DataError(f"rho must be at least 0 and less than 1, not {rho!r}.")
    return float(rho)


@dataclass(frozen=True)
class Asked:
    """What a summary, a report or the command is asked beyond the ranking."""

    rho: float | None = None
    outliers: bool = False
    shrink: bool = False

    def __post_init__(self) -> None:
        if self.rho is not None:
            check_correlation(self.rho)
        for name in ("outliers", "shrink"):
            if (value := getattr(self, name)) not in (True, False):
                raise DataError(f"{name} must be True or False, not {value!r}.")

    @property
    def correlation(self) -> float:
        return MODEST_CORRELATION if self.rho is None else self.rho


@dataclass(frozen=True)
class Ranking:
    """Units ranked by residuals. `lone_covariate` is there if the model is a line in one.

    `copies` counts the units with the repeats of frequency weights. `scope` says what is compared.
    """

    formula: str
    subset: Subset | None
    response: str
    scope: str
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

    If the outcomes have known errors there are `estimates`, and `true_spread` is the performances'
    standard deviation. `se` names the column of those errors, unless `two_way` supplied them.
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
    lacking_terms: Callable[[], Sequence[AddedTerm]]
    ranking_errors: Callable[..., pd.Series]
    bounds: Callable[[float, float], pd.DataFrame]
    cov_type: str
    estimates: UnitEstimates | None
    se: Hashable | None
    asked: Asked = field(default_factory=Asked)

    @property
    def voiding(self) -> list[Finding]:
        """The findings that say that the outcomes' errors do not hold."""
        return [finding for finding in self.data_findings if finding.voids]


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
