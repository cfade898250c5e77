"""Which levels the cases link, and so which differences can be estimated at all."""

import numpy as np
import scipy

from adjformula.case_level.least_squares.factors import dense, schur_complement
from adjformula.case_level.least_squares.levels import Levels, Tables
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints, memory_limit

# Units are eliminated unless another factor is larger than they are and than this.
_CHEAP_LEVELS = 500
# Far above rounding error, and far below the pivot of one case that links a million.
_LEAST_PIVOT = 1e-10


def link_levels(counts: Tables, weights: Tables, everyone: Tables) -> Levels:
    """`counts` and `weights` are of the cases that inform the fit; `everyone` is of all."""
    sizes = tuple(map(len, counts.totals))
    if len(sizes) == 1:
        return Levels.of_units(sizes[0])
    eliminated = int(np.argmax([max(sizes[0], _CHEAP_LEVELS), *sizes[1:]]))
    others = sum(sizes) - sizes[eliminated]
    if 32 * others**2 > memory_limit():
        raise DataError(
            f"Besides the largest factor, the others have {others:,} levels, and at most "
            f"{int((memory_limit() / 32) ** 0.5):,} fit in this machine's memory. Merge levels."
        )
    solved, marks = (_by_graph if len(sizes) == 2 else _by_pivoting)(counts, eliminated)
    sets = _sets(_alike(marks[: sizes[0]]), counts, everyone)
    members = scipy.sparse.csr_array((np.ones(len(sets)), (sets, np.arange(len(sets)))))
    members = scipy.sparse.diags_array(1 / (members @ weights.totals[0])) @ members
    shares = [members @ weights.pairs[0, factor] for factor in range(1, len(sizes))]
    matrix = scipy.sparse.hstack([scipy.sparse.csr_array(members.shape), *shares], format="csr")
    return Levels(sizes, eliminated, solved, marks, sets, matrix)


def _by_graph(counts: Tables, eliminated: int) -> tuple[Ints, Floats]:
    """With two factors, each connected part has one redundant level. The largest is dropped."""
    table, units = counts.pairs[0, 1].copy(), len(counts.totals[0])
    table.eliminate_zeros()
    size = sum(table.shape)
    starts = np.pad(table.indptr, (0, table.shape[1]), "edge")
    graph = scipy.sparse.csr_array((table.data, table.indices + units, starts), (size, size))
    marks = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    signed = marks * np.where(np.arange(size) < units, 1.0, -1.0)
    other = np.argsort(-counts.totals[1 - eliminated], kind="stable") + units * (1 - eliminated)
    return np.sort(np.delete(other, np.unique(marks[other], return_index=True)[1])), signed


def _by_pivoting(counts: Tables, eliminated: int) -> tuple[Ints, Floats]:
    """Levels are marked by a random solution of the equations with a zero right-hand side."""
    means, complement = schur_complement(counts, eliminated)
    is_other = np.concatenate(
        [np.full(len(totals), j != eliminated) for j, totals in enumerate(counts.totals)]
    )
    scale = np.sqrt(np.maximum(np.concatenate(counts.totals)[is_other], 1))
    scaled = dense(complement) / np.outer(scale, scale)
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(scaled, tol=_LEAST_PIVOT)
    rank *= bool(scaled.diagonal().max() > _LEAST_PIVOT)  # LAPACK always takes the first pivot
    kept, dropped = order[:rank] - 1, order[rank:] - 1
    null = np.zeros(len(scale))
    null[dropped] = np.random.default_rng(0).uniform(1, 2, len(dropped)) * scale[dropped]
    null[kept] = -scipy.linalg.solve_triangular(
        factor[:rank, :rank], factor[:rank, rank:] @ null[dropped]
    )
    values = np.empty(len(is_other))
    values[is_other], values[~is_other] = null / scale, -(means @ (null / scale))
    return np.sort(np.flatnonzero(is_other)[kept]), values


def _alike(values: Floats) -> Ints:
    order, marks = np.argsort(values), np.empty(len(values), np.intp)
    marks[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > 1e-8)
    return marks


def _sets(marks: Ints, counts: Tables, everyone: Tables) -> Ints:
    """A unit that informs nothing, as one without events, joins the set that it is most like."""
    informs = counts.totals[0] > 0
    _, first, codes, sizes = np.unique(
        marks[informs], return_index=True, return_inverse=True, return_counts=True
    )
    sets = np.zeros(len(marks), np.intp)
    sets[informs] = np.argsort(np.lexsort((first, -sizes)))[codes]
    if len(sizes) > 1 and not informs.all():
        members = scipy.sparse.csr_array((informs * 1.0, (np.arange(len(sets)), sets)))
        shared = everyone.pairs[0, 1][~informs] @ (counts.pairs[0, 1].T @ members)
        sets[~informs] = shared.argmax(axis=1)
    return sets
