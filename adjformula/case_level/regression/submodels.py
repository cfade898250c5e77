"""Smaller models on the cases of a fit. A linear one comes from the sums that the fit holds."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.covariance.moderated import Moderated
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.families.distribution import Distribution
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.first_fit import first_fit
from adjformula.case_level.fitting.preparation import Columns, boundary_limit
from adjformula.case_level.least_squares.arrangement import arrange
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.redundancy import drop_redundant, kept_columns
from adjformula.case_level.least_squares.within import WithinFit, linear_predictor
from adjformula.case_level.least_squares.within_sums import WithinSums
from adjformula.case_level.measurement.calibrating import Measurement, calibrated
from adjformula.case_level.measurement.corrected import corrected
from adjformula.case_level.regression import likelihoods, wald_tests
from adjformula.case_level.regression.terms import CaseTerm, terms_of
from adjformula.case_level.unit_tables import UnitTables
from adjformula.inference.comparisons import Comparisons
from adjformula.inference.wald import Test
from adjformula.modelling.protocol import Standing
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.parallel import between_passes
from adjformula.numerics.triangular import stacked_factor

_MANY_PIECES = 200_000


@dataclass(frozen=True)
class CaseModel:
    """`whole` has the tables of the fit that this model is, or is a part of."""

    whole: UnitTables
    model: Model
    columns: Columns
    terms: Sequence[CaseTerm]
    measurement: Measurement | None

    @classmethod
    def of(cls, tables: UnitTables) -> "CaseModel":
        study = tables.study
        return cls(tables, tables.model, study.columns, terms_of(study), study.measurement)

    @property
    def df_resid(self) -> int:
        return likelihoods.residual_degrees(self.model)

    @cached_property
    def deviance(self) -> float:
        return likelihoods.deviance(self.model)

    @property
    def held_deviance(self) -> float:
        held: Distribution = self.whole.model.distribution
        if held.shape == self.model.distribution.shape:
            return self.deviance
        return likelihoods.deviance_under(held, self.model.family, self.model.problem)

    def standing(self, alpha: float) -> Standing:
        """Ranks are among the whole fit's rivals, even if fewer factors would link more units."""
        whole, estimates = self.whole, self.model.estimates
        tables: Comparisons = whole
        if self.model is not whole.model:
            model = _with_lent_sandwich(self.model, whole.model)
            tables = Comparisons(model, whole.labels, whole.better, whole.seed, whole.min_cases)
        hidden = np.where(whole.shown, 0, np.nan)
        with between_passes(self.model.problem.levels.is_crossed):
            flags = tables.compare(alpha=alpha)["flag"].to_numpy(object)
        return Standing(estimates + hidden, whole.rank(estimates) + hidden, flags)

    def wald_of_terms(self, labels: Collection[str]) -> Test | None:
        gone = [term for term in self.terms if term.label in labels]
        keep = self.columns.redundancy.aliasing.keep
        staying = self._staying(labels)
        # A column that these terms made redundant takes up some of their effect once they are gone.
        back = staying[:0]
        if not keep[staying].all():
            back = staying[
                self._problem_without(labels)[1].redundancy.aliasing.keep & ~keep[staying]
            ]
        relation, shifts = _in_fitted_terms(self.columns, back)
        fitted = [int(keep[:j].sum()) for term in gone for j in term.columns if keep[j]]
        factors = [term.factor for term in gone if term.factor is not None]
        return wald_tests.of_terms(self.model, np.array(fitted, np.intp), factors, relation, shifts)

    def without(self, labels: Collection[str]) -> "CaseModel":
        if not labels:
            return self
        problem, columns = self._problem_without(labels)
        places = {int(old): new for new, old in enumerate(self._staying(labels))}
        factors = self._factors(labels)
        terms = [
            replace(
                term,
                columns=tuple(places[j] for j in term.columns),
                factor=None if term.factor is None else factors.index(term.factor) + 1,
            )
            for term in self.terms
            if term.label not in labels
        ]
        family, study, noisy = self.model.family, self.whole.study, defaultdict[str, Any](dict)
        for item in self.measurement.noisy if self.measurement else ():
            if item.term not in labels:
                noisy[item.option][item.term] = item.value
        problem, measurement = calibrated(problem, noisy, study.spec, study.table, family.is_linear)
        model = corrected(family.fit(problem), measurement)
        return CaseModel(self.whole, model, columns, terms, measurement)

    def _staying(self, labels: Collection[str]) -> Ints:
        gone = [j for term in self.terms if term.label in labels for j in term.columns]
        return np.setdiff1d(np.arange(len(self.columns.names)), gone)

    def _factors(self, labels: Collection[str]) -> list[int]:
        return sorted(t.factor for t in self.terms if t.factor and t.label not in labels)

    def _problem_without(self, labels: Collection[str]) -> tuple[Problem, Columns]:
        old, staying, factors = self.model.problem, self._staying(labels), self._factors(labels)
        keep = self.columns.redundancy.aliasing.keep
        relation, shifts = _in_fitted_terms(self.columns, staying)
        if self.measurement:
            relation, shifts = _as_measured(self.measurement, relation, shifts)
        recipe = partial(_with_columns, old.levels, relation, shifts, factors)
        cases: Cases[Block] = _Deferred(partial(old.cases.derive, recipe))
        if len(factors) + 1 == len(old.levels.sizes):
            problem = replace(old, fit=_from_sums(old.fit, relation, shifts))
        else:
            problem = _with_factors(self.model, cases, factors)
            cases = problem.cases
        precision = np.full(len(keep), old.precision.max(initial=np.finfo(float).eps))
        precision[keep] = old.precision
        centre, names = self.columns.centre[staying], self.columns.names[staying]
        fit, redundancy = drop_redundant(problem.fit, centre, precision[staying])
        kept = redundancy.aliasing.keep
        if not kept.all():
            cases = _Deferred(partial(cases.derive, partial(kept_columns, kept)))
        problem = replace(
            problem,
            cases=cases,
            census=problem.census._replace(covariates=centre * old.census.totals.sum()),
            fit=fit,
            names=names[kept],
            centre=centre[kept],
            precision=precision[staying][kept],
        )
        return problem, replace(self.columns, names=names, centre=centre, redundancy=redundancy)


