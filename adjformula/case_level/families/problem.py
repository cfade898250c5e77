"""What a family is given to fit."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.census import Census
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.cases.summaries import Extremes
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.numerics.arrays import Floats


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


class FurtherFactor(NamedTuple):
    """One that is fitted: among the `levels` of the problem, or by dummies among its covariates."""

    name: str
    levels: int
    has_dummies: bool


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
    further: tuple[FurtherFactor, ...] = ()
