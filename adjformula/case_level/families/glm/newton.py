"""Maximum likelihood for unit effects: each Newton step is a weighted within-unit fit."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.summaries import Extremes
from adjformula.case_level.families.distribution import Distribution
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.redundancy import identifiable_columns
from adjformula.case_level.least_squares.within import WithinFit, linear_predictor, solve_within
from adjformula.numerics.arrays import Bools, Floats
from adjformula.numerics.links import Link

MOST_STEPS = 100
# A unit at the edge keeps a trace of weight: it moves nothing, and gives the unit a case mix.
_TRACE = 1e-60
# A guess is tried from so many rows on, unless the predictor's sd within units would be larger.
_WORTH_A_GUESS, _MILD = 50_000, 1.5


class NoMaximumError(Exception):
    """`reason` is "unidentified", "separation" or "stalled"; `columns` are those to blame."""

    def __init__(self, reason: str, columns: Bools) -> None:
        super().__init__(reason)
        self.reason, self.columns = reason, columns


@dataclass(frozen=True)
class Point:
    """Values of the parameters. `boundary` adds to the `coefficients` of levels at the edge."""

    distribution: Distribution
    link: Link
    levels: Levels
    slopes: Floats
    coefficients: Floats
    boundary: Floats

    def moved(self, step: WithinFit, size: float = 1) -> "Point":
        coefficients = self.coefficients + size * step.coefficients * (self.boundary == 0)
        return replace(self, slopes=self.slopes + size * step.slopes, coefficients=coefficients)

    def with_effects(self, effects: Floats) -> "Point":
        """Returns the point with these effects for the units, of which none is at the edge."""
        coefficients, boundary = self.coefficients.copy(), self.boundary.copy()
        coefficients[: len(effects)] += effects - self.levels.effects(self.coefficients)
        boundary[: len(effects)] = 0
        return replace(self, coefficients=coefficients, boundary=boundary)

    def linear(self, block: Block) -> Floats:
        """Without the shifts of levels on the boundary."""
        linear = linear_predictor(block, self.levels, self.slopes, self.coefficients)
        return linear if block.offset is None else linear + block.offset

    def mean(self, block: Block) -> Floats:
        return self.link.mean(self.linear(block) + self.levels.at_cases(block, self.boundary))

    def linearised(self, block: Block) -> tuple[Block, float]:
        """The block with the working residuals and weights, and its negative log likelihood."""
        return self.linearised_at(block, self.linear(block))

    def linearised_at(self, block: Block, linear: Floats) -> tuple[Block, float]:
        prior = block.weighted(np.ones(len(block)))
        informs, units = 1.0, self.levels.units
        if self.boundary.any():
            is_out = self.boundary != 0
            informs = 1.0 * (self.levels.at_cases(block, is_out * 1) == 0)
            at_edge, is_out[:units] = is_out[block.codes], False
            traced = at_edge & (self.levels.at_cases(block, is_out * 1) == 0)
            prior = prior * (informs + _TRACE * traced)
        (weights, response), total = np.empty((2, len(block))), 0.0
        for rows in block.pieces(4):
            residual, variance, loss = self.distribution.working(linear[rows], block.outcome[rows])
            variance = np.maximum(variance, 1e-100)
            weights[rows], response[rows] = prior[rows] * variance, residual / variance
            total += prior[rows] @ loss
        return replace(block, outcome=response * informs, weights=weights, offset=None), total


class Maximum(NamedTuple):
    point: Point
    last_step: WithinFit


def _trial(point: Point, before: Point, block: Block) -> tuple[Block, tuple[float, Extremes]]:
    """Also the loss, and how far the step that led here moved the cases that inform the fit."""
    changes = point.slopes - before.slopes, point.coefficients - before.coefficients
    linear, reach = np.empty(len(block)), 0.0
    informs = point.levels.informs(point.boundary, block)
    for rows in block.pieces(len(point.slopes)):  # so that the design is read once, for both
        piece = block.take(rows)
        linear[rows] = point.linear(piece)
        change = linear_predictor(piece, point.levels, *changes)
        reach = np.maximum(reach, np.abs(change).max(initial=0, where=informs[rows]))
    working, loss = point.linearised_at(block, linear)
    return working, (loss, Extremes(0.0, reach))


def gain_of(step: WithinFit) -> float:
    """Twice the rise in the log likelihood that a full step promises."""
    return step.explained


def starting_point(
    problem: Problem, distribution: Distribution, link: Link, exposures: Floats
) -> Point:
    """Each unit at its own rate, and a unit at the edge at the overall one."""
    census, boundary = problem.census, problem.boundary
    rates = census.outcomes / census.totals
    overall = census.outcomes.sum() / census.totals.sum()
    inside = (rates > 0) & (rates < link.upper_limit)
    coefficients = np.zeros(problem.levels.count)
    coefficients[: len(rates)] = link.link(np.where(inside, rates, overall)) - exposures
    return Point(
        distribution, link, problem.levels, np.zeros(len(problem.names)), coefficients, boundary
    )


def maximise(problem: Problem, start: Point) -> Maximum:
    columns = len(start.slopes)
    if start.boundary[: start.levels.units].all() and columns:
        raise NoMaximumError("unidentified", np.ones(columns, bool))
    if ahead := _head_start(problem, start):
        point, step, loss = ahead
    else:
        point, (step, loss, _) = start, _evaluate(problem, start, start)
    if not (known := _known_columns(problem, step)).all():
        raise NoMaximumError("unidentified", ~known)
    for _ in range(MOST_STEPS):
        gain = gain_of(step)
        size = min(1, 10 / np.sqrt(max(gain, 1e-300) / max(step.totals.sum(), 1e-300)))
        while True:
            trial = point.moved(step, size)
            following, new_loss, moved = _evaluate(problem, trial, point)
            if following is not None and (new_loss <= loss + 1e-11 * abs(loss) or moved < 1e-3):
                break
            if moved < 1e-3:
                raise NoMaximumError("separation", _movers(problem, step))
            size /= 2
        # The likelihood has stopped rising while some predictions still run off.
        if gain < 1e-9 * _scale(problem, point) and moved > 0.5 * size:
            raise NoMaximumError("separation", _movers(problem, step))
        point, step, loss = trial, following, new_loss
        if moved < 3e-5 * size:  # the next step is of the order of its square
            return Maximum(point.moved(step), step)
    raise NoMaximumError("stalled", _movers(problem, step))


def _known_columns(problem: Problem, step: WithinFit) -> Bools:
    return identifiable_columns(step, problem.centre, problem.precision)[0]


def _head_start(problem: Problem, start: Point) -> tuple[Point, WithinFit, float] | None:
    """From the units' own rates, Newton's first step is nearly the least squares fit, which is
    known. Returns that point with its step and loss, if it is an advance: it saves a pass."""
    census, fit, inside = problem.census, problem.fit, start.boundary == 0
    is_plain = not (problem.has_offset or start.levels.is_crossed or start.slopes.any())
    if not (is_plain and len(start.slopes) and census.rows.sum() >= _WORTH_A_GUESS):
        return None
    rates, totals = census.outcomes / census.totals, census.totals * inside
    slope = totals @ start.link.slope(rates) / census.totals.sum()
    if not np.linalg.norm(fit.within.factor[:-1, -1]) < _MILD * slope * np.sqrt(totals.sum()):
        return None
    slopes = fit.slopes / slope
    shifts = inside * (fit.level_means @ slopes)
    guess = replace(start, slopes=slopes, coefficients=start.coefficients - shifts)
    step, loss, _ = _evaluate(problem, guess, start)
    # The loss is linear in the outcome, so a unit's cases count as one.
    gains = step and loss < totals @ start.distribution.working(start.coefficients, rates)[2]
    return (guess, step, loss) if gains and _known_columns(problem, step).all() else None


def _scale(problem: Problem, point: Point) -> float:
    """Amounts come in any unit, and the likelihood may with them."""
    if not problem.outcomes.not_whole:
        return 1.0
    census = problem.census
    mean = census.outcomes.sum() / census.totals.sum()
    return float(
        census.totals.sum() / census.rows.sum() * mean**2 / point.distribution.variance(mean)
    )


def _evaluate(problem: Problem, point: Point, before: Point) -> tuple[Any, float, float]:
    """The next step, or None if the weights have collapsed; the loss; and the last step's reach."""
    working = problem.cases.derive(partial(_trial, point, before))
    try:
        step, (loss, change) = solve_within(working, point.levels)
    except np.linalg.LinAlgError:
        step, (loss, change) = None, working.summarise("loss", lambda part: part[1])
    return step, loss, change.high


