"""Times to an event against a frozen baseline, where each case's event is a Poisson count."""

from adjformula.case_level.families.cox.family import Cox
from adjformula.case_level.families.glm import newton
from adjformula.case_level.families.glm.count_errors import CountFit
from adjformula.case_level.families.poisson import Poisson
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.families.protocol import Family
from adjformula.case_level.fitting.request import Request
from adjformula.formula.frames.model_frame import ModelFrame


class _EventFit(CountFit):
    """One event a case cannot be overdispersed, however early it comes."""

    dispersion_check = None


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
