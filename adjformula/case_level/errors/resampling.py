"""How each bootstrap makes new errors for a block of cases, sorted by unit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from adjformula.case_level.errors.sandwich import Sandwich
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints

Shape = tuple[int, int]
_GOLDEN = (1 + 5**0.5) / 2
_WEBB = np.sqrt([0.5, 1, 1.5, 0.5, 1, 1.5]) * [1, 1, 1, -1, -1, -1]
_LEAST_POOL = 30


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
    """A case's new error is its `spread` times a draw with mean 0 and variance 1."""

    @property
    def spread(self) -> Floats: ...

    @property
    def serves_small_units(self) -> bool: ...

    def draw(self, random: np.random.Generator, shape: Shape) -> np.ndarray: ...


@dataclass(frozen=True)
class Wild:
    spread: Floats
    multipliers: str
    serves_small_units = False

    @classmethod
    def of(cls, sandwich: Sandwich, multipliers: str) -> "Wild":
        return cls(np.copysign(np.sqrt(sandwich.case_variance), sandwich.residuals), multipliers)

    def draw(self, random: np.random.Generator, shape: Shape) -> np.ndarray:
        return MULTIPLIERS[self.multipliers](random, shape)


@dataclass(frozen=True)
class Pooled:
    spread: Floats
    pool: Floats
    serves_small_units = True

    @classmethod
    def of(cls, sandwich: Sandwich) -> "Pooled":
        cases = sandwich.fit.cases
        spread = np.sqrt(sandwich.unit_variance)[cases.codes]
        donors = _larger_units(cases.counts, ~sandwich.small)[cases.codes] & ~sandwich.pinned
        if donors.sum() < _LEAST_POOL:
            raise DataError(
                f"The residual bootstrap needs at least {_LEAST_POOL} cases in units of five or "
                f"more to learn the errors' shape; there are {donors.sum()}. Use cov_type='HC2'."
            )
        residuals = (sandwich.residuals * np.sqrt(sandwich.inflation) / spread)[donors]
        return cls(spread, _common_shape(residuals, cases.codes[donors]))

    def draw(self, random: np.random.Generator, shape: Shape) -> np.ndarray:
        return self.pool.take(random.integers(len(self.pool), size=shape), mode="clip")


def _common_shape(residuals: Floats, codes: Ints) -> Floats:
    """One sorted pool, with mean 0 and variance 1, from residuals standardised within units.

    A unit's mean and spread follow its few extreme cases, which blurs the pool and makes it too
    little skewed. So each unit is aligned again: its sorted residuals are regressed on the pool's
    quantiles, with most weight where the pool is dense.
    """
    order = np.lexsort((residuals, codes))
    _, codes, counts = np.unique(codes[order], return_inverse=True, return_counts=True)
    aligned = values = residuals[order]
    level = (np.arange(len(codes)) - (np.cumsum(counts) - counts)[codes] + 0.5) / counts[codes]
    window = np.clip([level - 0.1, level, level + 0.1], 0, 1)
    for _ in range(2):
        below, target, above = np.sort(aligned)[(window * (len(codes) - 1)).round().astype(int)]
        weights = np.maximum((above - below) / (window[2] - window[0]), 0.5) ** -2
        weights /= np.bincount(codes, weights)[codes]
        centre = np.bincount(codes, weights * target)[codes]
        moments = [np.bincount(codes, weights * (target - centre) * v) for v in (values, target)]
        # Limited, since tied outcomes can leave a unit with hardly any slope.
        slope = np.clip(moments[0] / np.maximum(moments[1], 1e-12), 0.1, 4)[codes]
        aligned = centre + (values - np.bincount(codes, weights * values)[codes]) / slope
    return np.sort((aligned - aligned.mean()) / aligned.std())


def _larger_units(counts: Ints, eligible: np.ndarray) -> np.ndarray:
    """Few cases bound a standardised residual and blur its shape, so take the upper half."""
    if not eligible.any():
        return eligible
    larger = eligible & (counts >= min(np.median(counts[eligible]), 100))
    return larger if counts[larger].sum() >= _LEAST_POOL else eligible
