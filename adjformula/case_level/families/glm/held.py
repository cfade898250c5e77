"""A fit with the distribution held as it is, as R's `drop1` and `anova` hold theta."""

import numpy as np

from adjformula.case_level.families.distribution import Distribution
from adjformula.case_level.families.glm import newton
from adjformula.case_level.families.glm.quadratic import Quadratic, likeliest
from adjformula.case_level.families.problem import Problem
from adjformula.numerics.links import Link


def held_maximum(problem: Problem, distribution: Distribution, link: Link) -> newton.Point:
    """Return the likeliest coefficients under this very distribution."""
    exposures = np.full(problem.levels.units, problem.census.mean_offset)
    start = newton.starting_point(problem, distribution, link, exposures)
    if isinstance(distribution, Quadratic):
        return likeliest(problem, start, distribution)
    return newton.maximise(problem, start).point
