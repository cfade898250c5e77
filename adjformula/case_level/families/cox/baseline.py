"""The second stage: Breslow's baseline over all cases, and the events that it expects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.case_level.families.cox.likelihood import FARTHEST
from adjformula.case_level.families.cox.risk_sets import RiskSets
from adjformula.case_level.families.cox.slopes import SlopeFit
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class Baseline:
    """`sets` has one stratum. `risks` are the rows', weighted."""

    fit: SlopeFit
    sets: RiskSets
    risks: Floats

    @classmethod
    def of(cls, fit: SlopeFit) -> "Baseline":
        block = fit.block
        sets = RiskSets.of(fit.clock, np.zeros_like(block.codes), block.outcome > 0, fit.can_fail)
        return cls(fit, sets, block.weighted(relative_risks(fit)))

    @cached_property
    def events(self) -> Floats:
        """At each event time."""
        return self.sets.failing(self.fit.point.likelihood.weights)

    @cached_property
    def totals(self) -> Floats:
        return np.maximum(self.sets.at_risk(self.risks), self.sets.failing(self.risks))

    @property
    def hazards(self) -> Floats:
        return self.events / self.totals

    def accumulated(self, by: Floats | float) -> Floats:
        """Each row's expected events, weighted, with each event time's multiplied by this."""
        return self.risks * self.sets.while_at_risk(self.hazards * by)

    @cached_property
    def by_row(self) -> Floats:
        return np.maximum(self.accumulated(1.0), 0)

    @cached_property
    def expected(self) -> Floats:
        """For each unit."""
        return self.fit.members @ self.by_row

    @property
    def has_overlap(self) -> bool:
        """Whether any event finds cases of another unit at risk."""
        fit, own = self.fit, self.fit.point.likelihood.sets
        ones = np.ones(len(fit.block))
        everyone = self.sets.at_risk(ones)[np.searchsorted(self.sets.ranks, own.ranks)]
        return bool((everyone > own.at_risk(ones)).any())

    @property
    def stopping(self) -> float:
        """The mean hazard that a case has met by its event, which is 1 if nobody is censored."""
        met = self.sets.failing(self.risks) @ np.cumsum(self.hazards)
        return min(float(met / self.events.sum()), 1.0)

    def gradients(self) -> Floats:
        """Units by columns: of the log expected events, with the baseline's own response."""
        fit, sets = self.fit, self.sets
        columns = fit.point.likelihood.matrix + fit.centres[fit.block.codes]
        means = sets.at_risk(self.risks, columns)
        means *= (self.hazards / self.totals)[:, None]
        sums = (fit.members * self.by_row) @ columns
        sums -= (fit.members * self.risks) @ sets.spans @ sets.running(means)
        return sums / np.where(self.expected > 0, self.expected, np.inf)[:, None]


def risk_origin(fit: SlopeFit) -> float:
    """A typical log risk, which no outlier moves."""
    return float(np.median(fit.log_risks[fit.block.outcome > 0]))


def relative_risks(fit: SlopeFit) -> Floats:
    return np.exp(np.clip(fit.log_risks - risk_origin(fit), -FARTHEST, FARTHEST)) * fit.can_fail
