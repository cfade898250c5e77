"""Adjusted survival where each stratum has a baseline of its own.

A unit's curve is the mean of its curves in the strata, each weighted by its share of all cases.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adjformula.case_level.families.cox.curves import AdjustedSurvival, entry_weights
from adjformula.case_level.families.cox.likelihood import Likelihood
from adjformula.case_level.families.cox.risk_sets import RiskSets
from adjformula.case_level.families.protocol import Curves
from adjformula.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class StratifiedSurvival(AdjustedSurvival):
    @cached_property
    def _parts(self) -> list[tuple[float, AdjustedSurvival]]:
        """Each stratum in which any case enters, with its share of those who do."""
        fit, strata = self.baseline.fit, self.baseline.fit.clock.row_strata
        weights = entry_weights(replace(fit, clock=fit.plain_clock))
        shares = np.bincount(strata, weights) / weights.sum()
        return [(shares[k], self._part(k, weights)) for k in np.flatnonzero(shares).tolist()]

    def _part(self, stratum: int, weights: Floats) -> AdjustedSurvival:
        baseline, whole = self.baseline, self.baseline.fit
        rows = np.flatnonzero(whole.clock.row_strata == stratum)
        block, can_fail, plain = whole.block.take(rows), whole.can_fail[rows], whole.plain_clock
        clock = replace(plain, start=plain.start[rows], stop=plain.stop[rows])
        is_event, units = block.outcome > 0, len(whole.centres)
        own = RiskSets.of(clock, block.codes, is_event, can_fail, units)
        likelihood = Likelihood(block, whole.point.likelihood.matrix[rows], own)
        point = replace(whole.point, likelihood=likelihood, linear=whole.point.linear[rows])
        fit = replace(whole, clock=clock, can_fail=can_fail, point=point, whole=whole)
        pooled = RiskSets.of(clock, np.zeros_like(block.codes), is_event, can_fail)
        part = replace(baseline, fit=fit, sets=pooled, risks=baseline.risks[rows])
        return AdjustedSurvival(part, self.dispersion, self.curvature, weights[rows])

    def at(
        self, time: float, alpha: float, with_slopes: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """The strata's own errors add as variances do, unless clusters may span them. Those that
        come through the slopes are taken to go together."""
        shares = np.array([share for share, _ in self._parts])[:, None, None]
        whole, alone = (
            shares * np.array([part.at(time, alpha, slopes) for _, part in self._parts])
            for slopes in (with_slopes, False)
        )
        estimate, gaps = whole[:, 0].sum(axis=0), np.abs(whole[:, 1:] - whole[:, :1])
        own = (alone[:, 1:] - alone[:, :1]) ** 2 * (self.baseline.fit.block.clusters is None)
        together = np.sqrt(np.maximum(gaps**2 - own, 0)).sum(axis=0)
        down, up = np.sqrt(own.sum(axis=0) + together**2)
        return estimate, np.maximum(estimate - down, 0), np.minimum(estimate + up, 1)

    def curves(self, units: Ints) -> Curves:
        times = self.times_to_draw(units)
        parts = [(share, part.curves_at(units, times)) for share, part in self._parts]
        own = np.sum([share * curves.units for share, curves in parts], axis=0)
        return Curves(times, own, np.sum([share * c.average for share, c in parts], axis=0))
