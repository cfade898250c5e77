"""Any family's fit as its last step of weighted least squares, and a sample of its cases."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from adjformula.added_terms.covariates import Covariate, read_covariates
from adjformula.added_terms.terms import written
from adjformula.case_level.cases.block import Block, joined
from adjformula.case_level.cases.memory import InMemory
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.cases.summaries import lottery
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.least_squares.arrangement import arrange
from adjformula.case_level.least_squares.levels import CrossTotals, Levels
from adjformula.case_level.least_squares.normal_equations import NormalEquations
from adjformula.case_level.least_squares.within import WithinFit, solve_within
from adjformula.common.wording import label_text
from adjformula.numerics.arrays import Bools, Floats, Ints

_MOST_ROWS, _FEWEST_ROWS, _MOST_VALUES = 20_000, 5_000, 2_000_000
# With fewer rows from each unit, too much of a sample would go into the units' means.
_ROWS_A_UNIT = 24
# Whole clusters are drawn if the sample then has this many.
_FEWEST_CLUSTERS = 400


@dataclass(frozen=True)
class Working:
    """The `cases` have the working weights, and their residuals times the root of those."""

    cases: Cases[Fitted]
    fit: WithinFit

    @classmethod
    def of(cls, model: Model) -> "Working":
        """Given the baseline, a time to an event is a count, whose weight is its expectation."""
        if not model.family.has_survival:
            return cls(model.residuals.cases, model.residuals.fit)
        problem, (positions, *figures) = model.problem, model.survival.expected_events()
        counts = np.empty((2, len(figures[0])))
        counts[:, positions] = figures
        cases = problem.cases.derive(partial(_as_counts, problem.levels, problem.boundary, counts))
        fit = solve_within(cases, problem.levels)[0]
        return cls(cases.derive(partial(_fitted, fit)), fit)


def _as_counts(
    levels: Levels, boundary: Floats, counts: Floats, block: Block
) -> tuple[Block, float]:
    events, expected = counts[:, block.row_numbers]
    variance, informs = np.maximum(expected, 1e-8), levels.informs(boundary, block)
    weights = block.weighted(variance * informs)
    return replace(block, outcome=(events - expected) / variance, weights=weights), 0.0


def _fitted(fit: WithinFit, part: tuple[Block, float]) -> Fitted:
    return Fitted(part[0], fit, part[0].outcome * part[0].root_weights)


def tickets(block: Block) -> Ints:
    """Returns each row's position, or the first one of its cluster."""
    if block.clusters is None or not len(block):
        return block.row_numbers
    starts = block.cluster_starts
    return np.repeat(np.minimum.reduceat(block.row_numbers, starts[:-1]), np.diff(starts))


class Sample(NamedTuple):
    """The `block` has working weights and, as its outcome, working residuals. Each row that informs
    the fit had the chance `rate` to be in it. If it `scales`, its sums of squares over clusters
    are that share of all the cases'."""

    block: Block
    rate: float
    scales: bool


def draw(model: Model, working: Working) -> Sample:
    """Returns all the cases, or some from each unit; where the units are many, from some units."""
    census, width = model.problem.census, len(model.problem.names)
    rows, most = census.rows.sum(), np.clip(_MOST_VALUES / max(width, 1), _FEWEST_ROWS, _MOST_ROWS)
    rate = 1.0 if rows <= most else 0.8 * most / rows
    within = np.clip(_ROWS_A_UNIT / census.rows, rate, 1)
    rates = within * (lottery(rows + np.arange(census.units)) < rate / within)
    scales = rate == 1 or census.clusters.sum() * rate >= _FEWEST_CLUSTERS
    parts = working.cases.summarise("risk model", partial(_drawn, rates, scales))
    block = joined(parts)
    keys = [block.row_numbers] + ([] if block.clusters is None else [block.clusters])
    block = block.take(np.lexsort(keys))
    if block.clusters is not None:
        block = replace(block, clusters=np.unique(block.clusters, return_inverse=True)[1])
    return Sample(block, rate, scales)


