"""The summary, plots and report of unit effects."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from adjformula.case_level.views import columns, plotting, summary
from adjformula.case_level.views.description import Description
from adjformula.case_level.views.questions import Questions
from adjformula.common.findings import Finding
from adjformula.files.atomic import PathLike
from adjformula.present.blocks import Content
from adjformula.present.formats.summary import Summary
from adjformula.results import PlotKind, Results


class _Described(Results):
    @property
    @abstractmethod
    def _description(self) -> Description: ...

    def _content(self, max_units: int | None, alpha: float) -> Content:
        return summary.content(self._description, max_units, alpha)

    def _plots(self) -> Mapping[str, PlotKind]:
        return plotting.kinds(self._description)

    def _report_plots(self) -> list[PlotKind]:
        return plotting.for_report(self._description)


class Answers(_Described):
    """Results, shown with the answers to further questions."""

    def __init__(self, results: _Described, questions: Questions) -> None:
        self._asked = replace(results._description, questions=questions)

    @property
    def _description(self) -> Description:
        return self._asked

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return self._asked.findings()

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        return columns.with_answers(self._asked, alpha)


class Presented(_Described):
    def summary(
        self,
        alpha: float = 0.05,
        max_units: int | None = 20,
        *,
        target: float | None = None,
        fdr: bool = False,
        per: float | None = None,
        outliers: bool | str = False,
        shrink: bool = False,
        standardized: bool = False,
        rescale: bool = True,
        changes: bool | None = None,
        survival_at: float | None = None,
    ) -> Summary:
        """The answer, the model, the flagged units first (`max_units=None` for all), the warnings.

        target, fdr, per:      judge the units as `compare` does with these.
        outliers:              True, or a method of `outliers`.
        shrink, standardized:  True adds that table; `rescale=False` is as in `standardized`.
        changes:               by default shown for units such as `school:year`.
        survival_at:           a time.
        """
        asked = Questions(
            target, fdr, per, outliers, shrink, standardized, rescale, changes, survival_at
        )
        return Answers(self, asked).summary(alpha, max_units)

    def report(
        self,
        path: PathLike,
        alpha: float = 0.05,
        *,
        target: float | None = None,
        fdr: bool = False,
        per: float | None = None,
        outliers: bool | str = False,
        shrink: bool = False,
        standardized: bool = False,
        rescale: bool = True,
        changes: bool | None = None,
        survival_at: float | None = None,
    ) -> Path:
        """Write one self-contained HTML page, and return its path. It takes `summary`'s options."""
        asked = Questions(
            target, fdr, per, outliers, shrink, standardized, rescale, changes, survival_at
        )
        return Answers(self, asked).report(path, alpha)
