"""A solver for equations that are too many for one dense Cholesky factor.

Levels with few neighbours are eliminated in rounds (a multiple minimum degree ordering) for as
long as little fills in. That disposes of chains and of tight groups with weak links, on which
iteration is slow. The core that is left is either small enough to factor, or so well mixed that
conjugate gradients converge fast. SuperLU cannot stop halfway like this, and runs out of memory
on a well-mixed core.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from adjformula.case_level.least_squares.complement import Complement
from adjformula.errors import DataError
from adjformula.numerics.arrays import Bools, Floats, Ints

# The most levels that get a dense factor, and so few that no further round is worth its cost.
MOST_DENSE = 6000
SMALL_CORE = 1000
MOST_ENTRIES = 2**24
EXACT = 1e-13
_MOST_ROUNDS, _MOST_GROWTH, _MOST_STEPS = 400, 2, 50_000
# Of a level's weight: far above rounding error, and far below one case that links a million.
_LEAST_PIVOT = 1e-10


class _Round(NamedTuple):
    """The levels that are `gone` share no equation. `multipliers` has a row for each of them and
    a column for each of their `neighbours`."""

    gone: Ints
    pivots: Floats
    neighbours: Ints
    multipliers: Any


class _Reduction(NamedTuple):
    """`core` is a dense or sparse matrix over `levels`, or a `Complement` that was never formed."""

    rounds: tuple[_Round, ...]
    levels: Ints
    core: Any


def _reduce(complement: Complement, floors: Floats) -> _Reduction:
    """A level whose pivot is no more than its floor gets an infinite one."""
    state = _Reduction((), np.arange(len(complement)), complement)
    if len(complement) > SMALL_CORE and complement.estimated_entries() <= MOST_ENTRIES:
        state = leanest = state._replace(core=complement.sparse())
        most, random = _MOST_GROWTH * state.core.nnz, np.random.default_rng(0)
        for _ in range(_MOST_ROUNDS):
            if len(state.levels) <= SMALL_CORE or state.core.nnz > most:
                break
            state = _next_round(state, _least_linked(state.core, random), floors)
            leanest = state if state.core.nnz <= leanest.core.nnz else leanest
        state = state if len(state.levels) <= MOST_DENSE else leanest
    return state._replace(core=state.core.toarray()) if len(state.levels) <= MOST_DENSE else state


def _least_linked(matrix: Any, random: np.random.Generator) -> Bools:
    """Levels with fewer neighbours than any of their neighbours has."""
    degrees = np.diff(matrix.indptr)
    order = degrees + random.random(len(degrees))
    least = np.minimum.reduceat(np.append(order[matrix.indices], np.inf), matrix.indptr[:-1])
    chosen = np.flatnonzero((order <= least) | (degrees == 0))
    chosen = chosen[np.argsort(order[chosen])]
    fill = np.cumsum(degrees[chosen] ** 2.0)
    chosen = chosen[: 1 + np.searchsorted(fill, 2 * matrix.nnz)]
    return np.isin(np.arange(len(degrees)), chosen)


def _next_round(state: _Reduction, chosen: Bools, floors: Floats) -> _Reduction:
    gone, rest = state.levels[chosen], state.levels[~chosen]
    pivots = state.core.diagonal()[chosen]
    pivots[pivots <= floors[gone]] = np.inf
    links = state.core[chosen][:, ~chosen]
    multipliers = scipy.sparse.diags_array(1 / pivots) @ links
    # As a square, so that rounding cannot make the pattern lopsided.
    half = scipy.sparse.diags_array(pivots**-0.5) @ links
    core = state.core[~chosen][:, ~chosen] - half.T.tocsr() @ half
    touched = np.unique(links.indices)
    step = _Round(gone, pivots, rest[touched], multipliers[:, touched])
    return _Reduction((*state.rounds, step), rest, core)


@dataclass(frozen=True)
class Solver:
    """For a complement of full rank. `cholesky` is upper, of the core, if that is small enough."""

    rounds: tuple[_Round, ...]
    levels: Ints
    core: Any
    cholesky: Floats | None
    preconditioner: Callable[[Floats], Floats] | None = None

    @classmethod
    def dense(cls, complement: Complement) -> "Solver":
        return cls._of(_Reduction((), np.arange(len(complement)), complement.toarray()), complement)

    @classmethod
    def sparse(cls, complement: Complement) -> "Solver":
        return cls._of(_reduce(complement, np.zeros(len(complement))), complement)

    @classmethod
    def _of(cls, reduction: _Reduction, complement: Complement) -> "Solver":
        rounds, levels, core = reduction
        if any(np.isinf(step.pivots).any() for step in rounds) or (core.diagonal() <= 0).any():
            raise np.linalg.LinAlgError("The levels' equations are singular.")
        if not isinstance(core, np.ndarray):
            return cls(
                rounds, levels, core, None, _preconditioner(complement, levels, core.diagonal())
            )
        factor = scipy.linalg.cholesky(core.T, overwrite_a=True, check_finite=False)
        return cls(rounds, levels, None, factor)

    def solve(self, sums: Floats, tolerance: float = EXACT) -> Floats:
        result = np.array(sums, order="C")
        for step in self.rounds:
            result[step.neighbours] -= step.multipliers.T @ result[step.gone]
        result[self.levels] = self._solve_core(result[self.levels], tolerance)
        for step in reversed(self.rounds):
            pulls = step.multipliers @ result[step.neighbours]
            result[step.gone] = result[step.gone] / step.pivots[:, None] - pulls
        return result

    def _solve_core(self, sums: Floats, tolerance: float) -> Floats:
        if self.preconditioner is not None:
            return _conjugate_gradients(self.core, self.preconditioner, sums, tolerance)
        return scipy.linalg.cho_solve((self.cholesky, False), sums, check_finite=False)


def _preconditioner(
    complement: Complement, levels: Ints, diagonal: Floats
) -> Callable[[Floats], Floats]:
    """Factors that are nearly nested, as teachers in schools, slow iteration down. So where it
    needs no iteration itself, their own equations are solved, as if nothing were eliminated."""
    direct = complement.direct[levels][:, levels]
    if direct.nnz > len(levels) and complement.means.nnz:
        ridged = direct + scipy.sparse.diags_array(1e-6 * direct.diagonal() + 1e-300)
        solver = Solver.sparse(Complement(ridged.tocsr(), direct[:0], np.zeros(0)))
        if solver.cholesky is not None:
            return solver.solve
    return partial(np.multiply, 1 / diagonal[:, None])


def _conjugate_gradients(
    matrix: Any, precondition: Callable[[Floats], Floats], sums: Floats, tolerance: float
) -> Floats:
    """All columns at once, which scipy's cannot do."""
    dots: Callable[[Floats, Floats], Floats] = partial(np.einsum, "ij,ij->j")
    scale = np.abs(sums).max(axis=0, initial=1e-300)
    result, residual = np.zeros(sums.shape), sums / scale
    direction = precondition(residual)
    size = dots(residual, direction)
    enough = tolerance**2 * size
    for _ in range(_MOST_STEPS):
        if not (active := size > enough).any():
            return result * scale
        image = matrix @ direction
        step = np.divide(size, dots(direction, image), np.zeros(len(size)), where=active)
        residual -= np.multiply(image, step, out=image)
        result += np.multiply(direction, step, out=image)
        image = precondition(residual)
        before, size = size, dots(residual, image)
        direction *= np.divide(size, before, np.zeros(len(size)), where=active)
        direction += image
    raise DataError(
        f"The equations of {len(sums):,} levels were not solved in {_MOST_STEPS:,} steps: the "
        "factors are linked too weakly, or the weights differ too much. Merge levels."
    )


