"""What every look at the risk model starts from: a sample of cases, and its covariates in bins."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from adjformula.added_terms.candidates import finest_df
from adjformula.added_terms.covariates import Covariate
from adjformula.added_terms.grids import Grid
from adjformula.added_terms.terms import is_risk_score, present_terms
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.misfit.risk_score import FEWEST_PARTS, risk_score
from adjformula.case_level.misfit.working import (
    Sample,
    Working,
    covariates_of,
    draw,
    effective_size,
    small_factors,
)
from adjformula.numerics.arrays import Ints

_FEWEST_ROWS = 20
# The finest bend that a quick look tries, for a few covariates and for more.
_QUICK_DFS, _FEW_COVARIATES = (12, 6), 3
# A sample's error in the coefficients moves a unit by next to nothing if it holds this many times
# the unit's cases. Otherwise the scores are summed over all cases.
_UNITS_WORTH = 10


@dataclass(frozen=True)
class Inspection:
    """It holds single cases, so it must stay out of pickles. Unless it `is_thorough`, it is quick,
    and looks only far enough to tell whether something matters. Each grid leaves the sample's
    `bins` as it is made."""

    study: Study
    model: Model
    is_thorough: bool = False
    bins: dict[str, Ints] = field(default_factory=dict, init=False)

    @cached_property
    def working(self) -> Working:
        return Working.of(self.model)

    @cached_property
    def sample(self) -> Sample:
        return draw(self.model, self.working)

    @property
    def needs_all_scores(self) -> bool:
        rows = self.model.problem.census.rows
        typical = rows @ rows / rows.sum()
        return bool(self.sample.rate < 1 and len(self.sample.block) < _UNITS_WORTH * typical)

    @cached_property
    def size(self) -> float:
        return effective_size(self.model)

    @cached_property
    def present(self) -> Mapping[frozenset[str], int]:
        return present_terms(self.study.spec.variables)

    @cached_property
    def _covariates(self) -> list[Covariate]:
        if not len(self.model.problem.names) or not len(self.sample.block):
            return []
        return covariates_of(self.study, self.model, self.sample.block)

    @cached_property
    def grids(self) -> list[Grid]:
        """Of the formula's covariates."""
        return self._grids([c for c in self._covariates if not is_risk_score(c.source)])

    @cached_property
    def adjustable(self) -> list[Grid]:
        """Those that may bend or interact. The correction of a noisy one needs it straight."""
        if not self.grids or self.model.is_perfect or len(self.sample.block) < _FEWEST_ROWS:
            return []
        noisy = {*(self.study.request.reliability or ()), *(self.study.request.error_sd or ())}
        grids = [*self.grids, *self._grids(small_factors(self.study, self.model))]
        grids = [g for g in grids if not noisy & {g.covariate.label, *g.covariate.columns}]
        scores = [c for c in self._covariates if is_risk_score(c.source)]
        if not scores and len(grids) >= FEWEST_PARTS:
            found = risk_score(grids, self.bins, self.sample.block, self.model.slopes)
            scores = [found] if found else []
        return [*grids, *self._grids(scores)]

    def imbalance(self, grid: Grid) -> float:
        """Returns the largest share of a low-order column's variance that lies between units."""
        codes, bins = self.sample.block.codes, self.bins[grid.covariate.source]
        counts = np.maximum(np.bincount(codes), 1)
        sums = (np.bincount(codes, column[bins]) for column in grid.basis[: grid.width(3)])
        return max(float(np.sum(part**2 / counts)) for part in sums) / len(codes)

    def _grids(self, covariates: list[Covariate]) -> list[Grid]:
        if not covariates:
            return []
        block = self.sample.block
        finest, grids = finest_df(min(self.size, block.copies.sum() * 2)), []
        quick = _QUICK_DFS[len(self._covariates) > _FEW_COVARIATES]
        for covariate in covariates:
            has = self.present.get(frozenset([covariate.label]), 0)
            most_df = finest if self.is_thorough else min(finest, max(quick, 2 * has))
            grids.append(Grid.of(covariate, block.matrix, block.copies, most_df))
            self.bins[covariate.source] = grids[-1].bins(block.matrix)
        return [grid for grid in grids if len(grid.basis)]
