"""Families with a log link whose variance grows with the square of the mean."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from adjformula.case_level.families.distribution import Distribution
from adjformula.case_level.families.gaussian import perfect_fit
from adjformula.case_level.families.glm import newton, quadratic_checks
from adjformula.case_level.families.glm.model import GeneralisedLinear, GeneralisedModel
from adjformula.case_level.families.glm.quadratic_errors import QuadraticFit
from adjformula.case_level.families.glm.score_moments import Variance
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.least_squares.within import WithinFit, solve_within
from adjformula.common.findings import Finding
from adjformula.inference.events.overdispersed_rates import WeightedRates
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Bools, Floats
from adjformula.numerics.checks import Check
from adjformula.numerics.links import Log

# An outcome far below its mean has all but no curvature, and its Newton step would have no end.
_LEAST_CURVATURE = 1e-3


@dataclass(frozen=True)
class Quadratic(Distribution):
    """With `is_observed`, `working` gives the observed information, with which Newton's method
    converges in a few steps. Errors take the expected one, as R's do."""

    is_observed: bool = field(default=False, kw_only=True, repr=False)

    @property
    @abstractmethod
    def terms(self) -> Variance: ...

    @abstractmethod
    def loss(self, linear: Floats, mean: Floats, outcome: Floats) -> Floats:
        """Returns the negative log likelihood, but for a constant."""

    def variance(self, mean: Floats) -> Floats:
        return mean * self.terms.over_mean(mean)

    def working(self, linear: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        mean = np.exp(np.clip(linear, -300, 300))
        say = 1 / self.terms.over_mean(mean)
        information = mean * say
        if self.is_observed:
            information *= np.maximum(self.terms.over_mean(outcome) * say, _LEAST_CURVATURE)
        return (outcome - mean) * say, information, self.loss(linear, mean, outcome)


def likeliest(problem: Problem, start: newton.Point, distribution: Quadratic) -> newton.Point:
    """Returns the maximum of this distribution's likelihood."""
    stepping = replace(start, distribution=replace(distribution, is_observed=True))
    return replace(newton.maximise(problem, stepping).point, distribution=distribution)


def linear_step(problem: Problem, point: newton.Point) -> WithinFit:
    """Returns the weighted fit at this point, which holds its information and leverages."""
    return solve_within(problem.cases.derive(point.linearised), point.levels)[0]


class QuadraticFamily(GeneralisedLinear):
    link = Log()
    checks = ("slopes",)

    def model(self, fit: QuadraticFit, log_exposures: Floats) -> "QuadraticModel":
        return QuadraticModel(self, fit.problem, fit, log_exposures)


@dataclass(frozen=True)
class QuadraticModel(GeneralisedModel):
    fit: QuadraticFit

    @property
    def variance(self) -> float:
        return self.fit.dispersion

    @property
    def is_perfect(self) -> bool:
        return self.fit.is_perfect

    @cached_property
    def rates(self) -> Rates:
        rates, (weighted, plain) = self._rates(), self.fit.dispersions
        return WeightedRates.of(
            rates,
            events=self.fit.events,
            dispersion=weighted,
            caution=np.ones(len(rates.events)) if weighted.pivot is None else self.fit.caution,
            plain_events=rates.events,
            plain_dispersion=plain,
        )

    def checks(self) -> list[Check]:
        return quadratic_checks.checks(self.fit)

    def findings(
        self, labels: pd.Index, nameable: Bools, fired: dict[str, Check]
    ) -> Iterator[Finding]:
        if self.is_perfect:
            yield perfect_fit(self.problem)
        yield from quadratic_checks.findings(self.fit, fired, nameable)
        yield from super().findings(labels, nameable, fired)
