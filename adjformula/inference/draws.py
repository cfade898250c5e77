"""Draws of the effects' errors, simulated or bootstrapped: what joint bounds are calibrated on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy

from adjformula.inference.error_model import ErrorModel
from adjformula.inference.loadings import MANY_SHARED
from adjformula.numerics.arrays import Floats, row_blocks

# Random numbers in all. Many units need few draws, as their largest score varies little.
_BUDGET = 6_000_000
_FEWEST_DRAWS, _MOST_DRAWS = 1999, 399_999
_MOST_KEPT, _ALWAYS_KEPT = 2**24, 2**19
# Ranks are whole numbers, which a third of a percent in the critical value seldom moves.
_RANK_BUDGET = 300_000


@dataclass(frozen=True)
class Batch:
    """Draws by units. `ratios` is each variance estimate over the model's; None means 1."""

    errors: Floats
    ratios: Floats | None

    def take(self, draws: Any = slice(None), units: Any = slice(None)) -> "Batch":
        ratios = None if self.ratios is None else self.ratios[draws][:, units]
        return Batch(self.errors[draws][:, units], ratios)

    @classmethod
    def join(cls, parts: list["Batch"]) -> "Batch":
        ratios = [part.ratios for part in parts if part.ratios is not None]
        errors = np.concatenate([part.errors for part in parts])
        return cls(errors, np.concatenate(ratios) if ratios else None)


class Draws(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def slices(self) -> list[slice]: ...

    def batch(self, draws: slice) -> Batch:
        """For one of `slices`, with errors in units of the error model's scale."""


@dataclass(frozen=True)
class BootstrapDraws:
    errors: Floats
    ratios: Floats | None

    @property
    def count(self) -> int:
        return len(self.errors)

    @property
    def slices(self) -> list[slice]:
        return row_blocks(*self.errors.shape)

    def batch(self, draws: slice) -> Batch:
        return Batch(self.errors, self.ratios).take(draws)


def default_count(units: int, budget: int = _BUDGET) -> int:
    return min(max(budget // units // 1000 * 1000 - 1, _FEWEST_DRAWS), _MOST_DRAWS)


@dataclass(frozen=True)
class SimulatedDraws:
    """Normal errors and chi-square variance estimates.

    They are made again whenever they are needed, unless they are few, or slow to make.
    """

    model: ErrorModel
    seed: int
    count: int
    _kept: dict[int, Batch] = field(default_factory=dict, init=False, repr=False)

    @property
    def slices(self) -> list[slice]:
        return row_blocks(self.count, min(len(self.model.own) // 2, 2**13))

    def for_ranks(self, alpha: float) -> "SimulatedDraws":
        """Returns as many draws as rank intervals need at this level."""
        count = max(default_count(len(self.model.own), _RANK_BUDGET), round(100 / alpha) - 1)
        return self if count >= self.count else SimulatedDraws(self.model, self.seed, count)

    @cached_property
    def _normalised(self) -> ErrorModel:
        return self.model.normalised()

    @cached_property
    def _peaks(self) -> Floats:
        """Each draw's largest |normal|, one from each stratum of its exact distribution."""
        random = np.random.default_rng(self.seed)
        level = (random.permutation(self.count) + 1 - random.random(self.count)) / self.count
        tail = -np.expm1(np.log(level) / len(self.model.own))
        return -scipy.special.ndtri(np.maximum(tail, 1e-30) / 2)

    def batch(self, draws: slice) -> Batch:
        most = _MOST_KEPT if len(self.model.shared) > MANY_SHARED else _ALWAYS_KEPT
        if self.count * len(self.model.own) > most:
            return self._simulate(draws)
        if draws.start not in self._kept:
            self._kept[draws.start] = self._simulate(draws)
        return self._kept[draws.start]

    def _simulate(self, draws: slice) -> Batch:
        random, model = np.random.default_rng([self.seed, draws.start, 1]), self._normalised
        errors = _normals_with_peak(random, self._peaks[draws], len(model.own))
        errors *= np.sqrt(model.independent)
        errors += (
            random.standard_normal((len(errors), len(model.shared)), np.float32) @ model.shared
        )
        if model.working is not None:
            half = np.asarray(model.df, np.float32) / 2
            ratios = random.standard_gamma(half, errors.shape, np.float32) / half
            return Batch(errors, np.maximum(ratios, 1e-12))
        if np.isfinite(model.df):
            spread = np.sqrt(random.chisquare(model.df, (len(errors), 1)) / model.df)
            errors /= spread.astype(np.float32)
        return Batch(errors, None)


def _normals_with_peak(random: np.random.Generator, peaks: Floats, units: int) -> Floats:
    """Rows of independent normals, given the largest absolute value in each."""
    normals = random.standard_normal((len(peaks), units), np.float32)
    beyond = np.flatnonzero(np.abs(normals) > peaks[:, None].astype(np.float32))
    tail = scipy.special.ndtr(-peaks[beyond // units])
    normals.flat[beyond] = scipy.special.ndtri(random.uniform(tail, 1 - tail))
    signs = random.choice([-1, 1], len(peaks))
    normals[np.arange(len(peaks)), random.integers(units, size=len(peaks))] = signs * peaks
    return normals
