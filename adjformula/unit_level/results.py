"""The results of `adjust` and `adjust_quantile`."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from adjformula.arguments import (
    Seed,
    check_choice,
    check_count,
    direction,
    seed_number,
)
from adjformula.errors import DataError
from adjformula.findings import Finding
from adjformula.labels import unit_positions
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.checks import Check
from adjformula.present.blocks import Content
from adjformula.records import Recorded
from adjformula.results import (
    Coefficients,
    HasCoefficients,
    PlotKind,
    Results,
    check_table,
    labelled,
)
from adjformula.unit_level.diagnostics import unit_checks
from adjformula.unit_level.error_shapes import Normal, shape_of
from adjformula.unit_level.least_squares import (
    LinearFit,
    standardised_residuals,
    studentised_residuals,
)
from adjformula.unit_level.quantile import QuantileFit
from adjformula.unit_level.ranking_errors import METHODS, RankingProblem
from adjformula.unit_level.sample import Sample
from adjformula.unit_level.sensitivity import Sensitivity
from adjformula.unit_level.views import descriptions, findings, plots, summary
from adjformula.wording import listing, printable


class ResidualRanking(Results, HasCoefficients, Recorded):
    """Units ranked by their residuals from a linear model."""

    def __init__(self, sample: Sample, fit: LinearFit) -> None:
        self._sample, self._fit = sample, fit

    @property
    def nobs(self) -> int:
        """The rows that were fitted, those of `past` included."""
        return len(self._sample.outcome)

    @property
    def df_resid(self) -> int:
        return self._fit.df_resid

    @property
    def resid(self) -> pd.Series:
        return self._series(self._fit.residuals, "residual")

    @property
    def fittedvalues(self) -> pd.Series:
        return self._series(self._sample.outcome - self._fit.residuals, "expected")

    @property
    def leverage(self) -> pd.Series:
        return self._series(self._sample.basis.leverage, "leverage")

    @property
    def aliased(self) -> tuple[str, ...]:
        """Columns dropped as combinations of earlier ones."""
        return self._sample.reduced.dropped

    def predict(self, new: Any) -> pd.Series:
        """The expected outcome of each new row; NaN where a value is missing."""
        reduced = self._sample.reduced
        rows = reduced.spec.apply(new)
        values = self._fit.predict(reduced.kept_columns(rows)) + rows.offset
        unit = self._sample.labels.name
        index = pd.Index(rows.frame[unit]) if unit in rows.frame.columns else rows.frame.index
        return labelled(values, index, "predicted")

    def __repr__(self) -> str:
        return printable(
            f"<{type(self).__name__}: {self._sample.formula}; {len(self._sample.labels):,} units>"
        )

    def _shared_description(self) -> dict[str, Any]:
        """The fields of `descriptions.Ranking`."""
        sample = self._sample
        return {
            "formula": sample.formula,
            "response": sample.response,
            "better": sample.better,
            "weights": sample.weights,
            "past_rows": sample.past_rows,
            "table": self.table(),
            "coefficients": lambda alpha: self._coefficients.table(alpha),
            "has_covariates": sample.has_covariates,
            "has_constant": sample.basis.spans_constant,
            "categorical_terms": tuple(
                t.label for t in sample.reduced.spec.terms if t.is_categorical
            ),
            "mean_leverage": float(sample.basis.leverage.mean()),
            "lone_covariate": sample.lone_covariate,
            "data_findings": sample.findings,
        }

    def _series(self, values: Floats, name: str) -> pd.Series:
        return labelled(values[self._sample.current], self._sample.labels, name)

    def _table(self, extra: Mapping[str, Floats]) -> pd.DataFrame:
        sample, residuals = self._sample, self._fit.residuals
        columns = {
            "observed": sample.outcome,
            "expected": sample.outcome - residuals,
            "residual": residuals,
            **({"ratio": sample.log_base**residuals} if sample.log_base else {}),
            **extra,
        }
        table = {name: values[sample.current] for name, values in columns.items()}
        table["rank"] = sample.ranks(residuals, sample.rankable)
        table["raw_rank"] = sample.ranks(sample.outcome)
        return pd.DataFrame(table, sample.labels.copy(), copy=True)


class AdjustmentResults(ResidualRanking):
    """Units ranked by least squares residuals, with what those hide. Made by `adjust`."""

    def __init__(self, sample: Sample, fit: LinearFit, seed: int) -> None:
        super().__init__(sample, fit)
        self._seed = seed

    @property
    def scale(self) -> float:
        """The residual variance."""
        return self._fit.rss / self.df_resid

    @property
    def rsquared(self) -> float:
        """About the mean if the model holds a constant, else about zero."""
        sample, weights = self._sample, self._sample.basis.root**2
        values = sample.outcome - sample.offset
        if sample.basis.spans_constant:
            values = values - np.average(values, weights=weights)
        return 1 - self._fit.rss / max(float(weights @ values**2), self._fit.rss, 1e-300)

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """What to know before trusting this ranking."""
        return findings.adjustment_findings(self._description)

    def table(self) -> pd.DataFrame:
        """One row for each unit. `correlation` is that of its residual with its performance."""
        leverage = self._sample.basis.leverage
        studentized = (
            np.full(self.nobs, np.nan) if self._is_perfect else studentised_residuals(self._fit)
        )
        return self._table(
            {"studentized": studentized, "leverage": leverage, "correlation": np.sqrt(1 - leverage)}
        )

    def ranking_errors(
        self,
        method: str = "auto",
        *,
        errors: Any = None,
        reps: int | None = None,
        seed: Seed | None = None,
    ) -> pd.Series:
        """Each unit's root mean squared ranking error, in the best case of a correct model.

        method: "auto", "exact", "simulate", or the rough "asymptotic" and "heuristic".
        errors: for non-Gaussian performances, a scipy distribution or "empirical".
        seed:   by default the one given to `adjust`.
        `attrs["method"]` says which method was used.
        """
        if (method, errors, reps, seed) == ("auto", None, None, None):
            return self._default_errors.copy()
        return self._ranking_errors(method, errors, reps, seed)

    def ranking_error_matrix(
        self,
        units: Iterable[Hashable] | None = None,
        method: str = "exact",
        *,
        errors: Any = None,
        reps: int | None = None,
        seed: Seed | None = None,
    ) -> pd.DataFrame:
        """Expected products of two units' ranking errors; mean squares on the diagonal."""
        labels, ranked = self._sample.labels, self._ranking.ranked
        chosen = ranked if units is None else unit_positions(labels, units)
        if len(unranked := np.setdiff1d(chosen, ranked)):
            raise DataError(f"{listing(labels[unranked])} has leverage 1, and so no rank.")
        values = self._moments(method, errors, reps, seed, np.searchsorted(ranked, chosen))[1]
        return pd.DataFrame(values, labels[chosen], labels[chosen])

    def sensitivity(self, rho: float = 0.3) -> pd.DataFrame:
        """Bounds on true performance and rank, if its multiple correlation with the covariates
        is at most `rho`. `breakdown` is the smallest correlation that could flip the unit's sign.
        """
        if not isinstance(rho, Real) or not 0 <= float(rho) < 1:
            raise DataError(f"rho must be at least 0 and less than 1, not {rho!r}.")
        table, sample = self._performance_bounds(rho), self._sample
        ranked, sign = self._ranking.ranked, direction(sample.better)
        bounds = self._sensitivity.rank_bounds(rho, ranked, sign, sample.noise)
        for name, ranks in zip(("rank_lower", "rank_upper"), bounds, strict=True):
            column = table["rank"].array.copy()
            column[ranked] = np.minimum(ranks, column[ranked]) if name == "rank_lower" else ranks
            table[name] = column
        table["breakdown"] = table.pop("breakdown")
        return table

    def diagnostics(self) -> pd.DataFrame:
        """The tests behind the warnings, each with the size of the departure."""
        return check_table(self._checks)

    def to_statsmodels(self) -> Any:
        """The same fit as statsmodels results, on all fitted rows. An offset is taken off y."""
        from statsmodels.regression.linear_model import OLS, WLS

        sample = self._sample
        index = pd.RangeIndex(self.nobs) if sample.past_rows else sample.labels
        outcome = pd.Series(sample.outcome - sample.offset, index, name=sample.response)
        matrix = pd.DataFrame(sample.matrix, index, sample.reduced.names, copy=True)
        constant = sample.basis.spans_constant
        if sample.weights is None:
            model = OLS(outcome, matrix, hasconst=constant)
        else:
            model = WLS(outcome, matrix, sample.basis.root**2, hasconst=constant)
        # statsmodels would judge the rank by unscaled singular values, and lose a tiny column.
        model.df_model, model.df_resid = matrix.shape[1] - constant, self.df_resid
        return model.fit(method="qr")

    def _content(self, max_units: int | None, alpha: float) -> Content:
        return summary.adjustment_content(self._description, self.warnings, max_units, alpha)

    def _plots(self) -> Mapping[str, PlotKind]:
        return plots.adjustment_kinds(self._sample.basis.spans_constant)

    @cached_property
    def _description(self) -> descriptions.Adjustment:
        problem, sample = self._ranking, self._sample
        labels = sample.labels[problem.ranked]
        approximations = ("asymptotic", "heuristic")[not sample.basis.spans_constant :]
        return descriptions.Adjustment(
            **self._shared_description(),
            scale=self.scale,
            df_resid=self.df_resid,
            rsquared=self.rsquared,
            is_perfect=self._is_perfect,
            seed=self._seed,
            reps=problem.default_reps,
            forced_ties=tuple((labels[i], labels[j]) for i, j in problem.ties),
            approximations=() if problem.weighted else approximations,
            checks=lambda: self._checks,
            ranking_errors=self.ranking_errors,
            bounds=self._performance_bounds,
        )

    @cached_property
    def _coefficients(self) -> Coefficients:
        spread = self._sample.basis.to_coefficients
        covariance = self.scale * spread @ spread.T
        return Coefficients(
            self._sample.reduced.names, self._fit.coefficients, covariance, self.df_resid
        )

    @property
    def _is_perfect(self) -> bool:
        return bool(np.abs(self._fit.residuals).max() <= self._sample.noise)

    @cached_property
    def _ranking(self) -> RankingProblem:
        return RankingProblem(self._sample.basis, np.flatnonzero(self._sample.rankable))

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        if not self._sample.basis.spans_constant:
            raise DataError(
                "sensitivity needs a model with an intercept: without one the residuals are not "
                "centred, and a correlation sets no limit on what the fit hides."
            )
        return Sensitivity(self._fit)

    def _performance_bounds(self, rho: float) -> pd.DataFrame:
        table = self._table({})
        residual, margin = table["residual"], self._sensitivity.margins(rho)[self._sample.current]
        table = table.assign(lower=residual - margin, upper=residual + margin)
        table["breakdown"] = self._sensitivity.breakdown()[self._sample.current]
        return table[["residual", "lower", "upper", "rank", "breakdown"]].copy()

    @cached_property
    def _default_errors(self) -> pd.Series:
        return self._ranking_errors("auto", None, None, None)

    def _ranking_errors(
        self, method: str, errors: Any, reps: int | None, seed: Seed | None
    ) -> pd.Series:
        values = np.full(len(self._sample.labels), np.nan)
        used, squares = self._moments(method, errors, reps, seed, None)
        values[self._ranking.ranked] = np.sqrt(squares)
        result = self._series(values, "ranking_error")
        result.attrs["method"] = used
        return result

    def _moments(
        self, method: str, errors: Any, reps: int | None, seed: Seed | None, units: Ints | None
    ) -> tuple[str, Floats]:
        check_choice("method", method, METHODS)
        problem = self._ranking
        shape = Normal() if errors is None else shape_of(errors, standardised_residuals(self._fit))
        moments = len(problem.ranked) if units is None else len(units) * (len(units) + 1)
        method = problem.choose(method, shape, moments)
        reps = problem.default_reps if reps is None else check_count("reps", reps)
        seed = self._seed if seed is None else seed_number(seed)
        return method, problem.moments(method, shape, units, reps, seed)

    @cached_property
    def _checks(self) -> list[Check]:
        if self._is_perfect:
            return []
        return [
            *unit_checks(self._fit, self._sample.matrix[:, self._sample.plain_numbers]),
            self._rank_check,
        ]

    @property
    def _rank_check(self) -> Check:
        """No test: the typical ranking error, and its share of the number of units."""
        units = len(self._ranking.ranked)
        # A tenth of the units takes leverages near 0.1, so far below that a formula will do.
        rough = self._ranking.moments("heuristic", Normal(), None, 0, 0).mean()
        is_small = rough < (0.03 * units) ** 2 and not self._ranking.weighted and units > 500
        typical = np.sqrt(rough if is_small else np.nanmean(self._default_errors**2))
        return Check("ranking error", "rank_uncertainty", typical, np.nan, typical / units, 0.1)


