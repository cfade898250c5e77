"""The distribution of a unit's t statistic when the errors have a given shape.

It depends on the unit only through its size, so it is simulated once for a ladder of sizes, and
far into both tails. Each rung's sums add those of two lower rungs, one shifted. For n errors e from
the pool, their variance s^2 and the unit's own weight u, the statistic is

    t = sqrt(n) mean(e) / sqrt(u s^2 + (1 - u) chi-squared(d0) / d0).

That is the bootstrap-t (Efron, 1979; Hall, 1988). Sharing one pool among the units, the moderated
denominator and the ladder are this project's own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from adjformula.inference.error_model import along_degrees
from adjformula.inference.mover import KNOTS
from adjformula.numerics.arrays import Floats

_DRAWS = 2**17
# Up to this score the draws give the quantiles. Beyond it, Student's shape is continued.
_REACH = 3.5
_LARGEST_RUNG = 2**11


@dataclass(frozen=True)
class Moderation:
    """A variance estimate that is partly a unit's own, and otherwise the other units'.

    `weight(df)` is the share of its own. The others' is worth `prior_df` degrees of freedom.
    """

    weight: Callable[[Floats], Floats]
    prior_df: float

    def degrees(self, df: Floats, weight: Floats) -> Floats:
        return 1 / (weight**2 / np.maximum(df, 1e-9) + (1 - weight) ** 2 / self.prior_df)


def pivot_quantiles(pool: Floats, moderation: Moderation, sizes: Floats, seed: int) -> Floats:
    """Sides by knots by units: how many estimated standard errors a unit's mean may lie above,
    and below, the truth. Without a pool, the errors count as normal."""
    if not len(pool):
        return np.array([_student(sizes, moderation)] * 2)
    random = np.random.default_rng([seed, 4])
    # Each error as often as evenly spaced quantiles would take it.
    counts = np.diff(np.ceil(np.arange(len(pool) + 1) * _DRAWS / len(pool) - 0.5)).astype(np.intp)
    pool = pool - counts @ pool / _DRAWS
    errors = np.repeat((pool / np.sqrt(counts @ pool**2 / _DRAWS)).astype(np.float32), counts)
    random.shuffle(errors)
    # The others' variance over this unit's true one.
    prior = random.standard_gamma(moderation.prior_df / 2, _DRAWS, np.float32)
    prior /= np.float32(moderation.prior_df / 2)
    ladder = _ladder(sizes)
    least, scratch = min(sizes.min() / 1.5, ladder[-1]), np.empty((2, _DRAWS), np.float32)
    found = {
        size: _excess(sums, squares, size, moderation, prior, scratch)
        for size, (sums, squares) in _rungs(errors, ladder, random)
        if size >= least
    }
    steps, table = np.array(list(found)), np.array(list(found.values()))

    # The excess over Student's quantile fades with the root of the size.
    place = np.append(0, steps[::-1] ** -0.5)
    table = np.concatenate([np.zeros((1, *table.shape[1:])), table[::-1]])
    between = scipy.interpolate.make_interp_spline(place, table, k=1)
    excess = np.moveaxis(between(np.minimum(sizes**-0.5, place[-1])), 0, -1)
    return np.maximum.accumulate(np.exp(excess) * _student(sizes, moderation), axis=1)


def _ladder(sizes: Floats) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, ..., up to the largest size."""
    ladder = sorted({1, *(k * 2**j for j in range(12) for k in (2, 3) if k == 2 or j < 3)})
    return ladder[: 1 + np.searchsorted(ladder, min(sizes.max(), _LARGEST_RUNG))]


def _rungs(
    errors: Floats, ladder: list[int], random: np.random.Generator
) -> Iterator[tuple[int, Floats]]:
    """Yields each size with the draws' sums and sums of squares, which a later rung overwrites.

    Fresh memory costs more here than the arithmetic does, so the arrays are used again.
    """
    rungs, spare = {1: np.array([errors, errors**2])}, list[Floats]()
    yield 1, rungs[1]
    for size in ladder[1:]:
        lower, shift = 2 ** int(np.log2(size - 1)), random.integers(1, _DRAWS)
        first, second = rungs[lower], rungs[size - lower]
        rung = rungs[size] = spare.pop() if spare else np.empty_like(first)
        np.add(first[:, :shift], second[:, -shift:], out=rung[:, :shift])
        np.add(first[:, shift:], second[:, :-shift], out=rung[:, shift:])
        # Shifts can make a draw meet itself, which would inflate the sums.
        rung[0] *= np.float32(np.sqrt(size * _DRAWS / (rung[0] @ rung[0])))
        yield size, rung
        needed = (size, size // 2) if size == 2 * lower else (lower,)
        spare += [rungs.pop(old) for old in list(rungs) if old not in needed]


def _student(sizes: Floats, moderation: Moderation) -> Floats:
    df = moderation.degrees(sizes - 1, moderation.weight(sizes - 1))
    tails = scipy.special.ndtr(-KNOTS)[:, None]
    return np.abs(along_degrees(lambda df: scipy.special.stdtrit(df, tails), df))


def _excess(
    sums: Floats, squares: Floats, size: int, moderation: Moderation, prior: Floats, scratch: Floats
) -> Floats:
    """Sides by knots: the logarithm of the quantile over Student's."""
    weight = float(moderation.weight(np.array([size - 1.0]))[0])
    t, term = np.multiply(squares, size, out=scratch[0]), scratch[1]
    t -= np.square(sums, out=term)
    np.maximum(t, 0, out=t)
    t *= weight / max(size - 1, 1)
    t += np.multiply(prior, size * (1 - weight), out=term)
    t += 1e-12
    np.divide(sums, np.sqrt(t, out=t), out=t).sort()
    reached = (KNOTS > 0) & (KNOTS <= _REACH)
    tail = (scipy.special.ndtr(-KNOTS[reached]) * _DRAWS).astype(np.intp)
    student = _student(np.array([float(size)]), moderation)[reached, 0]
    seen = np.log(np.maximum(np.array([t[-1 - tail], -t[tail]]) / student, 0.05))
    seen[:, -1] = (seen[:, -1] + 2 * seen[:, -2] - seen[:, -3]) / 2  # few draws lie that far out
    trend = (seen[:, -1] - seen[:, -3]) / (KNOTS[reached][-1] - KNOTS[reached][-3])
    beyond = seen[:, -1:] + np.clip(trend, -0.3, 0.4)[:, None] * (KNOTS[KNOTS > _REACH] - _REACH)
    return np.hstack([seen[:, :1], seen, beyond])
