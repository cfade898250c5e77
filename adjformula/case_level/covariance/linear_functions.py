"""From the variance of the fit's scores to that of any linear functions of its coefficients."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.least_squares import normal_equations as solving
from adjformula.case_level.least_squares import probes
from adjformula.case_level.least_squares.complement import dense
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.normal_equations import NormalEquations
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.errors import DataError
from adjformula.inference.contrasts import Effects
from adjformula.inference.error_model import ErrorModel
from adjformula.numerics.arrays import Floats, cross_product, memory_limit, row_blocks, row_dots
from adjformula.numerics.parallel import parallel_map

# Beyond this size, a singular covariance is factored with pivots, which is many times as fast.
_MOST_AXES = 200


class Meat(NamedTuple):
    """The covariance of the scores: the levels' (sparse), the whitened slopes', and between.

    Where the levels are large, it also keeps the `pieces` that the levels' scores are sums of.
    """

    levels: Any
    cross: Floats
    slopes: Floats
    pieces: probes.Pieces | None = None

    @classmethod
    def of(
        cls,
        fit: WithinFit,
        block: Block,
        errors: Floats,
        by_cluster: bool,
        has_slopes: bool = True,
    ) -> "Meat":
        """As if each row's weighted error were this times a sign: its own, or its cluster's.

        The slopes' part is most of the work, and can be left for `with_slopes` to fill.
        """
        slopes = fit.whitened(block) if has_slopes else np.zeros((len(block), 0))
        if by_cluster and block.clusters is not None:
            add = block.to_clusters(errors)
            levels, slopes = add @ fit.levels.indicators(block, block.root_weights), add @ slopes
        else:
            levels = fit.levels.indicators(block, errors * block.root_weights)
            slopes *= errors[:, None]
        if fit.levels.is_crossed:
            among = (levels.T @ levels).tocsr()
        else:
            among = cls.of_units(
                np.bincount(levels.indices, levels.data**2, fit.levels.count)
            ).levels
        pieces = None
        if fit.levels.is_large:
            keys = block.row_numbers
            if by_cluster and block.clusters is not None:
                keys = np.minimum.reduceat(keys, block.cluster_starts[:-1])
            pieces = probes.Pieces(levels.tocsr(), keys)
        return cls(among, levels.T @ slopes, cross_product(slopes), pieces)

    @classmethod
    def of_units(cls, variances: Floats) -> "Meat":
        """From the variances of the units' sums, without slopes or further factors."""
        places = np.arange(len(variances) + 1)  # `diags_array` takes ten times as long
        among = scipy.sparse.csr_array((variances * 1.0, places[:-1], places), 2 * variances.shape)
        return cls(among, np.zeros((len(variances), 0)), np.zeros((0, 0)))

    def with_slopes(self, slopes: Floats) -> "Meat":
        """There are no cross terms, since they would fit neither part."""
        return self._replace(cross=np.zeros((len(self.cross), len(slopes))), slopes=slopes)


def slope_meat(fit: WithinFit, block: Block, errors: Floats) -> Floats:
    """Returns the `slopes` of the meat by cluster, for half the work and little memory."""
    result = np.zeros((len(fit.slopes),) * 2)
    for rows in block.pieces(len(result)):
        piece = block.take(rows)
        scores = fit.along(piece, fit.whitener)
        if piece.clusters is None:
            scores *= errors[rows, None]
        else:
            scores = piece.to_clusters(errors[rows]) @ scores
        result += cross_product(scores)
    return result


@dataclass(frozen=True)
class Functions:
    """(own + mixing @ common) @ the levels' coefficients + gradient @ the slopes.

    `own` is sparse, with at most one level in a row. `common` is sparse, and has few rows.
    """

    own: Any
    mixing: Any
    common: Any
    gradient: Floats | None = None

    @classmethod
    def effects(cls, levels: Levels) -> "Functions":
        units = np.arange(levels.units)
        members = scipy.sparse.csr_array((np.ones(len(units)), (units, levels.sets)))
        own = scipy.sparse.eye_array(len(units), levels.count, format="csr")
        return cls(own, members, levels.shares)

    @classmethod
    def slopes(cls, fit: WithinFit) -> "Functions":
        count, empty = len(fit.slopes), scipy.sparse.csr_array
        levels = fit.levels.count
        return cls(empty((count, levels)), empty((count, 0)), empty((0, levels)), np.eye(count))

    def __len__(self) -> int:
        return int(self.own.shape[0])

    def take(self, rows: Any) -> "Functions":
        gradient = None if self.gradient is None else self.gradient[rows]
        return replace(self, own=self.own[rows], mixing=self.mixing[rows], gradient=gradient)

    def of_levels(self, coefficients: Floats) -> Floats:
        return self.own @ coefficients + self.mixing @ (self.common @ coefficients)

    def slope_loadings(self, fit: WithinFit) -> Floats:
        """How much each function falls as the errors of the whitened slopes rise."""
        pull = self.of_levels(fit.level_means)
        return (pull if self.gradient is None else pull - self.gradient) @ fit.whitener