def independent_levels(complement: Complement) -> Bools:
    """As many levels as can be, none of whose equations follows from the others'."""
    weights = np.maximum(complement.direct.diagonal(), 1)
    rounds, levels, core = _reduce(complement, _LEAST_PIVOT * weights)
    keep = np.ones(len(complement), bool)
    for step in rounds:
        keep[step.gone] = np.isfinite(step.pivots)
    if len(levels) and isinstance(core, np.ndarray):
        keep[levels[_by_pivoting(core, weights[levels])]] = False
    elif len(levels):
        precondition = _preconditioner(complement, levels, weights[levels])
        keep[levels[_by_projecting(core, len(levels), precondition)]] = False
    return keep


def _by_pivoting(core: Floats, weights: Floats) -> Ints:
    core /= np.sqrt(weights)
    core /= np.sqrt(weights)[:, None]
    if core.diagonal().max() <= _LEAST_PIVOT:  # LAPACK always takes the first pivot
        return np.arange(len(core))
    _, order, rank, _ = scipy.linalg.lapack.dpstrf(core.T, tol=_LEAST_PIVOT, overwrite_a=True)
    return order[rank:] - 1


def _by_projecting(core: Any, size: int, precondition: Callable[[Floats], Floats]) -> Ints:
    """What the equations cannot recover of some random vectors spans their null space."""
    random, null = np.random.default_rng(0), np.zeros((size, 0))
    while True:
        vectors = random.standard_normal((size, null.shape[1] + 4))
        vectors -= _conjugate_gradients(core, precondition, core @ vectors, 10 * EXACT)
        null = np.hstack([null, vectors])
        factor, order = scipy.linalg.qr(null.T, mode="r", pivoting=True)
        if (rank := int((np.abs(factor.diagonal()) > 1e-6).sum())) < null.shape[1] - 1:
            return order[:rank]
