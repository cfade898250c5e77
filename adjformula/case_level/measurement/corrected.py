"""The errors of a fit to calibrated covariates.

Calibration hides two sources of error from the family. A unit's mean covariate is itself measured
with error, and the calibration is estimated. For slopes b, both come from c = D S^-1 O b, which is
what calibration takes from a case's linear predictor. The slopes have the sandwich covariance of
their estimating equations; the treatment of the effects is this project's own.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.bootstrap import Bootstrap
from adjformula.case_level.covariance.corrections import Correction
from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.case_level.covariance.protocol import Covariance
from adjformula.case_level.covariance.registry import LINEAR_COVARIANCES
from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.case_level.families.gaussian import GaussianModel
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.case_level.measurement.calibrating import Measurement
from adjformula.case_level.measurement.case_errors import CaseErrors
from adjformula.inference.error_model import Degrees, ErrorModel
from adjformula.inference.estimates import OfRates
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats, row_dots


def corrected(model: Model, measurement: Measurement | None) -> Model:
    """Returns the model with errors that allow for the measurement."""
    if measurement is None:
        return model
    problem = model.problem
    # Each column's part in the linear predictor that calibration takes away, per unit of error.
    pulls = measurement.inverse[:, measurement.columns] * model.slopes[measurement.columns]
    taken = pulls @ measurement.scatter
    scores = _Scores.of(problem, measurement.errors, pulls)
    if model.has_rates:
        work = partial(_calibration_meat, scores, problem.fit, taken)
        added = problem.cases.summarise("errors of the calibration", work)
        covariance = _Covariance(
            model.covariance, problem, _whitened(model.covariance, problem) + added
        )
        return cast(Model, _CorrectedRates(model, covariance, _of_units(measurement, model.slopes)))
    residuals = _with_measured_covariates(model.residuals, taken)
    plain = LINEAR_COVARIANCES[problem.settings.cov_type](residuals, problem.settings.seed)
    meat = residuals.cases.summarise("errors of the calibration", scores.meat)
    parts = {field.name: getattr(model, field.name) for field in fields(GaussianModel)}
    parts["covariance"] = _Covariance(plain, problem, meat)
    return _CorrectedMeans(**parts)


@dataclass(frozen=True)
class _Scores:
    """Each independent piece adds D'W r + O b to the slopes' equations, with its own part of O."""

    errors: CaseErrors
    centring: Floats
    correction: Correction

    @classmethod
    def of(cls, problem: Problem, errors: CaseErrors, pulls: Floats) -> "_Scores":
        pieces = problem.census.clusters.sum()
        correction = Correction(1, pieces / (pieces - 1), along_sum=True)
        return cls(errors, (problem.fit.within.factor[:-1, :-1] @ pulls).T, correction)

    def meat(self, fitted: Fitted) -> Floats:
        """Returns the scores' cross-product, which is the covariance of the whitened slopes."""
        block = fitted.block
        residuals = self.correction.apply(fitted, fitted.residuals[:, None])[:, 0]
        scores = block.to_clusters(residuals) @ fitted.fit.whitened(block)
        scores += self.errors.scatter(block, self.errors.is_shared) @ self.centring
        if block.clusters is None:
            scores /= np.sqrt(block.copies)[:, None]
        return scores.T @ scores


def _calibration_meat(scores: _Scores, fit: WithinFit, taken: Floats, block: Block) -> Floats:
    """The likelihood's scores have the mean 0 given the covariates, so this part adds to theirs."""
    block = scores.errors.fitted(block)
    return scores.meat(Fitted(block, fit, -fit.deviations(block) @ taken))


def _with_measured_covariates(residuals: Residuals, taken: Floats) -> Residuals:
    """The residuals less c. It is their mean in a unit by which its effect is in error."""
    fit = residuals.fit
    factor = fit.within.factor.copy()
    factor[-1, -1] = np.sqrt(fit.rss + np.sum((factor[:-1, :-1] @ taken) ** 2))
    fit = replace(fit, within=replace(fit.within, factor=factor))
    return replace(residuals, source=partial(_derived, residuals, taken), fit=fit)