def _movers(problem: Problem, step: WithinFit) -> Bools:
    ends = problem.cases.summarise("ranges", lambda block: Extremes.of(block.matrix))
    reach = np.abs(step.slopes) * (ends.high - ends.low)
    return reach >= 0.1 * max(reach.max(initial=0), np.abs(step.coefficients).max() / 10)


def maximise_penalised(problem: Problem, start: Point) -> Maximum:
    """Firth's fit. Each case gains its leverage as a further case with half an event."""
    point = start
    for _ in range(5 * MOST_STEPS):
        plain = solve_within(problem.cases.derive(point.linearised), point.levels)[0]
        step = solve_within(problem.cases.derive(partial(_augmented, point, plain)), point.levels)[
            0
        ]
        reach = np.abs(step.coefficients).max() + np.sqrt(gain_of(step) / step.totals.sum())
        point = point.moved(step, min(1, 2 / max(reach, 1e-300)))
        if reach < 1e-10:
            return Maximum(point, plain)
    raise NoMaximumError("stalled", _movers(problem, step))


def _augmented(point: Point, fit: WithinFit, block: Block) -> tuple[Block, float]:
    leverage, prior = fit.leverage(point.linearised(block)[0]), block.weighted(np.ones(len(block)))
    weights = prior if point.link.is_multiplicative else prior + leverage
    outcome = (prior * block.outcome + leverage / 2) / weights
    return point.linearised(replace(block, outcome=outcome, weights=weights))
