"""The questions that a fit and its bootstraps answer alike."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from adjformula.case_level.analyses.sensitivity import sensitivity
from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import plotting, scope, sheet, summary
from adjformula.case_level.views.questions import Questions
from adjformula.common.choices import OutlierMethod
from adjformula.common.findings import Finding
from adjformula.files.atomic import PathLike
from adjformula.inference.between import outliers, shrinkage, spread
from adjformula.numerics.parallel import between_passes
from adjformula.present.blocks import Content
from adjformula.present.formats.summary import Summary
from adjformula.present.words import Labels, Noun, Words
from adjformula.results import Edition, PlotKind, Results
from adjformula.storage.records import Recorded, with_same_record


class UnitResults(Results, Recorded):
    """What needs only the units' estimates and their errors."""

    def __init__(self, fit: Analysis) -> None:
        self._fit, self._words = fit, fit.words

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings: what to know before trusting these intervals."""
        return self._fit.findings()

    @property
    def method(self) -> str:
        """The name of the intervals in use. The summary says more, and why they were chosen."""
        return self._fit.model.method.name

    @property
    def average(self) -> float:
        """What `compare` tests against: the case-weighted average effect, or the overall rate.

        Where the units fall into sets that cannot be compared, this is the largest set's.
        """
        return self._fit.tables.average

    def effects(
        self,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        scale: Literal["response", "link"] = "response",
        per: float | None = None,
    ) -> pd.DataFrame:
        """Return each unit's expected outcome on a random case, with its confidence interval.

        The columns are `cases, raw_mean, estimate, se, lower, upper`.
        `simultaneous` bounds hold for all units at once. `scale="link"` gives log odds or log
        rates where the family has such a link, and `per` a rate for that much exposure.
        """
        return self._fit.tables.effects(alpha, simultaneous, scale, per)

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
        """Return each effect less the `average`, a `reference` unit's (Dunnett), or a `target`.

        The columns are `difference, se, lower, upper, p_value, flag`. With `simultaneous`, the
        chance that any flag is false is at most `alpha`.
        `target` and the differences are on the scale of `effects(per=per)`. With `fdr`, `alpha`
        limits the expected share of false flags (Benjamini and Hochberg), whatever `simultaneous`
        is, and the bounds exclude zero for just the flagged units.
        """
        return self._fit.tables.compare(
            reference, alpha, simultaneous, target=target, per=per, fdr=fdr
        )

    def changes(self, alpha: float = 0.05, simultaneous: bool = True) -> pd.DataFrame:
        """Return `compare`'s columns for each period less the last one before it.

        The units must be combinations whose last part is the period, such as `school:year`.
        """
        return self._fit.tables.changes(alpha, simultaneous)

    def pairwise(
        self,
        units: Iterable[Hashable] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
    ) -> pd.DataFrame:
        """Return `compare`'s columns for all pairs among `units`, `first` less `second`.

        The simultaneous bounds are Tukey's, for any covariance of the effects.
        """
        return self._fit.tables.pairwise(units, alpha, simultaneous)

    def rank_intervals(self, alpha: float = 0.05, simultaneous: bool = True) -> pd.DataFrame:
        """Return each unit's `rank`, and the `lower` and `upper` rank that it could really have.

        `simultaneous=False` covers one unit at a time.
        """
        return self._fit.tables.rank_intervals(alpha, simultaneous)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `effects` with the simultaneous flag against the average, and rank intervals.

        A logarithmic response adds the unit's `ratio` to the average, with simultaneous bounds.
        """
        return self._fit.tables.table(alpha)

    def outliers(
        self,
        alpha: float = 0.05,
        simultaneous: bool = False,
        method: OutlierMethod = "robust",
        *,
        rescale: bool = True,
    ) -> pd.DataFrame:
        """Return `z, p_value, flag`: who lies outside the ordinary variation between units.

        `method` is "robust", or "shmi" for the NHS's convention, which flags more than `alpha`.
        With `rescale=False` the centre is what the offset alone expects, as in `standardized`.
        `attrs["between_variance"]` holds the ordinary variance; for rates, on the link scale.
        """
        standard = self._fit.standard(rescale)
        return outliers.outliers(self._fit.tables, alpha, simultaneous, method, standard)

    def spread(self, alpha: float = 0.05) -> pd.Series:
        """Return how much the true effects differ, as a Series. For rates it is on the link scale.

        `sd, sd_lower, sd_upper` are their standard deviation, `reliability` is the estimates' mean
        one, and `statistic, df, p_value` are Cochran's test that no unit differs.
        """
        return spread.spread(self._fit.tables, alpha)

    def shrink(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return empirical Bayes estimates, with intervals that cover on average over the units.

        The columns are `estimate, shrunk, se, reliability, lower, upper`.
        `attrs["between_variance"]` holds the REML variance. `ratio` is predicted over expected.
        """
        return shrinkage.shrink(self._fit.tables, alpha)

    def sensitivity(self, hidden: float = 0.25, alpha: float = 0.05) -> pd.DataFrame:
        """Return `compare`'s `difference, lower, upper, flag`, allowing for unmeasured case mix.

        That may matter `hidden` times as much as the measured: each bound moves out by `hidden`
        times the unit's adjustment, or times the standard deviation of all adjustments if that is
        more. `breakdown` is the `hidden` at which a flag is lost, and 0 for a unit without one.
        """
        return sensitivity(self._fit.tables, hidden, alpha)

    def summary(
        self,
        alpha: float = 0.05,
        max_units: int | None = 20,
        *,
        target: float | None = None,
        fdr: bool = False,
        per: float | None = None,
        outliers: bool | OutlierMethod = False,
        shrink: bool = False,
        standardized: bool = False,
        rescale: bool = True,
        changes: bool | None = None,
        survival_at: float | Collection[float] | None = None,
        hidden: float | None = None,
        unit: Hashable | None = None,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
    ) -> Summary:
        """Return a `Summary`: the answer, the model, `max_units` units, and the warnings.

        target, fdr, per:      judge the units as `compare` does with these.
        outliers:              True, or a method of `outliers`.
        shrink, standardized:  True adds that table; `rescale=False` is as in `standardized`.
        changes:               by default shown for units such as `school:year`.
        survival_at:           a time, or a list of times.
        hidden:                adds the table of `sensitivity` at this multiple, such as 0.25.
        unit:                  the label of one unit, for its own sheet, which names no other.
        title, labels, noun:   the heading, words for the columns as in {"los": "Length of stay"},
                               and the word for a unit, such as "school".
        """
        asked = Questions(
            target, fdr, per, outliers, shrink, standardized, rescale, changes, survival_at, hidden
        )
        words = Words.of(title, labels, noun)
        return Edition.of(with_questions(self, asked), alpha, words).summary(max_units, unit)

    def report(
        self,
        path: PathLike,
        alpha: float = 0.05,
        *,
        target: float | None = None,
        fdr: bool = False,
        per: float | None = None,
        outliers: bool | OutlierMethod = False,
        shrink: bool = False,
        standardized: bool = False,
        rescale: bool = True,
        changes: bool | None = None,
        survival_at: float | Collection[float] | None = None,
        hidden: float | None = None,
        unit: Hashable | None = None,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
    ) -> Path:
        """Write one self-contained HTML page, and return its path. It takes `summary`'s options."""
        asked = Questions(
            target, fdr, per, outliers, shrink, standardized, rescale, changes, survival_at, hidden
        )
        words = Words.of(title, labels, noun)
        return Edition.of(with_questions(self, asked), alpha, words).write_report(path, unit)

    def unit_reports(
        self,
        folder: PathLike,
        alpha: float = 0.05,
        *,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
        **questions: Any,
    ) -> pd.Series:
        """Write every unit's own sheet into the folder, and return the path for each unit.

        The `questions` are `summary`'s, such as `target` or `shrink`.
        """
        asked = with_questions(self, Questions.of(**questions))
        return Edition.of(asked, alpha, Words.of(title, labels, noun)).write_sheets(folder)

    def __repr__(self) -> str:
        census = self._fit.model.problem.census
        size = f"{census.units:,} units, {census.cases.sum():,.0f} cases"
        return f"<{type(self).__name__}: {self._fit.study.request.formula}; {size}>"

    @property
    def _description(self) -> Analysis:
        return self._fit

    @property
    def _unit_labels(self) -> pd.Index:
        return self._fit.study.labels

    @property
    def _names(self) -> list[str]:
        return scope.names(self._fit)

    def _in_words(self, words: Words) -> Results:
        return UnitResults(replace(self._fit, words=words))

    def _sheets(self, alpha: float) -> sheet.Sheets:
        return sheet.Sheets(self._fit, alpha)

    def _content(self, max_units: int | None, alpha: float) -> Content:
        with between_passes(self._fit.model.problem.levels.is_crossed):
            return summary.content(self._fit, max_units, alpha)

    def _plots(self) -> Mapping[str, PlotKind]:
        return plotting.kinds(self._fit)

    def _report_plots(self) -> list[PlotKind]:
        return plotting.for_report(self._fit)


def analysis_of(results: UnitResults) -> Analysis:
    return results._fit


def with_questions(results: UnitResults, questions: Questions) -> UnitResults:
    """Returns the same results, whose summary and report also answer these questions."""
    return with_same_record(UnitResults(results._fit.asked(questions)), results)
