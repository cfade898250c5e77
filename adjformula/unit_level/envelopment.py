"""Data envelopment analysis by column generation.

A unit's programme starts with a few likely peers. Its dual prices show which other units could
improve it, and it is optimal over all units once none can. Many such small programmes go to the
solver as one, since a call costs more than a solve. Every score is proved by the duals: the mix
reaches it, and no unit lies beyond the hyperplane through it.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.errors import DataError
from adjformula.numerics.arrays import Bools, Floats, Ints, row_dots

_TOLERANCE = 1e-9
_PROOF_TOLERANCE = 1e-6
_MOST_RESCALINGS = 4
_LARGEST_BATCH = 128
_OPTIONS = {
    "presolve": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


@dataclass(frozen=True)
class Envelopment:
    """`weights` is a sparse units-by-units matrix: each row mixes peers into that unit's target."""

    efficiency: Floats
    weights: Any
    slacks: Floats


@dataclass(frozen=True)
class _Problem:
    """`netputs` holds inputs as they are and outputs negated, each column scaled to at most 1."""

    netputs: Floats
    radial: Floats  # 1 for the columns that the score contracts or expands
    variable_returns: bool
    expand: bool

    @cached_property
    def sizes(self) -> Floats:
        return np.abs(self.netputs).max(axis=1)

    @cached_property
    def row_scales(self) -> Floats:
        """Each unit's constraints are put in units of its own values."""
        return np.where(self.netputs != 0, np.abs(self.netputs), 1e-3 * self.sizes[:, None])

    def projected(self, amounts: Floats, scores: Floats) -> Floats:
        return amounts * np.where(self.radial, scores[:, None], 1)

    def solve(
        self, units: Ints, owner: Ints, peer: Ints, guess: Floats, limits: Floats | None = None
    ) -> Any:
        """Column j offers `peer[j]` to `units[owner[j]]`. `guess` sets the scale of the scores.

        Without `limits`, finds each unit's radial score; with them, the largest total slack.
        """
        scales = self.projected(self.row_scales[units], guess)
        entries = self.netputs[peer] / scales[owner]
        # A peer comes in the amount that would use up one of the unit's inputs, whatever its size.
        # Where the solver cannot take the outputs that this gives, they set the amount too.
        lengths = entries.max(axis=1), np.abs(entries).max(axis=1)
        for options, length in itertools.product((_OPTIONS, {}), lengths):
            stretch = 1 / np.maximum(length, self.variable_returns)
            solution = self._programme(units, owner, peer, guess, limits, stretch, options)
            if solution.success:
                prices = -solution.ineqlin.marginals.reshape(scales.shape) / scales
                level = solution.eqlin.marginals if self.variable_returns else np.zeros(len(units))
                mix = np.maximum(solution.x[: len(peer)], 0) * stretch
                scores = guess * solution.x[len(peer) :] if limits is None else guess
                return scores, mix, np.column_stack([prices, level])
        raise DataError(f"The DEA programme failed ({solution.message}). Look for extreme values.")

    def _programme(
        self,
        units: Ints,
        owner: Ints,
        peer: Ints,
        guess: Floats,
        limits: Floats | None,
        stretch: Floats,
        options: Any,
    ) -> Any:
        count, width = len(units), self.netputs.shape[1]
        own, scales = (self.projected(a[units], guess) for a in (self.netputs, self.row_scales))
        entries = self.netputs[peer] * stretch[:, None] / scales[owner]
        cost = self.netputs[peer].sum(axis=1) * stretch / self.sizes[units][owner]
        owners = owner
        if limits is None:
            entries = np.vstack([entries, -own * self.radial / scales])
            cost = np.append(np.zeros(len(peer)), np.full(count, -1 if self.expand else 1))
            owners, limits = np.append(owner, np.arange(count)), own * (1 - self.radial)
        rows = (owners[:, None] * width + np.arange(width)).ravel()
        starts = np.arange(0, entries.size + 1, width)
        convexity = {}
        if self.variable_returns:
            sums = scipy.sparse.coo_array(
                (stretch, (owner, np.arange(len(peer)))), (count, len(cost))
            )
            convexity = {"A_eq": sums, "b_eq": np.ones(count)}
        matrix = scipy.sparse.csc_array((entries.ravel(), rows, starts), (count * width, len(cost)))
        return scipy.optimize.linprog(
            cost, matrix, (limits / scales).ravel(), method="highs-ds", options=options, **convexity
        )

    def gains(self, prices: Floats, units: Any = slice(None)) -> Floats:
        """Price vectors by units: how far each unit lies beyond that hyperplane, relatively."""
        netputs = self.netputs[units].T
        turnover = np.abs(prices[:, :-1]) @ np.abs(netputs) + np.abs(prices[:, -1:])
        return (prices[:, -1:] - prices[:, :-1] @ netputs) / np.maximum(turnover, 1e-300)

    def proves(
        self, units: Ints, scores: Floats, mix: Floats, prices: Floats, beyond: Bools
    ) -> Bools:
        """Whether each mix reaches its score, and the prices show that none could do more."""
        point = self.projected(self.netputs[units], scores)
        scales = self.projected(self.row_scales[units], scores)
        proven = (mix @ self.netputs - point <= _PROOF_TOLERANCE * scales).all(axis=1)
        if self.variable_returns:
            proven &= np.abs(mix.sum(axis=1) - 1) <= _PROOF_TOLERANCE
        slack = _PROOF_TOLERANCE * row_dots(prices[:, :-1], np.abs(point) * self.radial)
        proven &= np.abs(prices[:, -1] - row_dots(prices[:, :-1], point)) < slack
        proven &= (prices[:, :-1] * scales >= -_PROOF_TOLERANCE).all(axis=1)
        row, peer = np.nonzero(beyond)
        if self.variable_returns:  # then a far smaller unit cannot be scaled up to matter
            row = row[prices[row, -1] - row_dots(prices[row, :-1], self.netputs[peer]) > slack[row]]
        return proven & ~np.isin(np.arange(len(units)), row)


