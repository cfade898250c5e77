"""The first pass: sizes, sums and ranges, before anything is fitted."""

from functools import partial
from typing import NamedTuple

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.cases.summaries import Extremes
from adjformula.numerics.arrays import Floats


class Census(NamedTuple):
    """By unit: `cases` counts frequency weights, `trials` all but sampling weights, and `totals`
    all weights. Without clusters, each case is one. Sums are weighted."""

    rows: Floats
    cases: Floats
    trials: Floats
    totals: Floats
    clusters: Floats
    outcomes: Floats
    outcome_range: Extremes
    offset_range: Extremes
    offsets: float
    covariates: Floats

    @property
    def units(self) -> int:
        return len(self.rows)

    @property
    def centre(self) -> Floats:
        """The covariates' means."""
        return self.covariates / self.totals.sum()

    @property
    def mean_offset(self) -> float:
        return float(self.offsets / self.totals.sum())

    @property
    def origin(self) -> float:
        """The mean of the outcome less the offset."""
        return float(self.outcomes.sum() / self.totals.sum() - self.mean_offset)

    @property
    def flat(self) -> Floats:
        """The units whose cases all have one outcome."""
        return self.outcome_range.low == self.outcome_range.high


def take_census(cases: Cases[Block], units: int) -> Census:
    return cases.summarise("census", partial(block_census, units))


def block_census(units: int, block: Block) -> Census:
    rows = block.unit_sums(None, units)
    clusters = cases = rows if block.repeats is None else block.unit_sums(block.repeats, units)
    if block.clusters is not None:
        clusters = np.bincount(block.codes[block.cluster_starts[:-1]], minlength=units) * 1.0
    totals = rows if block.weights is None else block.unit_sums(block.weights, units)
    offset = np.zeros(1) if block.offset is None else block.offset
    return Census(
        rows,
        cases,
        totals
        if block.sampling is None
        else block.unit_sums(block.weighted(1 / block.sampling), units),
        totals,
        clusters,
        block.unit_sums(block.weighted(block.outcome), units),
        Extremes.by_group(block.outcome, block.codes, units),
        Extremes.of(offset),
        float(block.weighted(offset).sum()),
        np.array([block.weighted(column).sum() for column in block.matrix.T]),
    )
