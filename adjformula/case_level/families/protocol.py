"""What a family is given, and what its fit must offer. The rest of the package knows no more."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, cast

import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.census import Census
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.cases.summaries import Extremes
from adjformula.case_level.covariance.bootstrap import Bootstrap
from adjformula.case_level.covariance.protocol import Covariance, Method
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.common.findings import Finding
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.inference.draws import Draws
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.numerics.checks import Check


@dataclass(frozen=True)
class Settings:
    cov_type: str
    weight_type: str | None
    is_clustered: bool
    firth: bool
    seed: int

    @property
    def is_sampled(self) -> bool:
        return self.weight_type == "sampling"


@dataclass(frozen=True)
class Response:
    """`trials` multiply the weights. `event` says what a yes is. `times` are start and stop."""

    outcome: Floats
    trials: Floats | None = None
    event: str | None = None
    times: Floats | None = None


class Outcomes(NamedTuple):
    """Of the outcome less the offset: `squares` about its mean, unweighted, and its `range`.
    Then how many outcomes are neither 0 nor 1, and how many are no whole number of events."""

    squares: float
    range: Extremes
    not_binary: int
    not_whole: int


@dataclass(frozen=True)
class Problem:
    """The cases, their covariates centred and of full rank, with all that is known of them.

    boundary: for each level, 0, or a vast number if its outcomes all lie at one end of their range.
    fit:     least squares for the outcome less the offset and less `origin`, its mean.
    """

    cases: Cases[Block]
    census: Census
    outcomes: Outcomes
    levels: Levels
    boundary: Floats
    fit: WithinFit
    origin: float
    names: pd.Index
    centre: Floats
    precision: Floats
    response: str
    has_offset: bool
    settings: Settings


@dataclass(frozen=True)
class Traits:
    """A family's plain properties.

    response_calls: the calls that may stand before the '~', with None for one column.
    highest:        the top of the outcome's range if a level can lie at its ends, else None.
    not_linear:     empty, or why what rests on adding residuals to a fit is not valid.
    checks:         the shared diagnostics that apply.
    is_timed:       whether the outcome is a time to an event, so that `survival_of` has more.
    """

    name: str
    title: str
    cov_types: tuple[str, ...]
    response_calls: tuple[str | None, ...] = (None,)
    link_name: str | None = None
    highest: float | None = None
    offers_firth: bool = False
    not_linear: str = ""
    checks: tuple[str, ...] = ()
    is_timed: bool = False


class Model(Protocol):
    """Arrays run over the units unless they say otherwise."""

    @property
    def traits(self) -> Traits: ...

    @property
    def problem(self) -> Problem: ...

    @property
    def method(self) -> Method: ...

    @property
    def slopes(self) -> Floats: ...

    @property
    def coefficients(self) -> Floats:
        """One for each level of each factor, without the `boundary` shifts."""

    @property
    def covariance(self) -> Covariance: ...

    @property
    def df_resid(self) -> int: ...

    @property
    def variance(self) -> float:
        """The residual variance, or the dispersion in use."""

    @property
    def estimates(self) -> Floats: ...

    @property
    def averages(self) -> Floats:
        """What each unit is compared with."""

    @property
    def shares(self) -> Floats:
        """Each unit's part in the error of its average."""

    @property
    def error_model(self) -> ErrorModel: ...

    @property
    def replicates(self) -> Draws | None:
        """A bootstrap's draws; None if joint bounds are to be simulated from `error_model`."""

    @property
    def noise(self) -> float:
        """Estimates this close are tied."""

    @property
    def sizes(self) -> Floats:
        """Cases, as a user counts them."""

    @property
    def raw_means(self) -> Floats: ...

    @property
    def exposures(self) -> Floats | None:
        """The mean exposure of a unit's rows; None if rates for some exposure mean nothing."""

    @property
    def rates(self) -> Rates | None:
        """For a model of events."""

    @property
    def residuals(self) -> Residuals:
        """Of the linear model, or of the last linear step."""

    @property
    def predictor(self) -> Callable[[Block], Floats]:
        """Each case's expected outcome, or its hazard ratio, if timed. It holds no cases."""

    def effect_bounds(self, score: Floats, link: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """Estimate, standard error, lower and upper bound, at a critical score."""

    def resampled(self, run: Callable[[Residuals], Bootstrap]) -> "Model":
        """With a bootstrap's intervals. Only asked of a linear model."""

    def checks(self) -> list[Check]:
        """The family's own diagnostics."""

    def findings(
        self, labels: pd.Index, nameable: Bools, fired: dict[str, Check]
    ) -> Iterator[Finding]:
        """The family's own warnings. They speak only of `nameable` units."""


class Curves(NamedTuple):
    """The chance of no event, on the whole case mix: times by `units`, NaN outside a unit's
    follow-up, and in an `average` unit. Each value holds until the next time."""

    times: Floats
    units: Floats
    average: Floats


class Survival(Protocol):
    """What a model of times to an event adds."""

    @property
    def is_informative(self) -> Bools:
        """Whether any of a unit's cases was at risk when anybody had the event."""

    def at(self, time: float, alpha: float) -> tuple[Floats, Floats, Floats]:
        """Each unit's curve at this time, and its lower and upper bound."""

    def curves(self, units: Ints) -> Curves: ...

    def expected_events(self) -> tuple[Ints | range, Floats, Floats]:
        """The rows' positions, their events, and those that their unit's own hazard expects."""


class _TimedModel(Model, Protocol):
    @property
    def survival(self) -> Survival: ...


def survival_of(model: Model) -> Survival | None:
    return cast(_TimedModel, model).survival if model.traits.is_timed else None


class Family(Protocol):
    @property
    def traits(self) -> Traits: ...

    def read(self, frame: ModelFrame, settings: Settings) -> Response:
        """Row by row, so that it serves any part of the data."""

    def fit(self, problem: Problem) -> Model: ...