def envelop(inputs: Floats, outputs: Floats, variable_returns: bool, expand: bool) -> Envelopment:
    """`expand` asks for the output orientation."""
    raw = np.hstack([inputs, -outputs])
    scale = np.abs(raw).max(axis=0)
    is_output = np.arange(raw.shape[1]) >= inputs.shape[1]
    problem = _Problem(raw / scale, (is_output == expand).astype(float), variable_returns, expand)
    total, start = len(raw), 0
    scores, weights = np.empty(total), []
    facets, members = np.zeros((0, raw.shape[1] + 1)), list[Ints]()
    while start < total:
        units = np.arange(start, min(total, start + min(max(16, start), _LARGEST_BATCH)))
        offered = np.zeros((len(units), total), dtype=bool)
        offered[np.arange(len(units)), units] = True
        # The facets found so far that pass nearest to a unit name its likely peers.
        nearest = _largest(problem.gains(facets[-2000:], units).T, 4) + max(len(facets) - 2000, 0)
        for row, choices in enumerate(nearest):
            for facet in choices:
                offered[row, members[facet]] = True
        scores[units], mix, prices = _radial_scores(problem, units, offered)
        facets = np.vstack([facets, prices])
        members += [np.flatnonzero(row) for row in mix]
        weights.append(_remove_slack(problem, units, scores[units], mix, prices))
        start += len(units)

    efficiency = 1 / scores if expand else scores
    efficiency[efficiency > 1 - _TOLERANCE] = 1
    peers = scipy.sparse.vstack(weights, format="csr")
    radial = np.where(problem.radial, (1 / efficiency if expand else efficiency)[:, None], 1) * raw
    slacks = radial - peers @ raw
    slacks[slacks < 1e-7 * problem.projected(problem.row_scales, scores) * scale] = 0
    # An efficient unit is its own peer, even where it has a twin.
    efficient = ((efficiency == 1) & ~slacks.any(axis=1)).astype(float)
    peers = scipy.sparse.diags_array(1 - efficient) @ peers + scipy.sparse.diags_array(efficient)
    peers = peers.tocsr()
    peers.eliminate_zeros()
    peers.sort_indices()
    return Envelopment(efficiency, peers, slacks)


def _largest(values: Floats, count: int) -> Ints:
    """Each row's columns with the largest values."""
    count = min(count, values.shape[1])
    return np.argpartition(-values, count - 1, axis=1)[:, :count] if count else values.astype(int)


def _radial_scores(
    problem: _Problem, units: Ints, offered: np.ndarray
) -> tuple[Floats, Floats, Floats]:
    width = problem.netputs.shape[1]
    scores, prices = np.ones(len(units)), np.empty((len(units), width + 1))
    mix, active = np.zeros(offered.shape), np.arange(len(units))
    doubts = np.zeros(len(units), int)
    while len(active):
        owner, peer = np.nonzero(offered[active])
        guess = np.where(scores[active] > 0, scores[active], 1e-9)
        scores[active], mix[active[owner], peer], prices[active] = problem.solve(
            units[active], owner, peer, guess
        )
        gains = problem.gains(prices[active])
        beyond = gains > _PROOF_TOLERANCE
        gains[owner, peer] = 0
        best = _largest(gains, width + 2)
        useful = np.take_along_axis(gains, best, axis=1) > _TOLERANCE
        offered[active[:, None], best] |= useful
        again: Any = useful.any(axis=1)
        last = active[~again]
        unproven = ~problem.proves(
            units[last], scores[last], mix[last], prices[last], beyond[~again]
        )
        again[~again] = unproven
        doubts[last] += unproven
        if doubts.max() > _MOST_RESCALINGS:
            raise DataError(
                "An efficiency could not be shown to be right, since the amounts differ too wildly "
                "in their proportions. Look for extreme values."
            )
        active = active[again]
    return scores, mix, prices


def _remove_slack(
    problem: _Problem, units: Ints, scores: Floats, mix: Floats, prices: Floats
) -> Any:
    """Only units on the optimal hyperplane can be in any optimal mix."""
    candidates = problem.gains(prices) > -1e-7
    radial = problem.projected(problem.netputs[units], scores)
    reached, scales = mix @ problem.netputs, problem.projected(problem.row_scales[units], scores)
    free = (prices[:, :-1] * scales < 1e-7) & (radial - reached < 1e-7 * scales)
    # Where no other unit and no other slack could enter, the mix is already the only one.
    open_rows = np.flatnonzero((candidates & (mix == 0)).any(axis=1) | free.any(axis=1))
    if len(open_rows):
        owner, peer = np.nonzero((candidates | (mix > 0))[open_rows])
        limits = np.maximum(radial, reached)[open_rows]
        solution = problem.solve(units[open_rows], owner, peer, scores[open_rows], limits)
        mix[open_rows[owner], peer] = solution[1]
    owner, peer = np.nonzero(mix)
    shares = np.abs(problem.netputs[peer] / scales[owner]).max(
        axis=1, initial=problem.variable_returns
    )
    mix[owner, peer] *= mix[owner, peer] * shares >= _TOLERANCE
    return scipy.sparse.csr_array(mix)
