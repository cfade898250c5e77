"""The partial likelihood, stratified by unit, and its maximum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.cox.risk_sets import RiskSets
from adjformula.case_level.families.cox.ties import Terms, efron_terms
from adjformula.numerics.arrays import Bools, Floats, row_blocks

# A log risk this far above another's makes its event a certainty, and still leaves room for sums.
FARTHEST = 300
_MOST_STEPS, _MOST_HALVINGS = 100, 30


class NoMaximumError(Exception):
    def __init__(self, columns: Bools) -> None:
        self.columns = columns


@dataclass(frozen=True)
class Likelihood:
    """`matrix` is centred within units, which changes nothing but the rounding."""

    block: Block
    matrix: Floats
    sets: RiskSets

    @cached_property
    def weights(self) -> Floats:
        return self.block.weighted(np.ones(len(self.block)))

    @cached_property
    def events(self) -> Floats:
        """Each event time's, weighted."""
        return self.sets.failing(self.weights)

    @cached_property
    def terms(self) -> Terms:
        return efron_terms(self.sets.failing(self.block.copies), self.events)

    def at(self, slopes: Floats) -> "Point":
        block, linear = self.block, self.matrix @ slopes
        if block.offset is not None:
            linear += block.offset
        least = np.full(len(self.sets.first) - 1, np.inf)
        np.minimum.at(least, block.codes, np.where(block.outcome > 0, linear, np.inf))
        shifts = np.where(np.isfinite(least), least, 0)
        return Point(self, slopes, shifts, np.minimum(linear - shifts[block.codes], FARTHEST))


@dataclass(frozen=True)
class Point:
    """The rows' `linear` predictors are less their unit's shift. Where a method takes `by`, each
    event time's part is multiplied by it, as for a covariate times a function of time."""

    likelihood: Likelihood
    slopes: Floats
    shifts: Floats
    linear: Floats

    @cached_property
    def risks(self) -> Floats:
        return np.exp(self.linear)

    @cached_property
    def _weighted(self) -> Floats:
        return self.likelihood.block.weighted(self.risks)

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        """Each event time's risk, and the share of it that each term keeps."""
        sets, terms = self.likelihood.sets, self.likelihood.terms
        failing = sets.failing(self._weighted)
        totals = np.maximum(sets.at_risk(self._weighted), failing)
        return totals, 1 - terms.gone * (failing / totals)[terms.event_times]

    @cached_property
    def value(self) -> float:
        likelihood, (totals, kept) = self.likelihood, self._totals
        own = (likelihood.weights * likelihood.block.outcome) @ self.linear
        return float(
            own - likelihood.events @ np.log(totals) - likelihood.terms.weights @ np.log(kept)
        )

    def _term_sums(self, power: int) -> list[Floats]:
        terms, kept = self.likelihood.terms, self._totals[1]
        return [terms.sums(terms.gone**k / kept**power) for k in range(power + 1)]

    @property
    def hazards(self) -> Floats:
        """Each event time's, for a risk of 1."""
        return self._term_sums(1)[0] / self._totals[0]

    @property
    def hazard_variances(self) -> Floats:
        """Over the hazards' squares, which keeps them in range."""
        return self._term_sums(2)[0] / self._term_sums(1)[0] ** 2

    def _accumulated(self, whole: Floats, spared: Floats) -> Floats:
        """Over each row's time at risk. Tied events spare each other a part of their event time."""
        sets, totals = self.likelihood.sets, self._totals[0]
        sums = sets.while_at_risk((whole.T / totals).T) - sets.events @ (spared.T / totals).T
        return (sums.T * self.risks).T

    def expected(self, by: Floats | float = 1.0) -> Floats:
        """Each row's events, under its unit's own baseline."""
        whole, spared = self._term_sums(1)
        return self._accumulated(whole * by, spared * by)

    def _means(self) -> tuple[Floats, Floats]:
        """The covariates' sums over those at risk and over those who fail, over the total risk."""
        sets, matrix, totals = self.likelihood.sets, self.likelihood.matrix, self._totals[0]
        means, failing = sets.at_risk(self._weighted, matrix), sets.failing(self._weighted, matrix)
        means /= totals[:, None]
        failing /= totals[:, None]
        return means, failing

    def hazard_means(self) -> Floats:
        """Event times by covariates: how fast each log hazard falls as the slopes rise."""
        (means, failing), (whole, part, _) = self._means(), self._term_sums(2)
        return (whole[:, None] * means - part[:, None] * failing) / self._term_sums(1)[0][:, None]

    def derivatives(self, by: Floats | None = None) -> tuple[Floats, Floats]:
        """The score and the information."""
        likelihood, factor = self.likelihood, 1.0 if by is None else by
        matrix, expected = likelihood.matrix, likelihood.weights * self.expected(factor)
        seen = likelihood.block.outcome if by is None else likelihood.sets.events @ by
        (means, failing), (whole, part, square) = self._means(), self._term_sums(2)
        information = products(matrix, expected, matrix) - products(means, whole * factor, means)
        if len(tied := np.flatnonzero(part)):
            means, failing = means[tied], failing[tied]
            cross = products(means, (part * factor)[tied], failing)
            information += cross + cross.T - products(failing, (square * factor)[tied], failing)
        return (likelihood.weights * seen - expected) @ matrix, information

    def score_residuals(self, by: Floats | float = 1.0) -> Floats:
        """Rows by covariates, unweighted."""
        likelihood, (means, failing) = self.likelihood, self._means()
        events, factor = likelihood.sets.events, by * np.ones(len(means))

        def mixed(first: Floats, second: Floats) -> Floats:
            return (first * factor)[:, None] * means - (second * factor)[:, None] * failing

        whole, part, square = self._term_sums(2)
        result = self._accumulated(mixed(whole, part), mixed(part, square))
        result -= events @ mixed(*(sums / likelihood.events for sums in self._term_sums(1)))
        result += (events @ factor - self.expected(by))[:, None] * likelihood.matrix
        return result


def products(left: Floats, weights: Floats, right: Floats) -> Floats:
    result = np.zeros((left.shape[1], right.shape[1]))
    for rows in row_blocks(len(left), min(max(left.shape[1], 1), 128)):
        result += (left[rows] * weights[rows, None]).T @ right[rows]
    return result


def maximise(point: Point, score: Floats, information: Floats) -> tuple[Point, Floats]:
    """Newton's method from a point with these derivatives. It returns the information too.

    Near a maximum the gain to come falls quadratically. Where the likelihood rises for ever, it
    falls by a constant factor, while the steps stay long.
    """
    likelihood, before, step = point.likelihood, np.inf, point.slopes
    for _ in range(_MOST_STEPS):
        try:
            step = scipy.linalg.cho_solve(scipy.linalg.cho_factor(information), score)
        except (np.linalg.LinAlgError, ValueError):
            break
        gain = float(score @ step)
        if gain < 1e-19:
            return point, information
        if before / 10 < gain < 1e-9:
            if np.abs(likelihood.matrix @ step).max() > 0.1:
                break
            return point, information  # only rounding is left
        if (better := _climb(point, step)) is None:
            break
        point, before = better, gain
        score, information = point.derivatives()
    moving = np.abs(step) * np.abs(likelihood.matrix).max(axis=0)
    raise NoMaximumError(moving >= 0.1 * moving.max())


def _climb(point: Point, step: Floats) -> Point | None:
    for halvings in range(_MOST_HALVINGS):
        trial = point.likelihood.at(point.slopes + step / 2**halvings)
        if trial.value >= point.value - 1e-11 * (1 + abs(point.value)):
            return trial
    return None
