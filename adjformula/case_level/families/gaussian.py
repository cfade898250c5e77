"""The linear model, for measured outcomes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.bootstrap import Bootstrap
from adjformula.case_level.covariance.classical import SMALL_UNIT
from adjformula.case_level.covariance.protocol import LinearCovariance, Method
from adjformula.case_level.covariance.registry import LINEAR_COVARIANCES
from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.case_level.covariance.sandwich import PRIOR_DF
from adjformula.case_level.families.distribution import Distribution, Support
from adjformula.case_level.families.problem import Problem, Response, Settings
from adjformula.case_level.families.protocol import Family, Fit
from adjformula.case_level.least_squares.within import WithinFit, linear_predictor
from adjformula.common.findings import Finding
from adjformula.common.labels import few_in_units, name_units
from adjformula.common.wording import count
from adjformula.errors import DataError
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.inference.draws import Draws
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.estimates import OfMeans
from adjformula.numerics.arrays import Bools, Floats
from adjformula.numerics.checks import Check
from adjformula.numerics.links import Identity
from adjformula.remedies import Call, Option, Part


class Normal(Distribution):
    """The density is exp(-w (y - mean)^2 / (2 s^2)) sqrt(w / (2 pi s^2)), for dispersion s^2."""

    support = Support()
    has_dispersion = True

    def likelihood_dispersion(self, deviance: float, cases: float, total_weight: float) -> float:
        return deviance / cases

    def draw(
        self, random: np.random.Generator, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        return random.normal(mean, np.sqrt(dispersion / weights))

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        return (outcome - mean) ** 2

    def log_density(
        self, outcome: Floats, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        precision = weights / dispersion
        return (np.log(precision / (2 * np.pi)) - precision * self.deviance(outcome, mean)) / 2

    def working(self, linear: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        return outcome - linear, np.ones_like(linear), self.deviance(outcome, linear) / 2


class Gaussian(Family):
    """Measurements: outcome = f(case) + unit effect + error, fitted by least squares."""

    name, title = "gaussian", "Gaussian"
    distribution, link = Normal(), Identity()
    cov_types = tuple(LINEAR_COVARIANCES)
    checks = ("spread", "shape", "slopes")

    def read(self, frame: ModelFrame, settings: Settings) -> Response:
        return Response(frame.outcome())

    def fit(self, problem: Problem) -> "GaussianModel":
        census, outcomes, settings = problem.census, problem.outcomes, problem.settings
        require_variation(problem)
        largest = max(outcomes.range.high, -outcomes.range.low)
        noise = float(1e-11 * np.sqrt(outcomes.squares / census.rows.sum()) + 2e-15 * largest)
        residuals = Residuals(
            partial(problem.cases.derive, partial(_fitted, problem.fit, problem.origin)),
            problem.fit,
            census,
            settings.is_clustered,
            settings.is_sampled,
            max((1e-4 * noise) ** 2 * census.totals.sum() / census.cases.sum(), 1e-200),
        )
        require_degrees_of_freedom(problem, residuals.df)
        errors = LINEAR_COVARIANCES[settings.cov_type](residuals, settings.seed)
        return GaussianModel(self, problem, residuals, errors, noise)


def require_variation(problem: Problem) -> None:
    ends = problem.census.outcome_range
    low, high = ends.low.min(), ends.high.max()
    if high - low <= 4e-16 * abs(low) and not problem.has_offset:
        raise DataError(
            f"The response {problem.response} is constant ({low:g} in every row), "
            "so there is nothing to compare."
        )


def require_degrees_of_freedom(problem: Problem, df: int) -> None:
    cases, units = round(problem.census.cases.sum()), problem.levels.units
    if df < 1:
        raise DataError(
            f"No residual degrees of freedom are left: {count(cases, 'case')} for "
            f"{count(units, 'unit')} and {count(cases - df - units, 'coefficient')}. "
            "With one row for each unit, use adjust instead."
        )


def perfect_fit(problem: Problem) -> Finding:
    return Finding(
        "perfect_fit",
        f"Every residual is zero, so the intervals have no width. If {problem.response} "
        "was measured once for each unit, keep one row for each and use adjust.",
    )


def _predict(fit: WithinFit, origin: float, block: Block) -> Floats:
    linear = linear_predictor(block, fit.levels, fit.slopes, fit.coefficients) + origin
    return linear if block.offset is None else linear + block.offset


def _fitted(fit: WithinFit, origin: float, block: Block) -> Fitted:
    residuals = block.outcome - origin
    residuals -= linear_predictor(block, fit.levels, fit.slopes, fit.coefficients)
    if block.offset is not None:
        residuals -= block.offset
    return Fitted(
        block, fit, residuals if block.weights is None else residuals * block.root_weights
    )


@dataclass(frozen=True)
class GaussianModel(Fit, OfMeans):
    residuals: Residuals
    covariance: LinearCovariance
    noise: float
    bootstrap: Bootstrap | None = None

    @property
    def method(self) -> Method:
        return (self.bootstrap or self.covariance).method

    @property
    def error_model(self) -> ErrorModel:
        return (self.bootstrap or self.covariance).effects

    @property
    def replicates(self) -> Draws | None:
        return None if self.bootstrap is None else self.bootstrap.draws

    @property
    def slopes(self) -> Floats:
        return self.problem.fit.slopes

    @property
    def coefficients(self) -> Floats:
        return self.problem.fit.coefficients

    @property
    def df_resid(self) -> int:
        return self.residuals.df

    @property
    def variance(self) -> float:
        return self.residuals.variance

    @property
    def is_perfect(self) -> bool:
        return bool(self.problem.fit.rss <= self.noise**2 * self.problem.census.totals.sum())

    @property
    def varies(self) -> Bools:
        return ~self.problem.census.flat

    @property
    def raw_means(self) -> Floats:
        census = self.problem.census
        return np.where(census.flat, census.outcome_range.low, census.outcomes / census.totals)

    @cached_property
    def estimates(self) -> Floats:
        problem = self.problem
        level = problem.origin + problem.census.mean_offset
        return problem.levels.effects(self.coefficients) + level

    @property
    def shares(self) -> Floats:
        totals, sets = self.problem.census.totals, self.problem.levels.sets
        return totals / np.bincount(sets, totals)[sets]

    @property
    def averages(self) -> Floats:
        sets, first = self.problem.levels.sets, self.estimates[0]
        return first + np.bincount(sets, self.shares * (self.estimates - first))[sets]

    @property
    def predictor(self) -> Callable[[Block], Floats]:
        return partial(_predict, self.problem.fit, self.problem.origin)

    def resampled(self, run: Callable[[Residuals], Bootstrap]) -> "GaussianModel":
        bootstrap = run(self.residuals)
        return replace(self, covariance=bootstrap.sandwich, bootstrap=bootstrap)

    def findings(
        self, labels: pd.Index, nameable: Bools, fired: dict[str, Check]
    ) -> Iterator[Finding]:
        problem, census = self.problem, self.problem.census
        if self.is_perfect:
            yield perfect_fit(problem)
        if not problem.outcomes.not_binary:
            yield Finding.of(
                "binary_outcome",
                f"{problem.response} is 0 or 1 ({census.outcomes.sum() / census.totals.sum():.1%} "
                "are 1). Gaussian intervals can then leave the range from 0 to 1, and are "
                "unreliable for units with few events. Use ",
                Option("family", "binomial"),
                ".",
                voids="skewed" not in self.method.allows,
            )
        if (small := self.covariance.small & nameable).any():
            code = "few_clusters" if problem.settings.is_clustered else "small_units"
            yield Finding.of(code, *self._about_small(labels, small), units=labels[small].tolist())

    def _about_small(self, labels: pd.Index, small: Bools) -> tuple[Part, ...]:
        piece = "cluster" if self.problem.settings.is_clustered else "case"
        if self.method.name == "classical" or self.method.reason:
            few = few_in_units(labels, small, self.problem.census.clusters, piece)[0]
            return (
                f"{few}, too few to check how much outcomes vary there. Such intervals rest on the "
                "other units' variance; ",
                Option("cov_type", "HC2"),
                " or ",
                Call("wild_bootstrap"),
                " widens them to allow for a spread of their own.",
            )
        return (
            f"A unit with {SMALL_UNIT} {piece}s or fewer, or with no variation, has too little to "
            f"estimate its own variance. That holds for {name_units(labels, small)[0]}. Such "
            f"intervals borrow the other units' variance, worth {PRIOR_DF} degrees of freedom, "
            "and are wide. Treat those ranks as unknown.",
        )
