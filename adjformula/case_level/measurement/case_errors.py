"""The errors of single cases' covariates, and their sums over the cases."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.formula.encoding.spec import Spec
from adjformula.numerics.arrays import Bools, Floats, Ints, row_dots
from adjformula.numerics.triangular import invert_upper, stacked_factor


@dataclass(frozen=True)
class CaseErrors:
    """The error variance of each case in each noisy covariate, and what it adds to the scatter.

    It is `scales`, times the case's `own` figure where that covariate has one. A covariate that
    `is_shared` was measured once for a whole cluster, whose cases then have one error. `dummies`
    turns the covariates' deviations into an orthonormal basis of the small categories' columns.
    """

    fit: WithinFit
    boundary: Floats
    own: Mapping[str, Floats]
    scales: Floats
    is_shared: Bools
    dummies: Floats

    def fitted(self, block: Block) -> Block:
        """Returns the block as the least squares fit weighs it, which skips levels at the edge."""
        levels = self.fit.levels
        if not (levels.is_crossed and self.boundary.any()):
            return block
        informs = levels.informs(self.boundary, block)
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


class ErrorSums(NamedTuple):
    """By noisy covariate. Pairs hold the figure for separate errors, and that for shared ones."""

    squares: Floats
    variances: Floats
    changes: Floats
    scatter: Floats
    of_units: Floats
    deviations: Floats


def error_sums(errors: CaseErrors, columns: Ints, block: Block) -> ErrorSums:
    """Returns all that the calibration needs from a block, whose noisy `columns` these are."""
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
    return ErrorSums(
        weights @ values**2,
        weights @ variances,
        changes,
        np.array([errors.scatter(fitted, is_shared).sum(axis=0) for is_shared in (False, True)]),
        np.array([[block.unit_sums(share * s, units) for s in variances.T] for share in shares]),
        deviations,
    )


def dummy_basis(problem: Problem, spec: Spec) -> Floats:
    """Returns `CaseErrors.dummies`, by which a category counts as a factor wherever it stands."""
    others = [t for t in spec.terms if not (t.is_categorical and len(t.names) > 1)]
    chosen = ~problem.names.isin([name for term in others for name in term.names])
    result = np.zeros((len(chosen), chosen.sum()))
    factor = problem.fit.within.factor[:-1, :-1][:, chosen]
    result[chosen] = invert_upper(stacked_factor([factor], factor.shape[1]))
    return result
