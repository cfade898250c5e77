"""The questions that results and bootstraps answer alike."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property

import pandas as pd

from adjformula.case_level.coefficients import FormulaCoefficients
from adjformula.case_level.describing import describe
from adjformula.case_level.examination import Examination
from adjformula.case_level.models.protocol import Model
from adjformula.case_level.study import Study
from adjformula.case_level.tables import UnitTables
from adjformula.case_level.views import plotting, summary
from adjformula.case_level.views.description import Description
from adjformula.findings import Finding
from adjformula.present.blocks import Content
from adjformula.records import Recorded
from adjformula.results import PlotKind, Results


class UnitComparisons(Results, Recorded):
    def __init__(self, study: Study, model: Model, examination: Examination) -> None:
        self._study, self._model, self._examination = study, model, examination
        self._tables, self._terms = UnitTables(study, model), FormulaCoefficients(study, model)

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """What to know before trusting these intervals."""
        return self._examination.findings(self._tables)

    @property
    def method(self) -> str:
        """The name of the intervals in use. The summary says more, and why they were chosen."""
        return self._model.method.name

    @property
    def average(self) -> float:
        """What `compare` tests against: the case-weighted average effect, or the overall rate."""
        return self._tables.average

    def effects(
        self,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        scale: str = "response",
        per: float | None = None,
    ) -> pd.DataFrame:
        """Each unit's expected outcome on a random case, with its confidence interval.

        `simultaneous` bounds hold for all units at once. `scale="link"` gives log odds or log
        rates for the binomial and Poisson families, and `per` their rate for that much exposure.
        """
        return self._tables.effects(alpha, simultaneous, scale, per)

    def compare(
        self, reference: Hashable | None = None, alpha: float = 0.05, simultaneous: bool = True
    ) -> pd.DataFrame:
        """Each effect less the `average`, or less one `reference` unit (Dunnett)."""
        return self._tables.compare(reference, alpha, simultaneous)

    def pairwise(
        self,
        units: Iterable[Hashable] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
    ) -> pd.DataFrame:
        """First less second, for all pairs among `units` (Tukey's method, generalised)."""
        return self._tables.pairwise(units, alpha, simultaneous)

    def rank_intervals(self, alpha: float = 0.05, simultaneous: bool = True) -> pd.DataFrame:
        """The ranks that each unit could have. `simultaneous=False` covers one unit at a time."""
        return self._tables.rank_intervals(alpha, simultaneous)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """`effects` with the simultaneous flag against the average, and the rank intervals."""
        return self._tables.table(alpha)

    def __repr__(self) -> str:
        census = self._model.problem.census
        size = f"{census.units:,} units, {census.cases.sum():,.0f} cases"
        return f"<{type(self).__name__}: {self._study.formula}; {size}>"

    @cached_property
    def _description(self) -> Description:
        return describe(self._tables, self._terms, lambda: self.warnings)

    def _content(self, max_units: int | None, alpha: float) -> Content:
        return summary.content(self._description, max_units, alpha)

    def _plots(self) -> Mapping[str, PlotKind]:
        return plotting.KINDS
