"""Regression calibration about each unit's mean (after Carroll et al., 2006).

Let D be what the units and further factors leave of the covariates, and S = D'WD. Errors of
variance s^2 add O = diag(sum of w (1 - h) s^2) to S, where h is a case's leverage on the factors:
1 / J in a unit of J cases. Each noisy column is replaced by itself less D S^-1 O, which keeps
every unit's mean. Least squares then gives (S - O)^-1 D'Wy, the method of moments (Fuller, 1987).
Every family, and all that follows a fit, works on the calibrated cases.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.rows import CaseTable
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.case_level.measurement.case_errors import CaseErrors, dummy_basis, error_sums
from adjformula.case_level.measurement.noisy import Noisy, noisy_covariates, own_variances
from adjformula.errors import DataError
from adjformula.formula.encoding.spec import Spec
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.triangular import stacked_factor
from adjformula.storage.snapshots import Scratch


@dataclass(frozen=True)
class Calibration:
    """The noisy `columns` less D `pull`, where `pull` is S^-1 O. It holds no cases.

    `level_pull` is the levels' mean covariates times `pull`.
    """

    levels: Levels
    columns: Ints
    pull: Floats
    level_pull: Floats

    def apply(self, block: Block) -> Block:
        """Calibrates centred covariates in place, since a copy would double the memory."""
        means = self.levels.at_cases(block, self.level_pull)
        block.matrix[:, self.columns] -= block.matrix @ self.pull - means
        return block

    def before(self, predictor: Callable[[Block], Floats], block: Block) -> Floats:
        """Returns the prediction for cases as they were measured."""
        return predictor(self.apply(replace(block, matrix=block.matrix.copy())))


@dataclass(frozen=True)
class Measurement:
    """The correction of a fit for its noisy covariates. Arrays run over those, unless noted.

    variances:   of the errors, on average. `totals` are those of the covariates over all cases.
    of_means:    units by covariates: the variance of the error in each unit's mean.
    inverse:     (S - O)^-1, over all the columns. `scatter` is the diagonal of O.
    own_variances: those of single cases, which the pickle of a fit on Dask leaves out.
    """

    noisy: tuple[Noisy, ...]
    calibration: Calibration
    common_errors: CaseErrors
    own_variances: Scratch
    variances: Floats
    totals: Floats
    scatter: Floats
    of_means: Floats
    inverse: Floats

    @property
    def columns(self) -> Ints:
        return self.calibration.columns

    @property
    def reliabilities(self) -> Floats:
        return 1 - self.variances / self.totals

    @property
    def errors(self) -> CaseErrors:
        return replace(self.common_errors, own=dict(self.own_variances))

    @property
    def measured_fit(self) -> WithinFit:
        """Least squares on the covariates as they were measured."""
        return self.common_errors.fit

    @property
    def pull(self) -> Floats:
        return self.calibration.pull

    @property
    def level_pull(self) -> Floats:
        return self.calibration.level_pull

    def for_new_cases(self, predictor: Callable[[Block], Floats]) -> Callable[[Block], Floats]:
        """Returns the predictor for cases as they were measured, in the units of the fit."""
        return partial(self.calibration.before, predictor)

    def describe(self) -> str:
        """Returns what was corrected, for the facts of a summary."""
        parts = zip(
            self.noisy, self.reliabilities, self.variances, self.errors.is_shared, strict=True
        )
        return "corrected for the error in " + " and in ".join(
            f"{item.term} (reliability {reliability:.3g}, standard error {variance**0.5:.3g}"
            f"{' on average' * item.has_own_errors}{', one for each cluster' * bool(is_shared)})"
            for item, reliability, variance, is_shared in parts
        )


def calibrated(
    problem: Problem,
    options: Mapping[str, Mapping[str, Any] | None],
    spec: Spec,
    table: CaseTable,
    is_linear: bool,
) -> tuple[Problem, Measurement | None]:
    """Returns the problem with its noisy covariates calibrated, and how; None if it has none.

    `options` holds the values of "reliability" and "error_sd".
    """
    if not (noisy := noisy_covariates(options, spec, problem)):
        return problem, None
    measurement = _measure(problem, noisy, spec, table, is_linear)
    within = problem.fit.within
    factor = within.factor.copy()
    factor[:, measurement.columns] -= within.factor[:, :-1] @ measurement.pull
    within = replace(within, factor=stacked_factor([factor], len(factor)))
    cases = problem.cases.derive(measurement.calibration.apply)
    return replace(problem, cases=cases, fit=replace(problem.fit, within=within)), measurement


def _measure(
    problem: Problem, noisy: list[Noisy], spec: Spec, table: CaseTable, is_linear: bool
) -> Measurement:
    fit, census, ones = problem.fit, problem.census, np.ones(len(noisy))
    columns = np.array([item.column for item in noisy])
    own = {
        str(k): own_variances(n, table, problem) for k, n in enumerate(noisy) if n.has_own_errors
    }
    errors = CaseErrors(fit, problem.boundary, own, ones, ones < 0, dummy_basis(problem, spec))
    sums = problem.cases.summarise("errors of measurement", partial(error_sums, errors, columns))

    weight, cases = census.totals.sum(), census.cases.sum()
    totals, is_shared = sums.squares / weight * cases / (cases - 1), sums.changes == 0
    scales = np.array([_scale(item, total) for item, total in zip(noisy, totals, strict=True)])
    variances = scales * sums.variances / weight
    scatter = scales * np.where(is_shared, *sums.scatter[::-1])
    of_means = scales * np.where(is_shared, *sums.of_units.mT[::-1]) / census.totals[:, None] ** 2

    inverse = fit.whitener @ fit.whitener.T
    limiting = inverse
    if is_linear:  # the outcome's own error cannot have a variance below 0 either
        limiting = inverse + np.outer(fit.slopes, fit.slopes) / max(fit.rss, 1e-200)
    _check_possible(noisy, _error_shares(limiting, columns, scatter), variances, totals)
    reach = inverse[:, columns] * np.sqrt(scatter)
    left = np.eye(len(noisy)) - _error_shares(inverse, columns, scatter)
    pull, means = inverse[:, columns] * scatter, fit.level_means.copy()
    if sums.deviations.size:  # a unit at the edge is not in the least squares fit
        at_edge = np.flatnonzero(problem.boundary[: census.units])
        means[at_edge] += (sums.deviations / census.totals[:, None])[at_edge]
    return Measurement(
        tuple(noisy),
        Calibration(fit.levels, columns, pull, means @ pull),
        replace(errors, own={}, scales=scales, is_shared=is_shared),
        Scratch(own),
        variances,
        totals,
        scatter,
        of_means,
        inverse + reach @ np.linalg.solve(left, reach.T),
    )


def _scale(noisy: Noisy, total: float) -> float:
    if noisy.option == "reliability":
        return float((1 - noisy.value) * total)
    return 1.0 if noisy.has_own_errors else float(min(noisy.value, 1e70)) ** 2


def _error_shares(inverse: Floats, columns: Ints, scatter: Floats) -> Floats:
    """O^1/2 S^-1 O^1/2: the share of error in what the other columns leave of the noisy ones."""
    return inverse[np.ix_(columns, columns)] * np.outer(*[np.sqrt(scatter)] * 2)


def _check_possible(noisy: list[Noisy], shares: Floats, variances: Floats, totals: Floats) -> None:
    """Names the covariate whose error is most out of bounds, and the most that it could be."""

    def is_possible(part: Floats) -> bool:
        return bool(np.linalg.eigvalsh(part).max(initial=0) < 1 - 1e-6)

    if is_possible(shares):
        return
    k = int(shares.diagonal().argmax())
    rest, item, given = np.arange(len(noisy)) != k, noisy[k], ""
    excess, others = shares[k, k], shares[np.ix_(rest, rest)]
    if rest.any() and is_possible(others):
        excess += shares[k, rest] @ np.linalg.solve(np.eye(len(others)) - others, shares[rest, k])
        given = ", beside the other errors that were given,"
    most = variances[k] / excess * (1 - 1e-5)
    lowest = math.ceil((1 - most / totals[k]) * 1000) / 1000
    size = f"{variances[k] ** 0.5:.3g}{' on average' * item.has_own_errors}"
    stated = f"A standard error of {size} for {item.term} is too large"
    if item.option == "reliability":
        stated = f"A reliability of {item.value:g} for {item.term} is too low"
    raise DataError(
        f"{stated} for these data: the lowest possible reliability{given} is {lowest:g}, which "
        f"is a standard error of {((1 - lowest) * totals[k]) ** 0.5:.3g}. Below that, the error "
        "would be more than all of the covariate's variation that the units and the rest of the "
        "model leave unexplained. The figure may come from a population unlike these cases."
    )
