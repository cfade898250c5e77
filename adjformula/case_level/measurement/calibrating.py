"""Regression calibration about each unit's mean (after Carroll et al., 2006, chapter 4).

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
from typing import Any, NamedTuple

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.rows import CaseTable
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.case_level.measurement.noisy import Noisy, noisy_covariates, own_variances
from adjformula.errors import DataError
from adjformula.formula.encoding.spec import Spec
from adjformula.numerics.arrays import Bools, Floats, Ints, row_dots
from adjformula.numerics.triangular import invert_upper, stacked_factor
from adjformula.storage.snapshots import Scratch


@dataclass(frozen=True)
class CaseErrors:
    """The error variance of each case in each noisy covariate, and what it adds to the scatter.

    It is `scales`, times the case's `own` figure where that covariate has one. A covariate that
    `is_shared` was measured once for a whole cluster, whose cases then have one error. `dummies`
    turns the covariates' deviations into an orthonormal basis of the small categories' columns.
    """

    fit: WithinFit
    boundary: Floats
    own: Scratch
    scales: Floats
    is_shared: Bools
    dummies: Floats

    def fitted(self, block: Block) -> Block:
        """Returns the block as the least squares fit weighs it, which skips levels at the edge."""
        levels = self.fit.levels
        if not (levels.is_crossed and self.boundary.any()):
            return block
        informs = levels.at_cases(block, np.abs(self.boundary)) == 0
        return replace(block, weights=block.weighted(1.0 * informs))

    def variances(self, block: Block) -> Floats:
        """Returns cases by noisy covariates."""
        result = np.tile(self.scales, (len(block), 1))
        for place, own in self.own.items():
            result[:, int(place)] *= own[block.row_numbers]
        return result

    def scatter(self, block: Block, is_shared: Any) -> Floats:
        """Returns w (1 - h) s^2 for each cluster, or else each case, of a `fitted` block."""
        variances, root, leverages = self.variances(block), block.root_weights, self.fit.leverages
        basis = np.zeros((len(block), 0))
        if self.dummies.size:
            basis = self.fit.deviations(block) @ self.dummies
        leverage = root**2 * leverages.of_cases(block) + row_dots(basis, basis)
        apart = block.to_clusters(root**2 * (1 - leverage / block.copies)) @ variances
        if block.clusters is None or not np.any(is_shared):
            return apart
        add = block.to_clusters(root)
        totals = np.maximum(add @ root, 1e-300)
        free = totals - leverages.of_sums(add @ self.fit.levels.indicators(block, root))
        free -= row_dots(*[add @ basis] * 2)
        together = add @ (variances * root[:, None]) * (free / totals)[:, None]
        return np.where(is_shared, together, apart)


class _Sums(NamedTuple):
    """By noisy covariate. Pairs hold the figure for separate errors, and that for shared ones."""

    squares: Floats
    variances: Floats
    changes: Floats
    scatter: Floats
    of_units: Floats
    deviations: Floats


def _sums(errors: CaseErrors, columns: Ints, block: Block) -> _Sums:
    fit, units = errors.fit, errors.fit.levels.units
    values, variances = block.matrix[:, columns], errors.variances(block)
    weights, fitted = block.root_weights**2, errors.fitted(block)
    changes, shares = np.ones(len(columns)), [weights**2 / block.copies] * 2
    if block.clusters is not None:
        changes = (np.diff(values, axis=0) != 0)[np.diff(block.clusters) == 0].sum(axis=0)
        local = block.clusters - block.clusters[:1].sum()
        shares[1] = weights * np.bincount(local, weights)[local]
    deviations = np.zeros((0, 0))
    if fitted is not block:
        left = fit.deviations(block) * block.root_weights[:, None]
        deviations = np.column_stack([block.unit_sums(column, units) for column in left.T])
    return _Sums(
        weights @ values**2,
        weights @ variances,
        changes,
        np.array([errors.scatter(fitted, is_shared).sum(axis=0) for is_shared in (False, True)]),
        np.array([[block.unit_sums(share * s, units) for s in variances.T] for share in shares]),
        deviations,
    )


@dataclass(frozen=True)
class Measurement:
    """The correction of a fit for its noisy covariates. Arrays run over those, unless noted.

    variances:   of the errors, on average. `totals` are those of the covariates over all cases.
    of_means:    units by covariates: the variance of the error in each unit's mean.
    inverse:     (S - O)^-1, over all the columns. `scatter` is the diagonal of O.
    pull:        S^-1 O, all columns by covariates. `level_pull` is the levels' means times it.
    """

    noisy: tuple[Noisy, ...]
    errors: CaseErrors
    variances: Floats
    totals: Floats
    scatter: Floats
    of_means: Floats
    inverse: Floats
    pull: Floats
    level_pull: Floats

    @property
    def columns(self) -> Ints:
        return np.array([item.column for item in self.noisy])

    @property
    def reliabilities(self) -> Floats:
        return 1 - self.variances / self.totals

    def calibrate(self, block: Block) -> Block:
        """Calibrates centred covariates in place, since a copy would double the memory."""
        means = self.errors.fit.levels.at_cases(block, self.level_pull)
        block.matrix[:, self.columns] -= block.matrix @ self.pull - means
        return block

    def as_measured(self, problem: Problem) -> Problem:
        """Returns the calibrated problem as it was before, for a model with other terms."""
        return replace(problem, cases=problem.cases.derive(self._restored), fit=self.errors.fit)

    def _restored(self, block: Block) -> Block:
        means, matrix = self.errors.fit.levels.at_cases(block, self.level_pull), block.matrix.copy()
        kept = np.eye(len(self.noisy)) - self.pull[self.columns]
        matrix[:, self.columns] += (block.matrix @ self.pull - means) @ np.linalg.inv(kept)
        return replace(block, matrix=matrix)

    def options_for(self, problem: Problem) -> dict[str, dict[str, Any]]:
        """Returns the options that were given, for the covariates that this problem still has."""
        kept = [item for item in self.noisy if item.name in problem.names]
        return {i.option: {n.term: n.value for n in kept if n.option == i.option} for i in kept}

    def for_new_cases(self, predictor: Callable[[Block], Floats]) -> Callable[[Block], Floats]:
        """Returns the predictor for cases as they were measured, in the units of the fit."""
        bare = replace(self, errors=replace(self.errors, own=Scratch()))
        return partial(_predicted, bare, predictor)

    def describe(self) -> str:
        """Returns what was corrected, for the facts of a summary."""
        parts = zip(self.noisy, self.reliabilities, self.variances, self.errors.is_shared, strict=True)
        return "corrected for the error in " + " and in ".join(
            f"{item.term} (reliability {reliability:.3g}, standard error {variance**0.5:.3g}"
            f"{' on average' * item.has_own_errors}{', one for each cluster' * bool(is_shared)})"
            for item, reliability, variance, is_shared in parts
        )


def _predicted(measurement: Measurement, predictor: Callable[[Block], Floats], block: Block) -> Floats:
    return predictor(measurement.calibrate(replace(block, matrix=block.matrix.copy())))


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
    measurement = _measure(problem, noisy, _dummies(problem, spec), table, is_linear)
    within = problem.fit.within
    factor = within.factor.copy()
    factor[:, measurement.columns] -= within.factor[:, :-1] @ measurement.pull
    within = replace(within, factor=stacked_factor([factor], len(factor)))
    cases = problem.cases.derive(measurement.calibrate)
    return replace(problem, cases=cases, fit=replace(problem.fit, within=within)), measurement


def _dummies(problem: Problem, spec: Spec) -> Floats:
    """A category counts as a factor, whether it is solved with the units or has columns."""
    others = [t for t in spec.terms if not (t.is_categorical and len(t.names) > 1)]
    chosen = ~problem.names.isin([name for term in others for name in term.names])
    result = np.zeros((len(chosen), chosen.sum()))
    factor = problem.fit.within.factor[:-1, :-1][:, chosen]
    result[chosen] = invert_upper(np.linalg.qr(factor, mode="r"))
    return result


def _measure(problem: Problem, noisy: list[Noisy], dummies: Floats, table: CaseTable, is_linear: bool) -> Measurement:
    fit, census, ones = problem.fit, problem.census, np.ones(len(noisy))
    columns = np.array([item.column for item in noisy])
    own = {str(k): own_variances(n, table, problem) for k, n in enumerate(noisy) if n.has_own_errors}
    errors = CaseErrors(fit, problem.boundary, Scratch(own), ones, ones < 0, dummies)
    sums = problem.cases.summarise("errors of measurement", partial(_sums, errors, columns))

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
        replace(errors, scales=scales, is_shared=is_shared),
        variances,
        totals,
        scatter,
        of_means,
        inverse + reach @ np.linalg.solve(left, reach.T),
        pull,
        means @ pull,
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
    stated = f"A reliability of {item.value:g} for {item.term} is too low" if item.option == "reliability" else (
        f"A standard error of {variances[k] ** 0.5:.3g}{' on average' * item.has_own_errors} for {item.term} is too large"
    )
    raise DataError(
        f"{stated} for these data: the lowest possible reliability{given} is {lowest:g}, which is a "
        f"standard error of {((1 - lowest) * totals[k]) ** 0.5:.3g}. Below that, the error would be "
        "more than all of the covariate's variation that the units and the rest of the model leave "
        "unexplained. The figure may come from a population that differs from these cases."
    )
