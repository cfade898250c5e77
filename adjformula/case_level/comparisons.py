"""The questions that results and bootstraps answer alike."""

from collections.abc import Hashable, Iterable
from functools import cached_property

import pandas as pd

from adjformula.case_level.checks.approximations import approximations
from adjformula.case_level.checks.examination import Examination
from adjformula.case_level.checks.setup_findings import (
    check_enough_shown,
    weak_links,
    withheld_units,
)
from adjformula.case_level.coefficients import FormulaCoefficients
from adjformula.case_level.describing import describe
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.presenting import Presented
from adjformula.case_level.unit_tables import UnitTables
from adjformula.case_level.views.description import Description
from adjformula.common.findings import Finding
from adjformula.storage.records import Recorded


class UnitComparisons(Presented, Recorded):
    def __init__(self, study: Study, model: Model, examination: Examination) -> None:
        self._study, self._model, self._examination = study, model, examination
        self._tables, self._terms = UnitTables(study, model), FormulaCoefficients(study, model)
        check_enough_shown(study, model.sizes, self._tables.shown)

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """What to know before trusting these intervals."""
        withheld = withheld_units(self._study, self._model.sizes, self._tables.too_small)
        links = weak_links(self._study, self._model)
        return (
            *self._examination.findings(self._tables),
            *withheld,
            *links,
            *approximations(self._model),
        )

    @property
    def method(self) -> str:
        """The name of the intervals in use. The summary says more, and why they were chosen."""
        return self._model.method.name

    @property
    def average(self) -> float:
        """What `compare` tests against: the case-weighted average effect, or the overall rate.

        Where the units fall into sets that cannot be compared, this is the largest set's.
        """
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
        self,
        reference: Hashable | None = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
        *,
        target: float | None = None,
        per: float | None = None,
        fdr: bool = False,
    ) -> pd.DataFrame:
        """Each effect less the `average`, one `reference` unit (Dunnett), or a fixed `target`.

        `target` and the differences are on the scale of `effects(per=per)`. With `fdr`, `alpha`
        limits the expected share of false flags (Benjamini and Hochberg), whatever `simultaneous`
        is, and the bounds exclude zero for just the flagged units.
        """
        return self._tables.compare(reference, alpha, simultaneous, target=target, per=per, fdr=fdr)

    def changes(self, alpha: float = 0.05, simultaneous: bool = True) -> pd.DataFrame:
        """For units such as `school:year`: each year less the school's last one before it."""
        return self._tables.changes(alpha, simultaneous)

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
        """`effects` with the simultaneous flag against the average, and the rank intervals.

        A logarithmic response adds the unit's `ratio` to the average, with simultaneous bounds.
        """
        return self._tables.table(alpha)

    def __repr__(self) -> str:
        census = self._model.problem.census
        size = f"{census.units:,} units, {census.cases.sum():,.0f} cases"
        return f"<{type(self).__name__}: {self._study.formula}; {size}>"

    @cached_property
    def _description(self) -> Description:
        return describe(self._tables, self._terms, lambda: self.warnings)
