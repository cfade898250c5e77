"""Which errors a binomial or Poisson fit gets."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.covariance.counts import DesignBased, ModelBased
from adjformula.case_level.covariance.moderated import ALLOWS
from adjformula.case_level.covariance.pooled import Spreads, pool_variances, unit_spreads
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.covariance.residuals import Fitted, Residuals, fit_residuals
from adjformula.case_level.covariance.shape import reliabilities
from adjformula.case_level.families.glm import overdispersion
from adjformula.case_level.families.glm.newton import Point
from adjformula.case_level.families.glm.overdispersion import SUSPECT_DISPERSION, SUSPECT_SCORE
from adjformula.case_level.families.glm.risks import Risks, spread_cases
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.families.protocol import Family
from adjformula.case_level.least_squares.within import WithinFit, solve_within
from adjformula.inference.events.rates import common_intercepts
from adjformula.numerics.arrays import Floats
from adjformula.numerics.checks import Check

# Kish's effective share of the cases: below the first they are unequal, above the second alike.
_EVEN = 0.65, 0.95


def _working(point: Point, block: Block) -> tuple[Block, float]:
    """With no weight at all for the cases that are fitted at infinity."""
    working, loss = point.linearised(block)
    informs = point.levels.informs(point.boundary, block)
    return replace(working, weights=working.weighted(informs)), loss


def _pearson_residuals(point: Point, fit: WithinFit, block: Block) -> Fitted:
    working = _working(point, block)[0]
    residuals = working.outcome * working.root_weights
    return Fitted(replace(block, weights=working.weights), fit, residuals)


@dataclass(frozen=True)
class CountFit:
    """The maximum `point`, and the last linear step towards it."""

    family: Family
    problem: Problem
    point: Point
    step: WithinFit

    @property
    def is_count(self) -> bool:
        return not self.problem.outcomes.not_whole

    @property
    def varies_as_counts(self) -> bool:
        """Amounts in whole dollars pass for counts, but for their dispersion."""
        return self.is_count and self.covariance.scale < 2

    @property
    def one_event(self) -> float:
        """Amounts come in any unit, so a typical case's stands in for an event."""
        census = self.problem.census
        return 1.0 if self.is_count else float(census.outcomes.sum() / census.cases.sum())

    @property
    def free_levels(self) -> int:
        factors = self.step.equations
        return int((self.problem.boundary[factors.span] == 0).sum()) + len(factors.levels.solved)

    @cached_property
    def intercepts(self) -> Floats:
        """The units' effects, which are infinite at the edge."""
        levels = self.problem.levels
        boundary, effects = (
            self.problem.boundary[: levels.units],
            levels.effects(self.point.coefficients),
        )
        return np.where(boundary == 0, effects, np.copysign(np.inf, boundary))

    @cached_property
    def risks(self) -> Risks:
        return spread_cases(self.problem, self.point)

    def _residuals(self, cases: Cases, work: partial[Fitted], fit: WithinFit) -> Residuals:
        census, settings = self.problem.census, self.problem.settings
        kinds = settings.is_clustered, settings.is_sampled
        return Residuals(partial(cases.derive, work), fit, census, *kinds, 1e-14 * self.one_event)

    @cached_property
    def residuals(self) -> Residuals:
        work = partial(_pearson_residuals, self.point, self.step)
        return self._residuals(self.problem.cases, work, self.step)

    @cached_property
    def _pearson(self) -> overdispersion.Pearson:
        parameters = self.free_levels + len(self.point.slopes)
        return overdispersion.pearson(self.residuals, self.point, parameters)

    @property
    def dispersion_check(self) -> Check | None:
        only_yes_or_no = self.family.has_trials and not self.problem.outcomes.not_binary
        if only_yes_or_no or self.problem.settings.is_sampled or not self.is_count:
            return None
        return self._pearson.check if self._pearson.df >= 1 else None

    @cached_property
    def growth_check(self) -> Check | None:
        """For the one method that takes a dispersion above 1 to be the same in all rows."""
        is_scaled = not self.is_count or bool(self.dispersion_check and self.dispersion_check.fires)
        if self.covariance.method.name != "quasi" or not is_scaled:
            return None
        return overdispersion.growth(self.residuals, self.one_event)

    @property
    def _may_be_overdispersed(self) -> bool:
        if (check := self.dispersion_check) is None:
            return not self.is_count
        return check.statistic > SUSPECT_SCORE and check.effect > SUSPECT_DISPERSION

    @cached_property
    def covariance(self) -> ModelBased | DesignBased:
        settings, residuals = self.problem.settings, self.residuals
        is_auto = settings.cov_type == "auto"
        if settings.is_clustered or settings.is_sampled or (is_auto and self._may_be_overdispersed):
            can_grow = not self.family.has_trials
            return DesignBased(
                residuals, self._reference, is_auto, can_grow, self.is_count, settings.seed
            )
        if settings.cov_type == "quasi":
            # Never below 1 for counts: underdispersion is too often an accident.
            scale = max(self._pearson.dispersion, 1 if self.is_count else residuals.least_variance)
            label = f"mid-p, dispersion {scale:.3g} (quasi)"
            return ModelBased(
                residuals, Method("quasi", label, frozenset({"overdispersed"})), scale
            )
        if not is_auto:
            return ModelBased(residuals, Method("mid-p", "mid-p"))
        reason = f"the counts vary no more than the {self.family.title} distribution allows"
        if self.dispersion_check is None:
            reason = "a count of independent events has a known distribution"
        return ModelBased(residuals, Method("mid-p", "mid-p", ALLOWS, reason))

    def _reference(self) -> Residuals:
        """Linearised about shrunk effects, where one extreme count does not hide itself."""
        return self._linearised_at(self.shrunk_effects())

    def _linearised_at(self, effects: Floats) -> Residuals:
        point, levels = self.point.with_effects(effects), self.problem.levels
        if levels.eliminated:  # units at the edge then have no equation
            point = replace(point, boundary=self.point.boundary)
        working = self.problem.cases.derive(partial(_working, point))
        fit = solve_within(working, levels)[0]
        return self._residuals(working, partial(_refitted, fit), fit)

    @cached_property
    def _spreads(self) -> Spreads:
        return unit_spreads(self.residuals, pool_variances(self.residuals))

    @property
    def caution(self) -> Floats:
        """From 0 to 1: how unequal the variances of each unit's cases are, or of most units'."""
        pieces, cases = self._spreads.pieces, self.problem.census.clusters
        evenness = np.minimum(pieces / cases, pieces.sum() / cases.sum())
        return np.interp(np.where(self._spreads.variance > 0, evenness, 0), _EVEN, (1, 0))

    @property
    def _typical_effect(self) -> float:
        """The variance of the units' scores, over their information."""
        return float(self._spreads.variance.sum() / self.step.totals.sum())

    def shrunk_effects(self) -> Floats:
        curve, events, sets = self.risks.curve, self.risks.events, self.problem.levels.sets
        common, effect = common_intercepts(curve, events, sets), self._typical_effect
        # Half an event, which for a total that varies more is as much larger, in any currency.
        half = (
            0.5 if self.family.has_trials else max(effect, self.is_count, 1e-9 * self.one_event) / 2
        )
        sizes = curve.sizes + 2 * half * self.family.has_trials
        seen, usual = (
            curve.link.link((n + half) / sizes) for n in (events, curve.expected(common))
        )
        totals = self.step.totals
        information = np.maximum(curve.information(common), 1e-12 * totals.mean())
        real = reliabilities(seen - usual, max(effect, 1e-100) / information, sets)[0]
        return common + real * (seen - usual)


def _refitted(fit: WithinFit, part: tuple[Block, float]) -> Fitted:
    return fit_residuals(fit, part[0])
