"""What every family, and every fit of one, offers. The rest of the package knows no more."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.bootstrap import Bootstrap
from adjformula.case_level.covariance.protocol import Covariance, Method
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.case_level.families.distribution import Distribution, Support
from adjformula.case_level.families.problem import Problem, Response, Settings
from adjformula.common.findings import Finding
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.inference.estimates import Estimates
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.numerics.checks import Check
from adjformula.numerics.links import Link


class Curves(NamedTuple):
    """The chance of no event, on the whole case mix: times by `units`, NaN outside a unit's
    follow-up, and in an `average` unit. Each value holds until the next time."""

    times: Floats
    units: Floats
    average: Floats


class Survival(Protocol):
    """What a model of times to an event adds."""

    def at(self, time: float, alpha: float) -> tuple[Floats, Floats, Floats]:
        """Each unit's curve at this time, and its lower and upper bound."""

    def curves(self, units: Ints) -> Curves: ...

    @property
    def log_likelihood(self) -> float:
        """The partial one, stratified by unit, at its maximum."""

    def expected_events(self) -> tuple[Ints | range, Floats, Floats]:
        """The rows' positions, their events, and those that their unit's own hazard expects."""


class Family(ABC):
    """A kind of outcome. It says by name what it offers, and fits a `Problem`.

    response_calls:      the calls that may stand before the '~', with None for one column.
    scale_name:          what a coefficient measures, such as "log odds"; empty for the outcome.
    ratio_of:            what exp(coefficient) multiplies, such as "odds".
    residual_name:       what the summary calls the residuals.
    checks, plots:       the shared diagnostics, and the plots of single cases, that apply.
    why_not_linear:      empty, or why what rests on adding residuals to a fit is not valid.
    has_expected_counts: units have observed and expected totals, and the fit has `rates`.
    has_exposure:        a rate for some amount of exposure means something.
    has_trials:          the outcome is a share of trials, which plain weights count.
    has_calibration:     each case has a chance of the event, to set beside what happened.
    has_survival:        the outcome is a time to an event, and the fit has `survival`.
    counts_events:       more of the outcome is more events, which are seldom good.
    offset_is_standard:  an offset alone can say what is expected.
    """

    name: str
    title: str
    distribution: Distribution
    link: Link
    cov_types: tuple[str, ...]
    response_calls: tuple[str | None, ...] = (None,)
    scale_name = ""
    ratio_of = ""
    residual_name = "Residual"
    checks: tuple[str, ...] = ()
    plots: tuple[str, ...] = ("leverage", "qq")
    why_not_linear = ""
    has_expected_counts = False
    has_exposure = False
    has_trials = False
    has_calibration = False
    has_survival = False
    counts_events = False
    offset_is_standard = False
    offers_firth = False

    @property
    def is_linear(self) -> bool:
        return not self.why_not_linear

    @property
    def support(self) -> Support:
        return self.distribution.support

    @abstractmethod
    def read(self, frame: ModelFrame, settings: Settings) -> Response:
        """Returns the checked response. It goes row by row, so that it serves any partition."""

    @abstractmethod
    def fit(self, problem: Problem) -> "Model": ...


class Model(Estimates, Protocol):
    """A family's fit. Arrays run over the units unless they say otherwise."""

    @property
    def family(self) -> Family: ...

    @property
    def distribution(self) -> Distribution:
        """The family's, with any shape that the fit has estimated."""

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
    def is_perfect(self) -> bool:
        """Whether nothing but rounding is left of the outcome."""

    @property
    def varies(self) -> Bools:
        """The units whose residuals say something about the errors."""

    @property
    def raw_means(self) -> Floats: ...

    @property
    def exposures(self) -> Floats:
        """The mean exposure of a unit's rows: 1, unless the family `has_exposure`."""

    @property
    def residuals(self) -> Residuals:
        """Of the linear model, or of the last linear step."""

    @property
    def predictor(self) -> Callable[[Block], Floats]:
        """Each case's expected outcome, or its hazard ratio. The function holds no cases."""

    def fitted(self, name: str, pick: Callable[[Floats, Floats], Floats]) -> pd.Series:
        """Returns `pick(outcome, fitted value)` for each case, as a series of this name."""

    @property
    def survival(self) -> Survival:
        """Only where the family `has_survival`."""

    def resampled(self, run: Callable[[Residuals], Bootstrap]) -> "Model":
        """Returns the model with a bootstrap's intervals. Only where the family `is_linear`."""

    def checks(self) -> list[Check]:
        """Returns the family's own diagnostics."""

    def findings(
        self, labels: pd.Index, nameable: Bools, fired: dict[str, Check]
    ) -> Iterator[Finding]:
        """Yields the family's own warnings. They speak only of `nameable` units."""


@dataclass(frozen=True)
class Fit(ABC):
    """The part of `Model` that most families have in common."""

    family: Family
    problem: Problem

    @property
    def distribution(self) -> Distribution:
        return self.family.distribution

    @property
    def sets(self) -> Ints:
        return self.problem.levels.sets

    @property
    def sizes(self) -> Floats:
        census = self.problem.census
        return census.trials if self.family.has_trials else census.cases

    @property
    def informative(self) -> Bools:
        return np.ones(self.problem.levels.units, bool)

    @property
    def has_design_effects(self) -> bool:
        return self.problem.settings.is_clustered or self.problem.settings.is_sampled

    @property
    def is_perfect(self) -> bool:
        return False

    @property
    def exposures(self) -> Floats:
        return np.ones(self.problem.levels.units)

    @property
    @abstractmethod
    def predictor(self) -> Callable[[Block], Floats]: ...

    def fitted(self, name: str, pick: Callable[[Floats, Floats], Floats]) -> pd.Series:
        mean = self.predictor
        return self.problem.cases.per_case(
            name, lambda part: (part.positions, pick(part.outcome, mean(part)))
        )

    @property
    def survival(self) -> Survival:
        raise TypeError(f"The {self.family.name} family has no survival: ask has_survival first.")

    def resampled(self, run: Callable[[Residuals], Bootstrap]) -> Model:
        raise TypeError(self.family.why_not_linear)

    def checks(self) -> list[Check]:
        return []