def _derived(residuals: Residuals, taken: Floats) -> Any:
    return residuals.cases.derive(partial(_less_calibration, taken))


def _less_calibration(taken: Floats, fitted: Fitted) -> Fitted:
    return replace(fitted, residuals=fitted.residuals - fitted.fit.deviations(fitted.block) @ taken)


def _of_units(measurement: Measurement, slopes: Floats) -> Floats:
    """The variance of c's true mean in each unit. The rest of that error shows as dispersion."""
    columns, root = measurement.columns, np.sqrt(measurement.scatter)
    whitener = measurement.measured_fit.whitener[columns] * root[:, None]
    return row_dots(*[np.sqrt(measurement.of_means) * slopes[columns] @ whitener] * 2)


def _whitened(covariance: Covariance, problem: Problem) -> Floats:
    factor = problem.fit.within.factor[:-1, :-1]
    return factor @ covariance.slope_covariance @ factor.T


@dataclass(frozen=True)
class _Delegate:
    """Answers as `plain` does, wherever it has no answer of its own."""

    plain: Any

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "plain":
            raise AttributeError(name)
        return getattr(self.plain, name)


@dataclass(frozen=True)
class _Covariance(_Delegate):
    """The `plain` errors, with `meat` as the covariance of the whitened slopes."""

    problem: Problem
    meat: Floats

    @property
    def slope_covariance(self) -> Floats:
        whitener = self.problem.fit.whitener
        return whitener @ self.meat @ whitener.T

    @property
    def slope_degrees(self) -> Degrees:
        degrees, problem = self.plain.slope_degrees, self.problem
        if not problem.settings.is_clustered or np.isinf(degrees).all():
            return degrees
        return np.minimum(degrees, problem.census.clusters.sum() - 1)

    @cached_property
    def _lacking(self) -> Floats:
        """The root of what the plain errors lack of the slopes' covariance."""
        values, axes = np.linalg.eigh(self.meat - _whitened(self.plain, self.problem))
        return (axes[:, values > 0] * np.sqrt(values[values > 0])).T

    def widened(self, errors: ErrorModel, loadings: Floats) -> ErrorModel:
        return replace(errors, shared=np.vstack([errors.shared, self._lacking @ loadings.T]))

    def of(self, functions: Functions) -> ErrorModel:
        return self.widened(self.plain.of(functions), functions.slope_loadings(self.problem.fit))

    @cached_property
    def effects(self) -> ErrorModel:
        return self.widened(self.plain.effects, self.problem.fit.case_mix)


@dataclass(frozen=True)
class _CorrectedMeans(GaussianModel):
    """Its errors rest on the residuals from the measured covariates; its checks on the fit's."""

    def resampled(self, run: Callable[[Residuals], Bootstrap]) -> GaussianModel:
        own = cast(_Covariance, self.covariance)
        model = super().resampled(lambda _: run(own.plain.residuals))
        return replace(model, covariance=cast(Any, replace(own, plain=model.covariance)))


@dataclass(frozen=True)
class _CorrectedRates(_Delegate, OfRates):
    """`of_units` is a further, independent variance of each effect, on the link scale."""

    covariance: _Covariance
    of_units: Floats

    @cached_property
    def rates(self) -> Rates:
        plain = self.plain.rates
        return replace(
            plain,
            rate_errors=lambda at: self._widened(plain.rate_errors(at)),
            link_errors=lambda: self._widened(plain.link_errors()),
        )

    def _widened(self, errors: ErrorModel) -> ErrorModel:
        """A negative `included` adds to the variance, though not to that of the unit's count."""
        interior = self.plain.rates.interior
        included = (0 if errors.included is None else errors.included) - self.of_units * interior
        loadings = self.plain.problem.fit.case_mix * interior[:, None]
        return self.covariance.widened(replace(errors, included=included), loadings)
