"""A fit with all that is worked out from it. Results hand it on, and views read it."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, wraps
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd

from adjformula.case_level.analyses import calibration, standardizing
from adjformula.case_level.analyses.case_sample import case_quartiles, case_sample
from adjformula.case_level.checks.examination import Examination
from adjformula.case_level.checks.setup_findings import (
    check_enough_shown,
)
from adjformula.case_level.coefficients import FormulaCoefficients
from adjformula.case_level.families.protocol import Family, Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.outline import Events, Setup, Units, setup_of
from adjformula.case_level.unit_tables import UnitTables
from adjformula.case_level.views.questions import Questions
from adjformula.common.findings import Finding
from adjformula.errors import DataError
from adjformula.inference.between import outliers, shrinkage
from adjformula.numerics.arrays import Floats, Ints
from adjformula.present.words import Words
from adjformula.remedies import Option
from adjformula.storage.snapshots import Scratch

Answer = TypeVar("Answer")
Question = TypeVar("Question", bound=Callable[..., Any])


def _remembered(method: Question) -> Question:
    """A report asks the same for its text and for every drawing. Nobody may change the answer."""

    @wraps(method)
    def recall(self: "Analysis", *arguments: Any) -> Any:
        work = partial(method, self, *arguments)
        return self.remembered((method.__name__, *arguments), work)

    return cast(Question, recall)


@dataclass(frozen=True)
class Analysis:
    """A summary asks the `questions`, in the client's `words`. Copies share `answers`, and
    `scratch`, which holds single cases and so stays out of pickles."""

    tables: UnitTables
    terms: FormulaCoefficients
    examination: Examination
    questions: Questions = field(default_factory=Questions)
    answers: dict[Any, Any] = field(default_factory=dict)
    scratch: Scratch = field(default_factory=Scratch)
    words: Words = field(default_factory=Words)

    @classmethod
    def of(cls, study: Study, model: Model, examination: Examination | None = None) -> Self:
        """A bootstrap brings the `examination` of the fit that it resamples."""
        tables = UnitTables.of(study, model)
        check_enough_shown(study, model.sizes, tables.shown)
        return cls(
            tables, FormulaCoefficients(study, model), examination or Examination(study, model)
        )

    def remembered(self, key: Hashable, work: Callable[[], Answer]) -> Answer:
        """Returns the answer under this key, which `work` gives the first time."""
        if key not in self.answers:
            self.answers[key] = work()
        return self.answers[key]

    def asked(self, questions: Questions) -> Self:
        return replace(self, questions=questions)

    @property
    def study(self) -> Study:
        return self.tables.study

    @property
    def model(self) -> Model:
        return self.tables.model

    @property
    def family(self) -> Family:
        return self.model.family

    @cached_property
    def setup(self) -> Setup:
        return setup_of(self.study, self.model)

    @cached_property
    def units(self) -> Units:
        tables, model = self.tables, self.model
        return Units(
            labels=tables.labels,
            rows=model.problem.census.rows.astype(int),
            cases=np.rint(model.sizes),
            shown=tables.shown,
            too_small=tables.too_small,
            sets=tables.sets,
            averages=model.averages,
            ranks=tables.ranks,
            raw_ranks=tables.raw_ranks,
        )

    @property
    def events(self) -> Events:
        """Only where the family `has_expected_counts`."""
        rates, totals = self.model.rates, self.model.problem.census.totals
        rate = rates.observed.sum() / totals.sum() if self.family.has_trials else 0.0
        return Events(rates.observed, rates.expected, rate)

    @property
    def typical_weight(self) -> float:
        census = self.model.problem.census
        return float(census.totals.sum() / census.cases.sum())

    @_remembered
    def findings(self) -> tuple[Finding, ...]:
        return self.examination.findings(self.tables)

    @property
    def voiding(self) -> list[Finding]:
        """The findings that say that the intervals in use do not hold."""
        return [finding for finding in self.findings() if finding.voids]

    def cases(self) -> pd.DataFrame:
        """Returns single cases to show: all of them, or a sample with the extreme ones."""
        if "cases" not in self.scratch:
            model = self.model
            self.scratch["cases"] = case_sample(model.residuals, model.variance, self.tables.labels)
        return self.scratch["cases"]

    @_remembered
    def quartiles(self) -> pd.DataFrame:
        return case_quartiles(self.cases())

    @_remembered
    def rank_intervals(self, alpha: float, simultaneous: bool) -> pd.DataFrame:
        return self.tables.rank_intervals(alpha, simultaneous)

    @_remembered
    def changes(self, alpha: float, simultaneous: bool = True) -> pd.DataFrame:
        return self.tables.changes(alpha, simultaneous)

    def outliers(self, alpha: float, simultaneous: bool, method: str) -> pd.DataFrame:
        return self._outliers(alpha, simultaneous, method, self.questions.rescale)

    @_remembered
    def _outliers(
        self, alpha: float, simultaneous: bool, method: str, rescale: bool
    ) -> pd.DataFrame:
        return outliers.outliers(self.tables, alpha, simultaneous, method, self.standard(rescale))

    def standard(self, rescale: bool) -> Floats | None:
        """Returns the counts that the offset expects, or None if they are to be rescaled."""
        standardizing.check_rescale(rescale)
        return None if rescale else standardizing.required_standard(self.outside_expected())

    @_remembered
    def shrink(self, alpha: float) -> pd.DataFrame:
        return shrinkage.shrink(self.tables, alpha)

    @_remembered
    def calibration(self) -> pd.DataFrame:
        return calibration.calibration(self.tables)

    @_remembered
    def outside_expected(self) -> Floats | None:
        return standardizing.outside_expected(self.model)

    def standardized(
        self, alpha: float, method: str = "mid-p", rescale: bool = True
    ) -> pd.DataFrame:
        outside = None if rescale else self.outside_expected()
        return standardizing.standardized(self.tables, alpha, method, rescale, outside)

    def survival_at(self, time: float | Iterable[float], alpha: float) -> pd.DataFrame:
        if not self.family.has_survival:
            raise DataError(Option("survival_at"), " needs a response such as Surv(time, status).")
        return self.tables.survival_at(time, alpha)

    def survival_curves(self, units: Ints) -> tuple[pd.DataFrame, pd.Series]:
        times, curves, average = self.model.survival.curves(units)
        return pd.DataFrame(curves, times), pd.Series(average, times)
