"""How each bootstrap makes new errors for a run of cases."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.corrections import Correction
from adjformula.case_level.covariance.pooled import Pooled
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.covariance.sandwich import corrected_residuals
from adjformula.numerics.arrays import Floats

Shape = tuple[int, int]
_GOLDEN = (1 + 5**0.5) / 2
_WEBB = np.sqrt([0.5, 1, 1.5, 0.5, 1, 1.5]) * [1, 1, 1, -1, -1, -1]


def _rademacher(random: np.random.Generator, shape: Shape) -> np.ndarray:
    size = shape[0] * shape[1]
    words = random.bit_generator.random_raw(-(-size // 64)).astype("<u8", copy=False)
    signs = np.unpackbits(words.view(np.uint8), count=size).view(np.int8)
    signs += signs
    signs -= 1
    return signs.reshape(shape)


MULTIPLIERS: dict[str, Callable[[np.random.Generator, Shape], np.ndarray]] = {
    "rademacher": _rademacher,
    "mammen": lambda random, shape: _GOLDEN - 5**0.5 * (random.random(shape) < _GOLDEN / 5**0.5),
    "webb": lambda random, shape: _WEBB.take(random.integers(6, size=shape, dtype=np.uint8)),
    "normal": lambda random, shape: random.standard_normal(shape),
}


class Resampler(Protocol):
    def patterns(self, fitted: Fitted) -> Floats:
        """Rows of one number for each case, which `draw` multiplies by random numbers."""

    def draw(
        self, random: np.random.Generator, block: Block, patterns: Floats, reps: int
    ) -> Floats:
        """Cases by replicates: new errors, times the root of the weights."""


def _scaled(
    draw: Callable[[Shape], np.ndarray], block: Block, pattern: Floats, reps: int
) -> Floats:
    """The pattern times one draw for each cluster."""
    if block.clusters is None:
        errors = draw((len(block), reps)).astype(float, copy=False)
    else:
        local = block.clusters - block.clusters[0]
        errors = draw((int(local[-1]) + 1, reps)).astype(float, copy=False)[local]
    errors *= pattern[:, None]
    return errors


@dataclass(frozen=True)
class Wild:
    """Multiplies each cluster's corrected residuals by one random number."""

    correction: Correction
    stand_in: Floats
    multipliers: str

    def patterns(self, fitted: Fitted) -> Floats:
        return corrected_residuals(self.correction, self.stand_in, fitted)[None]

    def draw(
        self, random: np.random.Generator, block: Block, patterns: Floats, reps: int
    ) -> Floats:
        multipliers = MULTIPLIERS[self.multipliers]
        return _scaled(lambda shape: multipliers(random, shape), block, patterns[0], reps)


@dataclass(frozen=True)
class FromPool:
    """Draws each cluster's sum from one `pool`, at its unit's scale. What varies within a cluster
    only bears on the slopes, and gets a random sign."""

    pooled: Pooled
    unit_variance: Floats
    pool: Floats

    def patterns(self, fitted: Fitted) -> Floats:
        block, totals = fitted.block, fitted.totals
        spread = np.sqrt(self.pooled.variance(totals) * self.unit_variance[totals.codes])
        to_cases = block.to_clusters(block.root_weights).T
        sums = to_cases @ (spread / totals.weight)
        if block.clusters is None:
            return sums[None]
        return np.array([sums, fitted.residuals - to_cases @ (totals.residual / totals.weight)])

    def draw(
        self, random: np.random.Generator, block: Block, patterns: Floats, reps: int
    ) -> Floats:
        def from_pool(shape: Shape) -> Floats:
            return self.pool.take(random.integers(len(self.pool), size=shape), mode="clip")

        errors = _scaled(from_pool, block, patterns[0], reps)
        if block.clusters is not None:
            errors += _scaled(lambda shape: _rademacher(random, shape), block, patterns[1], reps)
        return errors