def plain_errors(fit: WithinFit, functions: Functions, variance: float, df: float) -> ErrorModel:
    """For independent cases whose variances are `variance` over their weights."""
    if fit.levels.is_large:
        return _probed_plain_errors(fit, functions, variance, df)
    equations, (shared, means) = fit.equations, _loadings(fit, functions)
    if count := means.shape[0]:
        root = _roots(dense((means * equations.totals[equations.span]) @ means.T))[0]
        at = slice(len(equations.levels.solved), len(equations.levels.solved) + count)
        shared[at] = root @ shared[at]
    shared *= np.sqrt(variance)
    own, included = _own(equations, functions, variance * equations.totals)
    return ErrorModel(own, shared, shared[:0], df, included=included)


def adjustment_variances(fit: WithinFit) -> Floats:
    """What the slopes and the further factors add to each effect's variance, if cases have 1."""
    if not fit.levels.is_crossed:
        return row_dots(fit.case_mix, fit.case_mix)
    model = plain_errors(fit, Functions.effects(fit.levels), 1, np.inf)
    return np.maximum(model.variance(Effects()) - model.own, 0)


def meat_errors(
    fit: WithinFit, functions: Functions, meat: Meat, df: Any, principal: bool = False
) -> ErrorModel:
    """`principal` takes the shared errors along their principal axes."""
    if meat.pieces is not None:
        return _probed_meat_errors(fit, functions, meat, meat.pieces, df)
    equations, (loadings, means) = fit.equations, _loadings(fit, functions)
    span, solved = equations.span, len(equations.levels.solved)
    identity = scipy.sparse.eye_array(fit.levels.count, format="csr")
    to_scores = scipy.sparse.hstack(
        [equations.reduced(identity), (means @ identity[span]).T], "csr"
    )
    if np.prod(to_scores.shape, dtype=float) <= solving.DENSE_SIZE:
        to_scores = to_scores.toarray()

    def whiten(rows: Any) -> Floats:
        rows = dense(rows)
        return np.hstack([equations.whiten(rows[:, :solved]), rows[:, solved:]])

    half = meat.levels @ to_scores
    between = whiten((to_scores.T @ meat.cross).T)
    among = whiten(whiten(to_scores.T @ half).T)
    root, inverse = _roots(np.block([[among, between.T], [between, meat.slopes]]), principal)
    direct = functions.own[:, span] * (1 / equations.divisors)
    cross = np.hstack([whiten(direct @ half[span]), direct @ meat.cross[span]])
    overlap = inverse @ cross.T if cross.any() else np.zeros((0, len(functions)))
    shared = root @ loadings - (overlap if len(overlap) else 0)
    own, included = _own(equations, functions, meat.levels.diagonal())
    return ErrorModel(own, shared, overlap, df, included=included)


def _probed_plain_errors(
    fit: WithinFit, functions: Functions, variance: float, df: float
) -> ErrorModel:
    """The error of a unit's own mean is independent of the rest, so only that is probed."""
    equations, units = fit.equations, fit.levels.units
    own = _own(equations, functions, variance * equations.totals)[0]
    is_unit = np.arange(fit.levels.count) < units
    direct = (
        functions.own * (is_unit / np.where(equations.totals > 0, equations.totals, 1))
    ).tocsr()
    shared = _probed(equations, functions, equations.cell_rows, equations.root, direct)
    shared = np.vstack([shared, functions.slope_loadings(fit).T])
    shared *= np.sqrt(variance)
    included = own * (functions.own @ (1.0 * is_unit) == 0)
    return ErrorModel(own, shared, shared[:0], df, included=included if included.any() else None)


def _probed_meat_errors(
    fit: WithinFit, functions: Functions, meat: Meat, pieces: probes.Pieces, df: Any
) -> ErrorModel:
    """What comes through the slopes, and its covariance with the rest, is exact."""
    equations, rows = fit.equations, pieces.in_order()
    if not pieces.solutions:
        pieces.solutions.append(equations.probed(rows))
    root, inverse = _roots(meat.slopes)
    overlap = inverse @ functions.of_levels(equations.solve(meat.cross)).T
    slopes = root @ functions.slope_loadings(fit).T - overlap
    shared = np.vstack([_probed(equations, functions, rows, pieces.solutions[0]), slopes])
    own = _own(equations, functions, meat.levels.diagonal())[0]
    return ErrorModel(own, shared, overlap if overlap.any() else overlap[:0], df, included=own)


