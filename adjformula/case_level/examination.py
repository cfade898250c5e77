"""Runs the diagnostics of a fit once, and gathers the findings for any intervals built on it."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from adjformula.case_level.analyses.calibration import calibration
from adjformula.case_level.analyses.diagnostics import shared_checks
from adjformula.case_level.analyses.standardizing import outside_expected
from adjformula.case_level.models.protocol import Model
from adjformula.case_level.study import Study
from adjformula.case_level.tables import UnitTables
from adjformula.case_level.views.findings import Evidence, assumption_findings, slope_findings
from adjformula.findings import Finding
from adjformula.numerics.arrays import Floats
from adjformula.numerics.checks import Check


@dataclass(frozen=True)
class Examination:
    study: Study
    model: Model

    @cached_property
    def checks(self) -> list[Check]:
        return [*self.model.checks(), *shared_checks(self.model)]

    @cached_property
    def calibration(self) -> pd.DataFrame:
        return calibration(UnitTables(self.study, self.model))

    @cached_property
    def outside_expected(self) -> Floats | None:
        return outside_expected(self.model)

    def findings(self, tables: UnitTables) -> tuple[Finding, ...]:
        study, model, problem = self.study, tables.model, self.model.problem
        fired = {check.name: check for check in self.checks if check.fires}
        evidence = Evidence(
            response=study.response,
            columns=tuple(problem.names),
            method=model.method,
            fired=fired,
            is_linear=not model.traits.not_linear,
            is_binary=not problem.outcomes.not_binary,
            is_positive=bool(problem.census.outcome_range.low.min() > 0),
            fewest=int(problem.census.clusters.min()),
        )
        own = model.findings(study.labels, fired)
        return (*study.findings, *assumption_findings(evidence), *own, *slope_findings(evidence))
