"""The results of `adjust`."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.arguments import (
    Seed,
    check_fraction,
    direction,
)
from adjformula.common.findings import Finding
from adjformula.common.weights import WeightSummary
from adjformula.errors import DataError
from adjformula.files.atomic import PathLike
from adjformula.inference.coefficients import Coefficients
from adjformula.modelling.verbs import ModelVerbs
from adjformula.numerics.checks import Check
from adjformula.present.blocks import Content
from adjformula.present.formats.summary import Summary
from adjformula.present.words import Labels, Noun, Words
from adjformula.results import Edition, PlotKind, check_table, public
from adjformula.unit_level.diagnostics import missing_terms
from adjformula.unit_level.error_models import Classical, error_model, look_precise
from adjformula.unit_level.estimates import UnitEstimates
from adjformula.unit_level.least_squares import (
    LinearFit,
    studentised_residuals,
)
from adjformula.unit_level.noise import Noise
from adjformula.unit_level.ranking_errors import RankingMethod
from adjformula.unit_level.regression import UnitRegression
from adjformula.unit_level.results.compared import ComparesUnits, known_estimates
from adjformula.unit_level.results.residual_ranking import ResidualRanking
from adjformula.unit_level.sample import Sample
from adjformula.unit_level.sensitivity import Sensitivity
from adjformula.unit_level.unit_ranking_errors import RankingOptions, UnitRankingErrors
from adjformula.unit_level.views import columns, descriptions, findings, plots, sheet, summary
from adjformula.unit_level.views.descriptions import Asked, check_correlation


@public
class AdjustmentResults(ResidualRanking, ComparesUnits, ModelVerbs):
    """Units ranked by least squares residuals, with what those hide. Made by `adjust`."""

    def __init__(
        self,
        sample: Sample,
        fit: LinearFit,
        seed: int,
        noise: Noise | None = None,
        cov_type: str = "classical",
    ) -> None:
        super().__init__(sample, fit)
        self._seed, self._noise, self._cov_type = seed, noise, cov_type
        self._errors = error_model(fit, noise, sample.weight_type == "sampling", cov_type)

    @property
    def scale(self) -> float:
        """The residual variance."""
        return self._errors.scale

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings: what to know before trusting this ranking."""
        return findings.adjustment_findings(self._description)

    def table(self) -> pd.DataFrame:
        """Return `observed, expected, residual, studentized, leverage, correlation` and the ranks.

        `correlation` is that of the residual with what it stands for: the unit's performance plus
        luck or, with `se=`, its performance. A logarithmic response adds the `ratio` to expected.
        """
        leverage = self._sample.basis.leverage
        studentized = (
            np.full(self.nobs, np.nan)
            if self._is_perfect
            else studentised_residuals(self._fit, self._errors.standardised())
        )
        return self._table(
            {
                "studentized": studentized,
                "leverage": leverage,
                "correlation": self._errors.correlation(),
            },
            self._sample.noise,
        )

    def ranking_errors(
        self,
        method: RankingMethod = "auto",
        *,
        errors: Any = None,
        reps: int | None = None,
        seed: Seed | None = None,
    ) -> pd.Series:
        """Return each unit's root mean squared ranking error, in the best case of a correct model.

        This is the error that the adjustment causes. It counts luck only with `se=`.

        method: "auto", "exact", "simulate", or the rough "asymptotic" and "heuristic".
        errors: for non-Gaussian performances, a scipy distribution or "empirical".
        seed:   by default the one given to `adjust`.
        `attrs["method"]` says which method was used.
        """
        return self._ranking.by_unit(RankingOptions(method, errors, reps, seed))

    def ranking_error_matrix(
        self,
        units: Iterable[Hashable] | None = None,
        method: RankingMethod = "exact",
        *,
        errors: Any = None,
        reps: int | None = None,
        seed: Seed | None = None,
    ) -> pd.DataFrame:
        """Return the units-by-units table of the expected products of their ranking errors."""
        return self._ranking.matrix(RankingOptions(method, errors, reps, seed), units)

    def sensitivity(self, rho: float = 0.3, alpha: float = 0.05) -> pd.DataFrame:
        """Return `residual, lower, upper, rank, rank_lower, rank_upper, breakdown`.

        The bounds are on performance plus luck, if the multiple correlation of that sum with the
        covariates is at most `rho`. They are no confidence intervals, and say nothing of chance.
        `breakdown` is the smallest correlation that could flip the unit's sign.

        With `se=`, or after `adjust_units`, they are on performance alone: they also hold all the
        outcomes' errors at once, with a chance of 1 - `alpha`.
        """
        table, sample = self._performance_bounds(rho, alpha), self._sample
        ranked, sign = np.flatnonzero(sample.rankable), direction(sample.better)
        bounds = self._sensitivity.rank_bounds(
            rho, alpha, ranked, sample.copies[ranked], sign, sample.noise
        )
        for name, ranks in zip(("rank_lower", "rank_upper"), bounds, strict=True):
            column = table["rank"].array.copy()
            column[ranked] = np.minimum(ranks, column[ranked]) if name == "rank_lower" else ranks
            table[name] = column
        table["breakdown"] = table.pop("breakdown")
        return table

    def diagnostics(self) -> pd.DataFrame:
        """Return the tests behind the warnings: `code, statistic, p_value, effect, fires`."""
        return check_table(self._checks)

    def to_statsmodels(self) -> Any:
        """Return the same fit as statsmodels results. An offset is taken off the response."""
        from statsmodels.regression.linear_model import OLS, WLS

        from adjformula.unit_level.handover import with_formula

        sample = self._sample
        index = pd.RangeIndex(self.nobs) if self.nobs > len(sample.labels) else sample.labels
        outcome = pd.Series(sample.outcome - sample.offset, index, name=sample.response)
        matrix = pd.DataFrame(sample.matrix, index, sample.reduced.names, copy=True)
        constant = sample.basis.spans_constant
        if sample.weights is None or sample.weight_type == "frequency":
            model = OLS(outcome, matrix, hasconst=constant)
        else:
            model = WLS(outcome, matrix, sample.basis.root**2, hasconst=constant)
        # statsmodels would judge the rank by unscaled singular values, and lose a tiny column.
        model.df_model, model.df_resid = matrix.shape[1] - constant, self.df_resid
        results = model.fit(method="qr")
        if type(self._errors) is not Classical:
            results = model.fit(method="qr", cov_type="HC0", use_t=True)
            results.cov_params_default[:] = self._coefficients.covariance
        return with_formula(results, sample.formula, sample.reduced)

    def summary(
        self,
        alpha: float = 0.05,
        max_units: int | None = 20,
        *,
        rho: float | None = None,
        outliers: bool = False,
        shrink: bool = False,
        unit: Hashable | None = None,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
    ) -> Summary:
        """Return a `Summary` of the model, the units (`max_units=None` for all) and the warnings.

        rho:              adds the bounds of `sensitivity` at this correlation.
        outliers, shrink: True adds that table. They need `se=`.
        unit:             the label of one unit, for its own sheet, which names no other.
        title, labels, noun: the heading, words for the columns as in {"y": "Delivery time"}, and
                          the word for a unit, such as "area".
        """
        asked = asking(self, Asked(rho, outliers, shrink))
        return Edition.of(asked, alpha, Words.of(title, labels, noun)).summary(max_units, unit)

    def report(
        self,
        path: PathLike,
        alpha: float = 0.05,
        *,
        rho: float | None = None,
        outliers: bool = False,
        shrink: bool = False,
        unit: Hashable | None = None,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
    ) -> Path:
        """Write one self-contained HTML page, and return its path. It takes `summary`'s options."""
        asked = asking(self, Asked(rho, outliers, shrink))
        return Edition.of(asked, alpha, Words.of(title, labels, noun)).write_report(path, unit)

    def unit_reports(
        self,
        folder: PathLike,
        alpha: float = 0.05,
        *,
        rho: float | None = None,
        outliers: bool = False,
        shrink: bool = False,
        title: str | None = None,
        labels: Labels | None = None,
        noun: Noun | None = None,
    ) -> pd.Series:
        """Write every unit's own sheet into the folder, and return the path for each unit."""
        asked = asking(self, Asked(rho, outliers, shrink))
        return Edition.of(asked, alpha, Words.of(title, labels, noun)).write_sheets(folder)

    def _content(self, max_units: int | None, alpha: float) -> Content:
        fit = self._description
        return summary.adjustment_content(fit, findings.adjustment_findings(fit), max_units, alpha)

    def _sheets(self, alpha: float) -> sheet.RankingSheets:
        fit = replace(self._description, forced_ties=())  # whose note would name units
        whole = summary.adjustment_content(fit, findings.adjustment_findings(fit), None, alpha)
        way = self._regression.explanation()
        return sheet.RankingSheets(self._sample, fit, whole, alpha, self._words, way)

    def _plots(self) -> Mapping[str, PlotKind]:
        explain = PlotKind(lambda _, ax, unit=None: self._regression.explanation().draw(ax, unit))
        kinds = {**plots.adjustment_kinds(self._description), "explain": explain}
        if self._sample.se is not None:
            return kinds
        # Programs rely on this default, though the report of `adjust_units` leads with another.
        default = "sensitivity" if self._sample.basis.spans_constant else "fit"
        return {default: kinds[default], **kinds}

    def _report_plots(self) -> list[PlotKind]:
        return [kind for kind in plots.adjustment_kinds(self._description).values() if kind.caption]

    @cached_property
    def _estimates(self) -> UnitEstimates | None:
        return UnitEstimates(self._sample, self._noise, self._seed) if self._noise else None

    @cached_property
    def _description(self) -> descriptions.Adjustment:
        problem, sample = self._ranking.problem, self._sample
        ties = sample.owners[problem.ranked[np.array(problem.ties, int)]]
        approximations = ("asymptotic", "heuristic")[not sample.basis.spans_constant :]
        return descriptions.Adjustment(
            **self._shared_description(),
            scale=self.scale,
            df_resid=self.df_resid,
            rsquared=self.rsquared,
            is_perfect=self._is_perfect,
            seed=self._seed,
            reps=problem.default_reps,
            forced_ties=tuple((sample.labels[i], sample.labels[j]) for i, j in ties),
            approximations=() if problem.weighted else approximations,
            true_spread=np.sqrt(self._noise.between) if self._noise else None,
            weight_summary=None
            if sample.weights is None
            else WeightSummary.of(sample.basis.root**2),
            weights_look_precise=sample.weights is not None and look_precise(self._fit),
            typical_error=lambda: self._ranking.typical,
            checks=lambda: self._checks,
            lacking_terms=lambda: missing_terms(sample, self._fit),
            ranking_errors=self.ranking_errors,
            bounds=self._performance_bounds,
            cov_type=self._cov_type,
            estimates=self._estimates,
            se=None if sample.se is None else sample.se.name,
        )

    @cached_property
    def _coefficients(self) -> Coefficients:
        covariance = self._errors.covariance()
        return Coefficients(
            self._sample.reduced.names, self._fit.coefficients, covariance, self.df_resid
        )

    @property
    def _regression(self) -> UnitRegression:
        return UnitRegression(self._sample, self._fit, self._errors, self._coefficients)

    @property
    def _is_perfect(self) -> bool:
        return bool(np.abs(self._fit.residuals).max() <= self._sample.noise)

    @cached_property
    def _ranking(self) -> UnitRankingErrors:
        return UnitRankingErrors(self._sample, self._errors, self._noise, self._seed)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        if not self._sample.basis.spans_constant:
            raise DataError(
                "sensitivity needs a model with an intercept: without one the residuals are not "
                "centred, and a correlation sets no limit on what the fit hides."
            )
        return Sensitivity(self._fit, self._noise)

    def _performance_bounds(self, rho: float, alpha: float) -> pd.DataFrame:
        rho = check_correlation(rho)
        table, alpha = self._table({}, self._sample.noise), check_fraction("alpha", alpha)
        residual, margin = (
            table["residual"],
            self._sensitivity.margins(rho, alpha)[self._sample.current],
        )
        table = table.assign(lower=residual - margin, upper=residual + margin)
        table["breakdown"] = self._sensitivity.breakdown(alpha)[self._sample.current]
        return table[["residual", "lower", "upper", "rank", "breakdown"]].copy()

    @cached_property
    def _checks(self) -> list[Check]:
        if self._is_perfect:
            return []
        return [
            *self._errors.checks(self._sample.matrix[:, self._sample.plain_numbers]),
            self._ranking.check,
        ]


def asking(results: AdjustmentResults, asked: Asked) -> AdjustmentResults:
    """Returns the same results, whose summary, report and `unit_table` also answer this."""
    if asked.outliers or asked.shrink:
        known_estimates(results._estimates, "outliers" if asked.outliers else "shrink")
    description = replace(results._description, asked=asked)
    other = object.__new__(AdjustmentResults)
    vars(other).update(vars(results), _description=description)
    return other


def unit_table(results: AdjustmentResults, alpha: float) -> pd.DataFrame:
    """Returns `table()` with a column for each further figure that the summary shows."""
    return columns.with_answers(results._description, alpha)