def _probed(
    equations: NormalEquations, functions: Functions, rows: Any, solved: Floats, less: Any = None
) -> Floats:
    """Probes by functions: their errors, `less` some multiples of the levels' sums."""
    _check_size(len(functions), probes.PROBES)
    result = np.empty((probes.PROBES, len(functions)))

    def fill(batch: slice) -> None:
        sums, coefficients = equations.probe(rows, solved, batch)
        result[batch] = (functions.of_levels(coefficients) - (0 if less is None else less @ sums)).T

    parallel_map(fill, probes.batches(rows))
    return result


def _check_size(estimates: int, width: int) -> None:
    if 16 * estimates * width > memory_limit():
        raise DataError(
            f"The errors of {estimates:,} estimates, each tied to {width:,} others through the "
            "further factors, are too large for this machine's memory. Merge units or levels."
        )


def _loadings(fit: WithinFit, functions: Functions) -> tuple[Floats, Any]:
    """A function's error is its eliminated level's mean error, less its loadings times the errors
    of the solved levels, of some means over the eliminated levels (returned too), and of the
    slopes. Functions run along the columns."""
    equations, common = fit.equations, functions.common
    slopes, solved = functions.slope_loadings(fit), len(equations.levels.solved)
    means = scipy.sparse.csr_array(common[:, equations.span] * (1 / equations.divisors))
    if not solved and not means.nnz:
        return np.ascontiguousarray(slopes.T), means[:0]
    means = means if means.nnz else means[:0]
    _check_size(len(functions), solved + means.shape[0])
    result = np.empty((solved + means.shape[0] + slopes.shape[1], len(functions)))
    result[solved + means.shape[0] :] = slopes.T
    if means.shape[0]:
        result[solved : solved + means.shape[0]] = -dense(functions.mixing).T
    if solved:
        equations.whiten_into(result[:solved].T, equations.reduced(-functions.own))
        through = equations.whiten(equations.reduced(common))
        for rows in row_blocks(solved, len(functions) // 8):
            result[rows] -= (functions.mixing @ through[:, rows]).T
    return result, means


def _own(equations: NormalEquations, functions: Functions, variances: Floats) -> tuple[Floats, Any]:
    """The variance of each function's own level's mean, and the part that the loadings hold."""
    variances = variances / np.where(equations.totals > 0, equations.totals, 1) ** 2
    own = functions.own.power(2) @ variances
    variances[equations.span] = 0
    included = functions.own.power(2) @ variances
    return own, included if included.any() else None


def _roots(covariance: Floats, principal: bool = False) -> tuple[Floats, Floats]:
    """R with R'R the covariance, and the inverse of R'. Either may have to be generalised."""
    if not covariance.size:
        return covariance, covariance
    if not principal:
        factor, failed = scipy.linalg.lapack.dpotrf(covariance)
        if not failed and (factor.diagonal() ** 2 > 1e-8 * covariance.diagonal()).all():
            return factor, scipy.linalg.lapack.dtrtri(factor)[0].T
        if len(covariance) > _MOST_AXES:
            return _pivoted_roots(covariance)
    values, vectors = np.linalg.eigh(covariance)
    live = values > 1e-14 * values.max(initial=0)
    lengths, axes = np.sqrt(values[live])[:, None], vectors[:, live].T
    if principal:
        return lengths * axes, axes / lengths
    # Symmetric roots do not depend on how rounding turns the axes.
    return axes.T @ (lengths * axes), axes.T @ (axes / lengths)


def _pivoted_roots(covariance: Floats) -> tuple[Floats, Floats]:
    sizes = np.sqrt(np.maximum(covariance.diagonal(), 1e-14 * covariance.diagonal().max()))
    if not sizes.any():
        return covariance[:0], covariance[:0]
    scaled = covariance / np.outer(sizes, sizes)
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(scaled.T, tol=1e-12, overwrite_a=True)
    factor, (root, inverse) = np.triu(factor[:rank]), np.zeros((2, rank, len(sizes)))
    root[:, order - 1] = factor
    inverse[:, order[:rank] - 1] = scipy.linalg.lapack.dtrtri(factor[:, :rank])[0].T
    return root * sizes, inverse / sizes
