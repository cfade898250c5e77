"""Times to an event against a frozen baseline, where each case's event is a Poisson count."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from adjformula.case_level.cases.block import Block, joined
from adjformula.case_level.covariance.counts import ModelBased
from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.families.cox.design_effects import given_expected
from adjformula.case_level.families.cox.family import Cox
from adjformula.case_level.families.cox.frailty import fit_frailty
from adjformula.case_level.families.cox.overdispersion import WHY_WIDENED, dispersion_about
from adjformula.case_level.families.glm import newton
from adjformula.case_level.families.glm.count_errors import CountFit
from adjformula.case_level.families.glm.overdispersion import SUSPECT_DISPERSION
from adjformula.case_level.families.poisson import Poisson
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.families.protocol import Family
from adjformula.case_level.fitting.request import Request
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.events.dispersion import Dispersion
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class _WithDesignEffects(ModelBased):
    """Only the units' effects are fitted, and each has `effects` times the Poisson's variance."""

    effects: Dispersion = field(kw_only=True)

    @property
    def dispersion(self) -> Dispersion:
        return self.effects

    def of(self, functions: Functions) -> ErrorModel:
        ratios = self.effects.design_effect(self.residuals.census.outcomes) / self.scale
        return super().of(functions).times(np.sqrt(ratios))


class _EventFit(CountFit):
    """An early event has a vast Pearson residual, which must not pass for extra variation."""

    dispersion_check = None

    @cached_property
    def covariance(self) -> ModelBased:
        """Clusters, sampling weights and misfit are allowed for as the Cox family does it."""
        problem, settings = self.problem, self.problem.settings
        is_auto, events = settings.cov_type == "auto", problem.census.outcomes
        is_independent = not (settings.is_clustered or settings.is_sampled)
        block = joined(problem.cases.summarise("follow-up", lambda part: [part]))
        assert block.offset is not None
        expected = np.exp(block.offset)
        if is_independent and not (is_auto and _is_overdispersed(block, expected, events)):
            return ModelBased(self.residuals, Method("mid-p", "mid-p"))
        moderates = is_auto and not is_independent
        effects = given_expected(block, problem.census, block.weighted(expected), moderates)
        typical = float(np.average(effects.design_effect(events), weights=events))
        label = f"mid-p with {'moderated ' * moderates}design effects (about {typical:.3g})"
        name, reason = "moderated" if moderates else "design effect", WHY_WIDENED * is_independent
        method = Method(name, label, reason=reason)
        return _WithDesignEffects(self.residuals, method, typical, effects=effects)


def _is_overdispersed(block: Block, expected: Floats, events: Floats) -> bool:
    """About the units' shrunk multiples of the standard, at the new cases' overall level."""
    if not events.any():
        return False
    expected = expected * (events.sum() / block.weighted(expected).sum())
    by_unit = block.unit_sums(block.weighted(expected), len(events))
    multiples = fit_frailty(events, lambda _: by_unit, np.ones(len(events))).multiples
    return dispersion_about(block, expected * multiples[block.codes]) > SUSPECT_DISPERSION


class _FollowUp(Poisson):
    """Events with the log of their expected number as offset, in the Cox family's words."""

    name, title, cov_types = Cox.name, Cox.title, Cox.cov_types
    scale_name, ratio_of, plots = Cox.scale_name, Cox.ratio_of, Cox.plots
    checks = Cox.checks  # type: ignore[assignment]
    residual_name = Cox.residual_name
    has_survival, has_exposure = True, False

    def estimate(self, problem: Problem, start: newton.Point) -> CountFit:
        return _EventFit(self, problem, *newton.maximise(problem, start))


class FollowUpRequest(Request):
    def family_for(self, frame: ModelFrame) -> Family:
        return _FollowUp()
