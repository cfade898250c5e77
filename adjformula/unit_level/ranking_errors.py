"""How far the ranks of residuals lie from those of the true performances, by each method."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints, blocks, memory_limit, row_blocks, row_dots
from adjformula.numerics.parallel import parallel_map
from adjformula.numerics.ranks import competition_ranks
from adjformula.unit_level import exact_errors
from adjformula.unit_level.error_shapes import Normal, Shape
from adjformula.unit_level.least_squares import Basis
from adjformula.unit_level.noise import Noise

RankingMethod = Literal["auto", "exact", "asymptotic", "heuristic", "simulate"]
METHODS = get_args(RankingMethod)
_AUTO_TERMS, _MOST_TERMS = 500**3, 4000**3
_SIMULATION_BUDGET, _FEWEST_REPS, _MOST_REPS = 20_000_000, 50, 20_000


@dataclass(frozen=True)
class RankingProblem:
    """`ranked` lists the rows that compete; all rows of `basis` help to fit.

    With `equal_spread`, weights do not say how much the performances vary.
    """

    basis: Basis
    ranked: Ints
    equal_spread: bool = False
    noise: Noise | None = None

    @cached_property
    def q(self) -> Floats:
        return self.basis.q[self.ranked]

    @cached_property
    def ties(self) -> list[tuple[int, int]]:
        return exact_errors.tied_pairs(self.q)

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.basis.root) > 1e-12 * self.basis.root[0])

    @property
    def default_reps(self) -> int:
        return min(max(_SIMULATION_BUDGET // len(self.basis.root), _FEWEST_REPS), _MOST_REPS)

    def choose(self, method: str, shape: Shape, moments: int) -> str:
        """The method to use for this many moments, if it is valid here."""
        gaussian, terms = isinstance(shape, Normal), moments * len(self.ranked) ** 2
        if method == "auto":
            plain = gaussian and not self.weighted and not self.ties
            most = _AUTO_TERMS // 8 if self.noise else _AUTO_TERMS
            return "exact" if plain and terms <= most else "simulate"
        obstacle = None
        if method != "simulate" and self.weighted:
            obstacle = "is for a fit without weights, but this one has weights"
        elif method in ("exact", "asymptotic") and not gaussian:
            obstacle = "holds for Gaussian performances only, so it takes no errors="
        elif method == "exact" and self.ties:
            obstacle = "needs residuals without ties, but the design forces some to be equal"
        elif method == "exact" and terms > _MOST_TERMS:
            obstacle = f"would sum {terms:.1e} terms here, past the limit of {_MOST_TERMS:.1e}"
        elif method == "asymptotic" and not self.basis.spans_constant:
            obstacle = "needs a model with an intercept"
        if obstacle:
            raise DataError(f"The {method} method {obstacle}. Use method='simulate'.")
        return method

    def moments(
        self, method: str, shape: Shape, units: Ints | None, reps: int, seed: int
    ) -> Floats:
        """Cross moments of `units` (positions in `ranked`), or for None all mean squares."""
        if units is not None and 32 * len(units) ** 2 > memory_limit():
            raise DataError(f"A matrix for {len(units):,} units is too large. Name some units=.")
        if method == "simulate":
            return self._simulate(shape, units, reps, seed)
        if method == "exact" and self.noise:
            with_truth = np.eye(len(self.q)) - self.q @ self.q.T
            errors = self.noise.covariance(self.ranked, self.ranked) / self.noise.between
            return exact_errors.noisy_moments(with_truth + errors, with_truth, units)
        if method == "exact":
            if units is None:
                return exact_errors.mean_squared_errors(self.q)
            return exact_errors.cross_moments(self.q, units)
        # Theorem 2's H_ij - 1/n, in the form that also holds when only some rows are ranked.
        q = self.q - self.q.mean(axis=0) if method == "asymptotic" else self.q
        between, within = len(q) ** 2 * np.array(shape.density_moments())
        added = self._error_from_noise()
        q = q * np.sqrt(1 - 6 * added / len(q) ** 2)[:, None]  # none passes that of random ranks
        if units is None:
            return within * row_dots(q, q) + added
        factors = np.where(np.eye(len(units), dtype=bool), within, between)
        return q[units] @ q[units].T * factors + np.diag(added[units])

    def _error_from_noise(self) -> Floats:
        """Mean squares, by Spearman's correlation of a Gaussian estimate with its true value."""
        if self.noise is None:
            return np.zeros(len(self.ranked))
        correlation = 1 / np.sqrt(1 + self.noise.variances[self.ranked] / self.noise.between)
        return len(self.ranked) ** 2 * np.maximum(1 / 6 - np.arcsin(correlation / 2) / np.pi, 0)

    def _simulate(self, shape: Shape, units: Ints | None, reps: int, seed: int) -> Floats:
        q, root = self.basis.q, self.basis.root / self.basis.root.max()
        spread = np.ones(len(root)) if self.equal_spread else 1 / root
        if self.noise and not isinstance(shape, Normal):
            spread /= shape.draw(np.random.default_rng(seed), (1, 100_000)).std()

        def run(group: slice) -> Floats:
            total = np.zeros(len(self.ranked) if units is None else (len(units), len(units)))
            random = np.random.default_rng([seed, group.start])
            for part in row_blocks(group.stop - group.start, min(len(root), 2**15)):
                seen = shape.draw(random, (part.stop - part.start, len(root))) * spread
                truth = seen[:, self.ranked]
                if self.noise:
                    seen += self.noise.draw(random, len(seen))
                fitted = (seen * root @ q) @ self.q.T / root[self.ranked]
                residuals = seen[:, self.ranked] - fitted
                gaps = competition_ranks(residuals, 1e-11) - competition_ranks(truth, 1e-11)
                gaps = gaps.astype(float) if units is None else gaps[:, units].astype(float)
                total += row_dots(gaps.T, gaps.T) if units is None else gaps.T @ gaps
            return total

        groups = blocks(reps, -(-reps // (16 if units is None else 2)))
        return np.sum(parallel_map(run, groups, "Ranking errors"), axis=0) / reps
