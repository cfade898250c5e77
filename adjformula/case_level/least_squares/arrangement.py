"""How the further factors enter the fit: through the solver, as dummies, or not at all."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.least_squares.connectivity import connect_levels, may_be_large
from adjformula.case_level.least_squares.levels import MANY_LEVELS, CrossTotals, Levels
from adjformula.numerics.arrays import Floats

# A factor this small becomes the very columns that C() would make of it.
MOST_DUMMIES = MANY_LEVELS
# On the link scale. It falls with each round, so that what was found first prevails.
VAST = 1e100


@dataclass(frozen=True)
class Arrangement:
    """The further factors, by their positions among them, are `solved` with the units, `expanded`
    into dummies, or `constant` within units and so left out.

    crossed:  of the solved factors, weighted, without the cases of boundary levels.
    boundary: for each level of the units and the solved factors, as in `Problem`.
    cases:   for each further factor, the cases in each level.
    """

    levels: Levels
    crossed: CrossTotals | None
    boundary: Floats
    sizes: tuple[int, ...] = ()
    solved: tuple[int, ...] = ()
    expanded: tuple[int, ...] = ()
    constant: tuple[int, ...] = ()
    cases: tuple[Floats, ...] = ()

    def arranged(self, block: Block) -> Block:
        matrix = block.matrix
        if self.expanded:
            width = matrix.shape[1] + sum(self.sizes[j] - 1 for j in self.expanded)
            matrix, at = np.empty((len(block), width), order="F"), matrix.shape[1]
            matrix[:, :at] = block.matrix
            for j in self.expanded:
                dummies = matrix[:, at : (at := at + self.sizes[j] - 1)]
                np.equal(block.further[j][:, None], np.arange(1, self.sizes[j]), out=dummies)
        return replace(block, matrix=matrix, further=tuple(block.further[j] for j in self.solved))


def arrange(
    cases: Cases[Block],
    units: int,
    sizes: Sequence[int],
    upper_limit: float | None,
    named: Collection[int] = (),
) -> Arrangement:
    """`upper_limit` is the top of the outcome's range, if levels can lie at its ends. The factors
    that are `named` show their coefficients, and never become dummies."""
    everyone, weighted = cases.summarise("levels", partial(_cross_totals, (units, *sizes), None))
    factors = [j for j in range(1, 1 + len(sizes)) if everyone.pairs[0, j].nnz > units]
    constant = tuple(j for j in range(len(sizes)) if j + 1 not in factors)
    blank = replace(Levels.of_units(units), sizes=(units, *sizes))
    boundary, counts = np.zeros(blank.count), everyone
    if upper_limit is not None:
        boundary = _boundary_shifts(cases, blank, upper_limit, constant)
        if boundary.any():
            work = partial(_cross_totals, blank.sizes, partial(blank.informs, boundary))
            counts, weighted = cases.summarise("informative levels", work)
    weighted = weighted or counts

    def link(chosen: list[int]) -> Levels:
        return connect_levels(*(part.select([0, *chosen]) for part in (counts, weighted, everyone)))

    levels, solved = link(factors), factors
    if not levels.sets.any():
        solved = [
            j
            for j in factors
            if sizes[j - 1] > MOST_DUMMIES or j - 1 in named or boundary[blank.spans[j]].any()
        ]
        levels = levels if solved == factors else link(solved)
    return Arrangement(
        levels,
        weighted.select([0, *solved]),
        np.concatenate([boundary[blank.spans[j]] for j in (0, *solved)]),
        tuple(sizes),
        tuple(j - 1 for j in solved),
        tuple(j - 1 for j in factors if j not in solved),
        constant,
        everyone.totals[1:],
    )


def _cross_totals(
    sizes: tuple[int, ...], informs: Any, block: Block
) -> tuple[CrossTotals, CrossTotals | None]:
    """Of cases, and of weights if there are any."""
    chosen = block.repeats if informs is None else 1.0 * informs(block) * block.copies
    if block.weights is None:
        return CrossTotals.of(block, sizes, chosen, may_be_large(sizes)), None
    weights = block.weights if informs is None else block.weights * informs(block)
    return CrossTotals.of(block, sizes, chosen), CrossTotals.of(
        block, sizes, weights, may_be_large(sizes)
    )


def _boundary_shifts(
    cases: Cases[Block], levels: Levels, upper_limit: float, ignored: Sequence[int]
) -> Floats:
    """Levels without events, or with nothing else, are fitted at infinity. Setting their cases
    aside can leave further levels like that."""
    boundary, size, eligible = np.zeros(levels.count), VAST, np.ones(levels.count, bool)
    for j in ignored:
        eligible[levels.spans[j + 1]] = False
    leaning = None
    while True:
        events, rest = cases.summarise(
            "events by level", partial(_events, levels, boundary, upper_limit)
        )
        leaning = np.where(events > rest, 1, -1) if leaning is None else leaning
        new = eligible & (boundary == 0) & ((events == 0) | (rest == 0))
        side = np.where(events + rest > 0, np.sign(events - rest), leaning)
        boundary, size = np.where(new, side * size, boundary), max(size / 4, 1e6)
        if not new.any() or np.isinf(upper_limit):
            return boundary


def _events(levels: Levels, boundary: Floats, upper_limit: float, block: Block) -> Floats:
    informs = levels.informs(boundary, block)
    rest = informs * (1 - block.outcome / upper_limit)
    return np.array([levels.sums(block, informs * block.outcome), levels.sums(block, rest)])