def _with_lent_sandwich(model: Any, whole: Any) -> Model:
    """With very many cases the slopes are a tiny part of the units' errors, but their sandwich
    and leverages most of the work. The whole fit's then serve, the sandwich scaled by the residual
    variances."""
    own, full = model.problem, whole.problem
    at = full.names.get_indexer(own.names)
    is_large = own.census.clusters.sum() > _MANY_PIECES and own.levels is full.levels
    if not (is_large and isinstance(model.covariance, Moderated) and (at >= 0).all()):
        return model
    if not isinstance(whole.covariance, Moderated):
        return model
    change = full.fit.within.factor[:-1, at] @ own.fit.whitener
    meat = whole.covariance.sandwich.slope_meat
    lent = change.T @ meat @ change * (model.variance / whole.variance)
    residuals = model.residuals
    if not (residuals.is_clustered or residuals.is_sampled):
        source = partial(whole.residuals.cases.derive, partial(_with_lent_leverage, own.fit, at))
        residuals = replace(residuals, source=source)
    return replace(model, covariance=replace(model.covariance, residuals=residuals, lent=lent))


def _with_lent_leverage(fit: WithinFit, at: Ints, whole: Fitted) -> Fitted:
    """The residuals of `fit`, whose columns are `at` the whole fit's. They need no design."""
    block, lost = whole.block, whole.fit.slopes.copy()
    lost[at] -= fit.slopes
    change = linear_predictor(block, fit.levels, lost, whole.fit.coefficients - fit.coefficients)
    residuals = whole.residuals + change * block.root_weights
    block = replace(block, matrix=block.matrix[:, :0])
    return Fitted(block, fit, residuals, given_leverage=whole.leverage)


def _in_fitted_terms(columns: Columns, chosen: Ints) -> tuple[Floats, Floats]:
    """These columns, centred, are the fitted ones @ the first matrix, plus the rows of the second
    at each case's levels. The fit has thrown the aliased ones away, and this brings them back."""
    redundancy = columns.redundancy
    keep = redundancy.aliasing.keep
    relation = np.zeros((keep.sum(), len(keep)))
    relation[:, keep], relation[:, ~keep] = np.eye(keep.sum()), redundancy.aliasing.relation
    shifts = np.zeros((len(redundancy.shifts), len(keep)))
    shifts[:, ~keep] = redundancy.shifts
    return relation[:, chosen], shifts[:, chosen]


def _as_measured(measured: Measurement, relation: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """The same from calibrated columns, since each model must be calibrated on its own terms."""
    forward = np.eye(len(relation))
    forward[:, measured.columns] -= measured.pull
    relation = np.linalg.solve(forward, relation)
    return relation, shifts - measured.level_pull @ relation[measured.columns]


def _with_columns(
    levels: Levels, relation: Floats, shifts: Floats, factors: list[int], block: Block
) -> Block:
    if ((relation == 0) | (relation == 1)).all() and (relation.sum(axis=0) == 1).all():
        matrix = block.matrix.T[np.nonzero(relation.T)[1]].T
    else:
        matrix = (relation.T @ block.matrix.T).T
    if shifts.any():
        matrix += levels.at_cases(block, shifts)
    return replace(block, matrix=matrix, further=tuple(block.factors[j] for j in factors))


def _from_sums(fit: WithinFit, relation: Floats, shifts: Floats) -> WithinFit:
    within = fit.within
    means = np.column_stack([fit.level_means @ relation + shifts, within.means[:, -1]])
    rows = np.column_stack([within.factor[:, :-1] @ relation, within.factor[:, -1]])
    factor = stacked_factor([rows], rows.shape[1])
    return WithinFit(fit.equations, WithinSums(within.totals, means, factor))


def _with_factors(model: Model, cases: Cases[Block], factors: list[int]) -> Problem:
    """The problem as it starts with only these further factors, which takes new passes."""
    old = model.problem
    units, limit = old.levels.units, boundary_limit(model.family, old.settings)
    sizes = [old.levels.sizes[j] for j in factors]
    arrangement = arrange(cases, units, sizes, limit, range(len(sizes)))
    first = first_fit(cases, arrangement)
    return replace(
        old,
        cases=first.cases,
        outcomes=first.outcomes,
        levels=arrangement.levels,
        boundary=arrangement.boundary,
        fit=first.fit,
    )


@dataclass(frozen=True)
class _Deferred:
    """Cases that are made at their first use, since a classical linear fit never asks for them."""

    make: Callable[[], Cases[Block]]

    @cached_property
    def _cases(self) -> Cases[Block]:
        return self.make()

    @property
    def is_resident(self) -> bool:
        return self._cases.is_resident

    def summarise(self, name: str, work: Any) -> Any:
        return self._cases.summarise(name, work)

    def derive(self, work: Any) -> Any:
        return self._cases.derive(work)

    def regroup(self, join: Any) -> Any:
        return self._cases.regroup(join)

    def per_case(self, name: str, work: Any) -> Any:
        return self._cases.per_case(name, work)
