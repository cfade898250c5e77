"""The second and third moments of the cases' scores, beside those that their family expects."""

from dataclasses import replace
from typing import NamedTuple

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.glm.newton import Point
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.numerics.arrays import Floats


class Variance(NamedTuple):
    """A case of weight 1 has the variance `linear` * mean + `quadratic` * mean^2."""

    linear: float
    quadratic: float

    def over_mean(self, mean: Floats) -> Floats:
        return self.linear + self.quadratic * mean


class ScoreMoments(NamedTuple):
    """By unit, the sums of the scores' squares and cubes: as seen, as expected, and the variance of
    the difference. `scatter` is what is seen of `square_variances`. `sizes` and `weights` sum the
    expected squares to the powers 1.5 and 2."""

    squares: Floats
    expected_squares: Floats
    square_variances: Floats
    cubes: Floats
    expected_cubes: Floats
    cube_variances: Floats
    scatter: Floats
    sizes: Floats
    weights: Floats

    @property
    def dispersion(self) -> float:
        """The scores' variance over the family's."""
        return float(self.squares.sum() / max(self.expected_squares.sum(), 1e-300))

    @property
    def excess_scatter(self) -> float:
        """How much more the squares vary than they should, once their level is allowed for."""
        seen = self.scatter.sum() / max(self.dispersion, 1) ** 2
        return max(float(seen - self.square_variances.sum()), 0)


def residual_moments(
    point: Point, step: WithinFit, fitted: Variance, true: Variance, block: Block
) -> ScoreMoments:
    """The expectations are given the levels' totals: those of the beta-binomial distribution, or of
    the beta, which are exact where the cases of a level have one mean."""
    mean, copies = point.mean(block), block.copies
    precision = block.weighted(1 / copies) / (1 if block.sampling is None else block.sampling)
    say = precision / fitted.over_mean(mean)
    leverage = (
        step.leverage(replace(block, weights=block.weighted(say * mean / precision))) / copies
    )
    scores, loss = say * (block.outcome - mean), true.quadratic / precision * leverage

    # Each cumulant is the variance times the derivative of the one before, by the mean.
    second = say**2 * mean * true.over_mean(mean) / precision
    tilt = say * (true.linear + 2 * true.quadratic * mean) / precision
    bend = true.quadratic / precision * second
    fourth = second * (tilt**2 + 2 * bend)
    sixth = second * (tilt**4 + 22 * tilt**2 * bend + 16 * bend**2)
    squares = second * (1 - leverage) / (1 + loss)
    cubes = squares * tilt * (1 - 2 * leverage) / (1 + 2 * loss)
    free = ((1 - leverage) / (1 + loss)) ** 2
    terms = (
        scores**2,
        squares,
        2 * second * squares / (1 + loss) + (fourth - second * tilt**2) * free,
        scores**3,
        cubes,
        (sixth + 9 * second * (fourth + second * tilt**2) + 6 * second**3) * free**1.5,
        (scores**2 - tilt * (1 - 2 * leverage) / (1 + 2 * loss) * scores - squares) ** 2,
        squares**1.5,
        squares**2,
    )
    return ScoreMoments(*(block.unit_sums(term * copies, point.levels.units) for term in terms))
