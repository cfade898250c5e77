"""The Poisson family, for counts."""

import numpy as np
import scipy

from adjformula.case_level.families.distribution import Distribution, Support
from adjformula.case_level.families.glm.model import GeneralisedLinear
from adjformula.case_level.families.problem import Response, Settings
from adjformula.case_level.families.responses import count_multipliers, is_fractional, refuse_rows
from adjformula.case_level.families.rounded import counts_behind
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.numerics.arrays import Floats
from adjformula.numerics.links import Log
from adjformula.remedies import Option, Options


class PoissonCount(Distribution):
    """A count y has the chance mean^y exp(-mean) / y!."""

    support = Support(0, np.inf, has_boundary=True)

    def draw(
        self, random: np.random.Generator, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        return random.poisson(mean * weights) / weights

    def variance(self, mean: Floats) -> Floats:
        return mean

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        return 2 * scipy.special.kl_div(outcome, mean)

    def log_density(
        self, outcome: Floats, mean: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        special = scipy.special
        return weights * (special.xlogy(outcome, mean) - mean - special.gammaln(outcome + 1))

    def working(self, linear: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        mean = np.exp(np.minimum(linear, 300))
        return outcome - mean, mean, mean - outcome * linear


class Poisson(GeneralisedLinear):
    """Counts, by log-linear regression."""

    name, title = "poisson", "Poisson"
    distribution, link = PoissonCount(), Log()
    scale_name, ratio_of = "log rate", "rate"
    checks = ("shape", "slopes")
    counts_events = offers_firth = True
    for_overdispersion = (
        " Where the cases' risks differ much, ",
        Options(family="negbin", cov_type="auto"),
        " is more precise.",
    )

    def read(self, frame: ModelFrame, settings: Settings) -> Response:
        name, outcome, weights = (
            frame.response_name,
            frame.outcome(),
            count_multipliers(frame, settings),
        )
        refuse_rows(
            frame, outcome < 0, f"With family='poisson', {name} must be a count, or 0 or more."
        )
        if settings.cov_type != "classical":
            return Response(outcome)
        counts = outcome if weights is None else counts_behind(frame, outcome, weights)
        refuse_rows(
            frame,
            np.isnan(counts) | is_fractional(counts, frame),
            f"With family='poisson', {name}{'' if weights is None else ' times its weight'} "
            "must be a count: a whole number. Give exposure as offset(log(exposure)); for "
            "amounts such as costs, use ",
            Option("cov_type", "auto"),
            " or, if none is 0, ",
            Option("family", "gamma"),
            ".",
        )
        return Response(outcome if weights is None else counts / weights)