class QuantileResults(ResidualRanking):
    """Units ranked by their distance from a regression quantile. Made by `adjust_quantile`."""

    def __init__(self, sample: Sample, quantile: QuantileFit) -> None:
        super().__init__(sample, quantile.fit)
        self._quantile = quantile

    @property
    def q(self) -> float:
        return self._quantile.q

    @property
    def loss(self) -> float:
        """The minimised sum of check losses."""
        return self._quantile.loss

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """What to know before trusting this ranking."""
        return findings.quantile_findings(self._description)

    def table(self) -> pd.DataFrame:
        """One row for each unit. Those `on_frontier` have residual 0, and tie."""
        return self._table(
            {"leverage": self._sample.basis.leverage, "on_frontier": self._fit.residuals == 0}
        )

    def _content(self, max_units: int | None, alpha: float) -> Content:
        return summary.quantile_content(self._description, self.warnings, max_units, alpha)

    def _plots(self) -> Mapping[str, PlotKind]:
        return plots.QUANTILE_KINDS

    @cached_property
    def _description(self) -> descriptions.Quantile:
        return descriptions.Quantile(
            **self._shared_description(), q=self.q, loss=self.loss, is_unique=self._quantile.unique
        )

    @cached_property
    def _coefficients(self) -> Coefficients:
        names, values = self._sample.reduced.names, self._fit.coefficients
        return Coefficients(names, values, self._quantile.covariance(), self.df_resid)
