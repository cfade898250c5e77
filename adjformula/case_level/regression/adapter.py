"""A case-level fit behind the protocol of the verbs."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.summaries import lottery
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.case_level.regression import augmenting, likelihoods, wald_tests
from adjformula.case_level.regression.explaining import explanation
from adjformula.case_level.regression.submodels import CaseModel
from adjformula.formula.syntax.sides import split_sides
from adjformula.formula.syntax.specials import take_strata
from adjformula.inference.coefficients import Coefficients
from adjformula.inference.wald import Test
from adjformula.modelling.explanation import Explanation
from adjformula.modelling.influence import Influence
from adjformula.modelling.protocol import PERFECT, SAMPLED, Basis, Likelihood, Term, variable_names
from adjformula.numerics.arrays import Floats
from adjformula.remedies import Option, Text

_UNCORRECTED = Text(
    "These are coxph's robust errors, which are too small unless there are many hundreds of "
    "clusters or sampled cases. ",
    Option("cov_type", "auto"),
    " corrects them.",
)
_CHOSEN = Text(
    "The terms that ",
    Option("flexible", True),
    " added were chosen on these data, so their p-values are too small.",
)


@dataclass(frozen=True)
class CaseRegression:
    fit: Analysis
    has_flags = True

    @property
    def formula(self) -> str:
        return self.fit.study.request.formula

    @property
    def response(self) -> str:
        return self.fit.study.response

    @property
    def covariate_columns(self) -> list[Hashable]:
        study = self.fit.study
        large = (name for factor in study.factors if factor.term for name in factor.columns)
        return list(dict.fromkeys([*study.spec.dtypes, *large]))

    @property
    def offsets(self) -> frozenset[str]:
        return variable_names(self.fit.study.spec.offsets)

    @property
    def units(self) -> Term:
        units = self.fit.study.units
        return Term(units.name, frozenset(map(str, units.columns)), (), is_after_bar=True)

    @property
    def labels(self) -> pd.Index:
        return self.fit.study.labels

    @property
    def better(self) -> str:
        return self.fit.study.request.better

    @property
    def nobs(self) -> int:
        return round(self.fit.model.problem.census.cases.sum())

    @property
    def coefficients(self) -> Coefficients:
        return self.fit.terms.of_all

    @property
    def aliased(self) -> tuple[str, ...]:
        return *self.fit.study.aliased, *self.fit.study.absorbed

    @property
    def columns_by_term(self) -> dict[str, list[str]]:
        study = self.fit.study
        large = {f.term: list(f.column_names) for f in study.factors if f.term}
        return {term.label: term.names for term in study.spec.terms} | large

    @property
    def full(self) -> CaseModel:
        return self.fit.remembered("full model", partial(CaseModel.of, self.fit.tables))

    @cached_property
    def basis(self) -> Basis:
        model, settings = self.fit.model, self.fit.model.problem.settings
        distribution, is_linear = model.distribution, model.family.is_linear
        missing = doubt = ""
        if settings.is_sampled:
            missing = SAMPLED
        elif settings.cov_type == "quasi":
            missing = Text(Option("cov_type", "quasi"), " states a variance, but no distribution")
        elif settings.firth:
            missing = Text(Option("firth", True), " maximises a penalised likelihood instead")
        elif self.fit.study.measurement:
            missing = "the correction for noisy covariates is by moments, and assumes no density"
        dependent = "it takes the cases for independent, and these are clustered"
        if not missing and np.ndim(model.covariance.slope_degrees):
            alike = "one variance for all cases" if is_linear else "the distribution's own variance"
            doubt = f"it assumes {alike}, which this fit's errors do not"
        kind = "automatic" if settings.cov_type == "auto" else settings.cov_type
        has_dispersion = distribution.has_dispersion and not (missing or settings.is_clustered)
        return Basis(
            model.family.title,
            "design-based" if settings.is_sampled else kind + ", clustered" * settings.is_clustered,
            is_linear,
            missing,
            missing or dependent * settings.is_clustered,
            doubt,
            self._dispersion if has_dispersion else 1.0,
            bool(distribution.shape),
            distribution.support.has_boundary,
            self._strata,
        )

    @property
    def _strata(self) -> frozenset[str]:
        if not self.fit.family.has_survival:
            return frozenset()
        sources = take_strata(split_sides(self.formula).covariates, "Surv")[1]
        return self.units.variables | variable_names(sources)

    @property
    def _dispersion(self) -> float:
        """R's: Pearson's chi-square over the residual degrees of freedom."""
        model = self.fit.model
        if model.family.is_linear:
            return model.variance
        squares = self.fit.remembered(
            "pearson",
            lambda: model.residuals.cases.summarise("pearson", lambda p: p.residuals @ p.residuals),
        )
        return float(squares) / max(model.df_resid, 1)

    @property
    def fingerprint(self) -> dict[str, Floats]:
        study, census = self.fit.study, self.fit.model.problem.census
        overall = [census.rows.sum(), census.totals.sum(), census.outcomes.sum()]
        by_unit = np.concatenate([census.rows, census.totals, census.outcomes])
        means = zip(study.columns.names, study.columns.centre[:, None], strict=True)
        return {"": np.array(overall), f"| {study.units.name}": by_unit, **dict(means)}

    def likelihood(self) -> Likelihood:
        model = self.fit.model
        return self.fit.remembered("llf", lambda: likelihoods.likelihood(model, self.full.deviance))

    def null(self) -> tuple[float, int] | None:
        if self.fit.family.has_survival:
            return None
        work = partial(likelihoods.null_deviance, self.fit.model)
        return self.fit.remembered("null deviance", work), self.nobs - 1

    def wald(self, rows: Floats, values: Floats) -> Test:
        model, shown = self.fit.model, self.coefficients
        slopes, used = model.problem.names.get_indexer(shown.names), rows.any(axis=0)
        if (slopes[used] >= 0).all():
            return wald_tests.of_slopes(
                model, rows[:, used] @ np.eye(len(model.slopes))[slopes[used]], values
            )
        rows, covariance = rows[:, used], shown.covariance[np.ix_(used, used)]
        gaps = rows @ shown.values[used] - values
        levels = self.fit.terms.levels_of(shown.names[used & (slopes < 0)])
        test = wald_tests.of_levels(model, gaps, rows @ covariance @ rows.T, levels)
        if used.sum() == 1 and np.ndim(shown.df):  # as in the table of coefficients
            return test._replace(denominator=float(np.asarray(shown.df)[used][0]))
        return test

    def sketch(self, size: int) -> tuple[frozenset[frozenset[str]], Floats]:
        problem = self.fit.model.problem
        solved = [self.units, *(term for term in self.full.terms if term.factor)]
        sums = problem.cases.summarise("sketch", partial(_sketch, problem.fit, size))
        return frozenset(term.variables for term in solved), sums

    def wald_of_columns(self, rows: Floats) -> Test:
        return wald_tests.of_slopes(self.fit.model, rows)

    def cautions(self) -> list[str]:
        model = self.fit.model
        notes = [PERFECT] * model.is_perfect + [_CHOSEN] * self.fit.study.request.flexible
        if model.family.has_survival and model.has_design_effects:
            notes += [_UNCORRECTED] * (model.problem.settings.cov_type != "auto")
        if not model.family.has_exposure or "overdispersed" in model.method.allows:
            return notes
        return notes + [
            Text(
                f"The outcomes vary {check.effect:.1f} times as much as the {model.family.name} "
                "model allows, so these p-values are too small. Use ",
                Option("cov_type", "auto"),
                ".",
            )
            for check in model.checks()
            if check.code == "overdispersed" and check.fires
        ]

    def explanation(self) -> Explanation:
        return self.fit.remembered("explanation", partial(explanation, self.fit.tables))

    def fit_measures(self) -> dict[str, float]:
        model, full = self.fit.model, self.full
        if model.family.has_survival:
            return {"nevent": float(model.problem.census.outcomes.sum())}
        if not model.family.is_linear:
            return dict(model.distribution.shape)
        return {"within.r.squared": 1 - full.deviance / max(self._within_squares, 1e-300)}

    @property
    def _within_squares(self) -> float:
        """What all the factors after the bar leave of the outcome, as in fixest."""
        before = [term.label for term in self.full.terms if not term.is_after_bar]
        return self.fit.remembered("within", lambda: self.full.without(before).deviance)

    def augmented(self, data: Any, scale: str) -> Any:
        model, full = self.fit.model, self.full
        influence = Influence(full.deviance, full.df_resid, self.nobs - full.df_resid, 1.0)
        if model.distribution.has_dispersion or model.problem.settings.cov_type == "quasi":
            influence = replace(influence, dispersion=self._dispersion)
        return augmenting.augmented(self.fit.study, model, influence, scale)


def _sketch(fit: WithinFit, size: int, block: Block) -> Floats:
    """Each row goes, times a random number, into one of the sums. Its position decides both."""
    sums, factors = np.divmod(lottery(block.row_numbers) * size, 1)
    parts = factors - 0.5, sums.astype(np.intp), np.arange(len(block) + 1)
    return scipy.sparse.csc_array(parts, (size, len(block))) @ fit.deviations(block)