def _drawn(rates: Floats, by_cluster: bool, fitted: Fitted) -> list[Block]:
    block, clusters = fitted.block, tickets(fitted.block)
    rows = np.flatnonzero(
        lottery(clusters if by_cluster else block.row_numbers) < rates[block.codes]
    )
    if block.weights is not None:
        rows = rows[block.weights[rows] > 1e-50]
    chosen = block.take(rows)
    return [
        replace(
            chosen,
            outcome=fitted.residuals[rows] / chosen.root_weights,
            weights=chosen.root_weights**2,
            clusters=None if block.clusters is None else clusters[rows],
        )
    ]


def equations_for(cases: Cases[Block], sizes: Sequence[int]) -> tuple[NormalEquations, Callable]:
    """Returns the equations of factors with so many levels, and what fits a block to them."""
    arrangement = arrange(cases, sizes[0], sizes[1:], None, range(len(sizes)))
    assert arrangement.crossed is not None
    return NormalEquations.of(arrangement.levels, arrangement.crossed), arrangement.arranged


def within_sample(sample: Sample, fit: WithinFit) -> tuple[Block, NormalEquations, Ints]:
    """Returns the block as the sample's own equations number it, and its units among all."""
    block = sample.block
    if sample.rate == 1:
        return block, fit.equations, np.arange(fit.levels.units)
    present, codes = zip(*(np.unique(c, return_inverse=True) for c in block.factors), strict=True)
    block = replace(block, codes=codes[0], further=codes[1:])
    if not block.further:
        totals = CrossTotals((np.bincount(block.codes, block.weights),), {})
        return block, NormalEquations.of(Levels.of_units(len(present[0])), totals), present[0]
    equations, arranged = equations_for(InMemory([block], pd.Index([])), list(map(len, present)))
    return arranged(block), equations, present[0]


def covariates_of(study: Study, model: Model, sample: Block) -> list[Covariate]:
    """Returns those of the formula that have columns in the fit."""
    problem = model.problem
    some = sample.take(slice(None, None, -(-len(sample) // (500 + 5 * len(problem.names)))))

    def rows(names: Sequence[str]) -> tuple[pd.DataFrame, Floats]:
        columns = [column for column in study.used_columns if str(column) in names]
        frame = study.table.take(columns, partial(among, some.row_numbers))
        return frame.loc[some.row_numbers], some.matrix

    return read_covariates(study.spec, problem.names, problem.centre, rows)


def small_factors(study: Study, model: Model) -> list[Covariate]:
    """Returns the further factors that are fitted as dummies, which can interact with the rest."""
    columns, found = study.columns, []
    keep, start = columns.redundancy.aliasing.keep, len(study.spec.names)
    for factor in (study.factors[j] for j in columns.arrangement.expanded):
        own = np.arange(start, start := start + len(factor.labels) - 1)
        if len(factor.columns) == 1 and (kept := keep[own]).any():
            at, name = (np.cumsum(keep) - 1)[own[kept]], str(factor.columns[0])
            coding = np.eye(len(factor.labels))[:, 1:][:, kept] - model.problem.centre[at]
            labels = list(map(label_text, factor.labels))
            source = f"factor({written(name)})"
            found.append(Covariate.category(source, frozenset([name]), at, coding, labels))
    return found


def among(chosen: Ints, codes: Ints, positions: Ints) -> Bools:
    return np.isin(positions, chosen)


def effective_size(model: Model) -> float:
    """Returns the number of measurements that the cases are worth, for the choice of a curve."""
    census, support = model.problem.census, model.family.support
    cases = float(census.cases.sum())
    if not support.has_boundary or model.problem.outcomes.not_whole:
        return cases
    rate = census.outcomes.sum() / census.totals.sum()
    return float(min(cases, 3 * min(rate, support.high - rate) * model.sizes.sum()))
