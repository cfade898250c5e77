"""The gamma family, for positive amounts such as costs and lengths of time."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.distribution import Support
from adjformula.case_level.families.gaussian import require_degrees_of_freedom, require_variation
from adjformula.case_level.families.glm.newton import Point
from adjformula.case_level.families.glm.quadratic import (
    Quadratic,
    QuadraticFamily,
    likeliest,
    linear_step,
)
from adjformula.case_level.families.glm.quadratic_errors import LEAST_DISPERSION, QuadraticFit
from adjformula.case_level.families.glm.score_moments import Variance
from adjformula.case_level.families.problem import Problem, Response, Settings
from adjformula.case_level.families.responses import refuse_rows
from adjformula.case_level.least_squares.within import WithinFit, solve_within
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Option, Options


@dataclass(frozen=True)
class GammaAmount(Quadratic):
    """With the shape k = 1 / dispersion, the density is (k y / mean)^k exp(-k y / mean) over
    y Gamma(k), and the variance is dispersion * mean^2."""

    support = Support(0, np.inf)
    has_dispersion = True

    @property
    def terms(self) -> Variance:
        return Variance(0.0, 1.0)

    def likelihood_dispersion(self, deviance: float, cases: float, total_weight: float) -> float:
        return deviance / total_weight

    def draw(
        self, random: np.random.Generator, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        return random.gamma(weights / dispersion, mean * dispersion / weights)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        return 2 * (outcome / mean - 1 - np.log(outcome / mean))

    def log_density(
        self, outcome: Floats, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        scaled = outcome / (mean * dispersion)
        logs = np.log(scaled) / dispersion - scaled - scipy.special.gammaln(1 / dispersion)
        return weights * (logs - np.log(outcome))

    def loss(self, linear: Floats, mean: Floats, outcome: Floats) -> Floats:
        return outcome / mean + linear


class Gamma(QuadraticFamily):
    """Amounts whose spread is in proportion to their mean, by log-linear regression."""

    name = title = "gamma"
    distribution = GammaAmount()
    scale_name, ratio_of = "log mean", "mean"
    why_not_linear = (
        "its residuals multiply the mean, and added to it they could give amounts below 0"
    )

    def read(self, frame: ModelFrame, settings: Settings) -> Response:
        name, outcome = frame.response_name, frame.outcome()
        rule = f"With family='gamma', {name} must be above 0."
        refuse_rows(
            frame,
            outcome < 0,
            f"{rule} For amounts of either sign, use ",
            Options(family="gaussian", cov_type="auto"),
            ".",
        )
        refuse_rows(
            frame,
            outcome == 0,
            f"{rule} For amounts that can be 0, use ",
            Options(family="poisson", cov_type="auto"),
            ", which also compares means; for whole counts, ",
            Option("family", "negbin"),
            ".",
        )
        return Response(outcome)

    def estimate(self, problem: Problem, start: Point) -> QuadraticFit:
        require_variation(problem)
        require_degrees_of_freedom(problem, round(problem.census.cases.sum()) - problem.fit.rank)
        # From the logarithms' fit every mean must rise, and Newton's steps cannot overshoot upward.
        logs = solve_within(problem.cases.derive(_logarithms), problem.levels)[0]
        start = replace(start, slopes=logs.slopes, coefficients=logs.coefficients)
        point = likeliest(problem, start, self.distribution)
        step = linear_step(problem, point)
        dispersion = _dispersion(problem, point, step)
        label = f"gamma limits, dispersion {dispersion:.3g}"
        variances = self.distribution.terms, Variance(0.0, dispersion)
        return QuadraticFit(self, problem, point, step, *variances, dispersion, label)


def _logarithms(block: Block) -> tuple[Block, float]:
    logs = np.log(block.outcome) - (0 if block.offset is None else block.offset)
    return replace(block, outcome=logs, offset=None), 0.0


def _dispersion(problem: Problem, point: Point, step: WithinFit) -> float:
    """Pearson's, freed of its bias in small levels: sum w r^2 / sum (1 - h - h r^2), for the
    relative residuals r and the leverages h. It follows from the Dirichlet distribution of a
    level's shares, whose r has E w r^2 = dispersion (1 - h) / (1 + dispersion h / w)."""
    squares, free, lost = problem.cases.summarise("dispersion", partial(_terms, point, step))
    return max(float(squares / max(free - lost, free / 10, 1e-300)), LEAST_DISPERSION)


def _terms(point: Point, step: WithinFit, block: Block) -> Floats:
    squares, leverage = (block.outcome / point.mean(block) - 1) ** 2, step.leverage(block)
    sampling = 1 if block.sampling is None else block.sampling
    terms = (
        block.weighted(squares),
        sampling * (block.copies - leverage),
        sampling * leverage * squares,
    )
    return np.sum(terms, axis=1)
