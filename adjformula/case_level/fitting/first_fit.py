"""The least squares fit about the means, which every family starts from."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.census import Census, block_census, take_census
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.cases.summaries import Extremes, merge
from adjformula.case_level.families.problem import Outcomes
from adjformula.case_level.least_squares.arrangement import Arrangement
from adjformula.case_level.least_squares.levels import CrossTotals, Levels
from adjformula.case_level.least_squares.normal_equations import NormalEquations
from adjformula.case_level.least_squares.within import WithinFit, solve_within
from adjformula.case_level.least_squares.within_sums import WithinSums, block_sums
from adjformula.numerics.arrays import Floats


class FirstFit(NamedTuple):
    """`cases` have their covariates centred."""

    cases: Cases[Block]
    census: Census
    fit: WithinFit
    outcomes: Outcomes


def first_fit(cases: Cases[Block], arrangement: Arrangement) -> FirstFit:
    levels = arrangement.levels
    if not (cases.is_resident or levels.is_crossed):
        return _in_one_pass(cases, levels)
    census = take_census(cases, levels.units)
    cases = cases.derive(partial(_centred, census.centre))
    crossed = arrangement.crossed if levels.is_crossed else None
    fit, outcomes = solve_within(
        cases.derive(partial(_adjusted, levels, arrangement.boundary, census.origin)),
        levels,
        NormalEquations.of(levels, crossed) if crossed else None,
    )
    return FirstFit(cases, census, fit, outcomes)


def _in_one_pass(cases: Cases[Block], levels: Levels) -> FirstFit:
    """Where reading is the cost, the fit does not wait for the census to give it the means."""
    found = cases.summarise("fit", partial(_AboutOwnMeans.of, levels))
    census, within = found.census, found.within
    fit = WithinFit(NormalEquations.of(levels, CrossTotals((within.totals,), {})), within)
    return FirstFit(cases.derive(partial(_centred, census.centre)), census, fit, found.outcomes)


@dataclass(frozen=True)
class _AboutOwnMeans:
    """Some cases' sums about their census's means. `total` is the outcome's, unweighted."""

    census: Census
    within: WithinSums
    outcomes: Outcomes
    total: float

    @classmethod
    def of(cls, levels: Levels, block: Block) -> "_AboutOwnMeans":
        census = block_census(levels.units, block)
        block = _centred(census.centre, block)
        block, outcomes = _adjusted(levels, np.zeros(0), census.origin, block)
        return cls(census, block_sums(levels, block), outcomes, float(block.outcome.sum()))

    def merge(self, other: "_AboutOwnMeans") -> "_AboutOwnMeans":
        census = merge(self.census, other.census)
        return _AboutOwnMeans(census, *merge(self._about(census), other._about(census)))

    def _about(self, whole: Census) -> tuple[WithinSums, Outcomes, float]:
        own, within, rows = self.census, self.within, self.census.rows.sum()
        gap = own.origin - whole.origin
        shifts = np.outer(within.totals > 0, np.append(own.centre - whole.centre, gap))
        squares = self.outcomes.squares + gap * (2 * self.total + rows * gap)
        return (
            replace(within, means=within.means + shifts),
            self.outcomes._replace(squares=squares),
            self.total + rows * gap,
        )


def _centred(centre: Floats, block: Block) -> Block:
    """In place: a copy would double the memory."""
    np.subtract(block.matrix, centre, out=block.matrix)
    return block


def _adjusted(
    levels: Levels, boundary: Floats, origin: float, block: Block
) -> tuple[Block, Outcomes]:
    """The block for least squares, and what the families want to know of its outcome."""
    outcome = block.outcome
    adjusted = outcome if block.offset is None else outcome - block.offset
    ends, adjusted = Extremes.of(adjusted), adjusted - origin
    outcomes = Outcomes(
        float(adjusted @ adjusted),
        ends,
        int(np.count_nonzero((outcome != 0) & (outcome != 1))),
        sum(_not_whole(block.take(rows)) for rows in block.pieces(2)),
    )
    weights = block.weights
    if levels.is_crossed and boundary.any():
        weights = block.weighted(1.0 * levels.informs(boundary, block))
    return replace(block, outcome=adjusted, weights=weights), outcomes


def _not_whole(block: Block) -> int:
    multiples = block.repeats if block.sampling is None else block.sampling
    events = block.weighted(block.outcome if multiples is None else block.outcome / multiples)
    slack = np.minimum(1e-6 * np.abs(events), 0.01)
    return int(np.count_nonzero(np.abs(events - np.rint(events)) > slack))
