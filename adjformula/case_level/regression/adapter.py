"""A case-level fit behind the protocol of the verbs."""

from collections.abc import Hashable
from dataclasses import dataclass

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.regression.explaining import explanation
from adjformula.modelling.explanation import Explanation


@dataclass(frozen=True)
class CaseRegression:
    fit: Analysis

    @property
    def formula(self) -> str:
        return self.fit.study.request.formula

    @property
    def covariate_columns(self) -> list[Hashable]:
        study = self.fit.study
        large = (name for factor in study.factors if factor.term for name in factor.columns)
        return list(dict.fromkeys([*study.spec.dtypes, *large]))

    def explanation(self) -> Explanation:
        if "explanation" not in self.fit.answers:
            self.fit.answers["explanation"] = explanation(self.fit.tables)
        return self.fit.answers["explanation"]
