"""Which levels the cases link, and so which differences can be estimated at all."""

import numpy as np
import scipy

from adjformula.case_level.least_squares import elimination, probes
from adjformula.case_level.least_squares.complement import Complement
from adjformula.case_level.least_squares.levels import CrossTotals, Levels
from adjformula.numerics.arrays import Bools, Floats, Ints

# Units are eliminated unless another factor is larger than they are and than this.
_CHEAP_LEVELS = 500
# Exact errors hold a number for each unit and each solved level. This many take a gigabyte.
_MOST_LOADINGS = 2**27


def _eliminated(sizes: tuple[int, ...]) -> int:
    return int(np.argmax([max(sizes[0], _CHEAP_LEVELS), *sizes[1:]]))


def _is_large(units: int, solved: int) -> bool:
    is_wide = units * solved > _MOST_LOADINGS and solved > 2 * probes.PROBES
    return is_wide or solved > elimination.MOST_DENSE


def may_be_large(sizes: tuple[int, ...]) -> bool:
    return _is_large(sizes[0], sum(sizes) - sizes[_eliminated(sizes)])


def connect_levels(counts: CrossTotals, weights: CrossTotals, everyone: CrossTotals) -> Levels:
    """`counts` and `weights` are of the cases that inform the fit; `everyone` is of all."""
    sizes = tuple(map(len, counts.totals))
    if len(sizes) == 1:
        return Levels.of_units(sizes[0])
    eliminated = _eliminated(sizes)
    solved, marks = (_by_graph if len(sizes) == 2 else _by_algebra)(counts, eliminated)
    sets = _sets(_alike(marks[: sizes[0]]), counts, everyone)
    members = scipy.sparse.csr_array((np.ones(len(sets)), (sets, np.arange(len(sets)))))
    totals = members @ weights.totals[0]
    members = scipy.sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ members
    shares = [members @ weights.pairs[0, factor] for factor in range(1, len(sizes))]
    matrix = scipy.sparse.hstack([scipy.sparse.csr_array(members.shape), *shares], format="csr")
    is_large = _is_large(sizes[0], len(solved))
    return Levels(sizes, eliminated, solved, marks[:, 0], sets, matrix, is_large)


def _parts(counts: CrossTotals, first: int, second: int) -> tuple[Ints, Ints]:
    """For the levels of two factors, the connected part that each lies in."""
    table = counts.pairs[min(first, second), max(first, second)]
    if not table.data.all():
        table = table.copy()
        table.eliminate_zeros()
    (rows, columns), size = table.shape, sum(table.shape)
    starts = np.pad(table.indptr, (0, columns), "edge")
    graph = scipy.sparse.csr_array((table.data, table.indices + rows, starts), (size, size))
    parts = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    return (parts[:rows], parts[rows:]) if first < second else (parts[rows:], parts[:rows])


def _all_but_largest(parts: Ints, totals: Floats) -> Bools:
    """Beside another factor, each connected part has one redundant level."""
    order, keep = np.argsort(-totals, kind="stable"), np.ones(len(parts), bool)
    keep[order[np.unique(parts[order], return_index=True)[1]]] = False
    return keep


def _by_graph(counts: CrossTotals, eliminated: int) -> tuple[Ints, Floats]:
    parts, other = _parts(counts, 0, 1), 1 - eliminated
    solved = np.flatnonzero(_all_but_largest(parts[other], counts.totals[other]))
    return solved + len(parts[0]) * other, np.append(parts[0], -parts[1])[:, None] * 1.0


def _by_algebra(counts: CrossTotals, eliminated: int) -> tuple[Ints, Floats]:
    """Levels are marked by random solutions of the equations with a zero right-hand side: two,
    since among thousands of sets one would tie some by chance."""
    sizes = list(map(len, counts.totals))
    ranked = sorted(range(len(sizes)), key=lambda j: (j != eliminated, -sizes[j]))
    plainly_kept = []
    for j in sorted(ranked[1:]):
        earlier = ranked[: ranked.index(j)]
        choices = (_all_but_largest(_parts(counts, i, j)[1], counts.totals[j]) for i in earlier)
        plainly_kept.append(min(choices, key=np.sum))
    keep = np.concatenate(plainly_kept)
    if keep.any():
        candidates = Complement.of(counts, eliminated, np.flatnonzero(keep))
        keep[keep] = elimination.independent_levels(candidates)

    whole = Complement.of(counts, eliminated, np.arange(len(keep)))
    null = np.random.default_rng(0).uniform(1, 2, (len(keep), 2)) * ~keep[:, None]
    if keep.any():
        solver = elimination.Solver.sparse(Complement.of(counts, eliminated, np.flatnonzero(keep)))
        for _ in range(2):  # the second time mends the first's rounding
            null[keep] -= solver.solve((whole @ null)[keep])
    is_other = np.repeat(np.arange(len(sizes)) != eliminated, sizes)
    marks = np.empty((len(is_other), 2))
    marks[is_other], marks[~is_other] = null, -(whole.means @ null)
    return np.flatnonzero(is_other)[keep], marks


def _alike(marks: Floats) -> Ints:
    result = np.zeros(len(marks), np.int64)
    for values in marks.T:
        order = np.argsort(values)
        result *= len(marks)
        result[order] += np.cumsum(np.diff(values[order], prepend=values.min()) > 1e-8)
    return result


def _sets(marks: Ints, counts: CrossTotals, everyone: CrossTotals) -> Ints:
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
