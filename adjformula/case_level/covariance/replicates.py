"""Bootstrap replicates without refitting: two passes, each a few matrix products for each run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block, joined
from adjformula.case_level.covariance.resampling import Resampler
from adjformula.case_level.covariance.residuals import PINNED, Fitted
from adjformula.numerics.arrays import Floats, Ints, blocks, row_dots

_RUN_CASES = 512


@dataclass(frozen=True)
class SlopePart:
    """What it takes to add the slopes' part to each replicate's HC2 variances.

    It is the sum over cases of (mix_i . basis_k)^2 * variance_k, taken through the products of
    columns or unit by unit, whichever are fewer. Cases of leverage 1 keep their `stand_in`.
    """

    mix: Floats
    stand_in: Floats
    typical: float
    precision: type

    @property
    def scale(self) -> float:
        return float(np.sqrt(row_dots(self.mix, self.mix).max())) or 1.0

    @property
    def products(self) -> tuple[Ints, Ints] | None:
        left, right = np.triu_indices(self.mix.shape[1])
        return (left, right) if len(left) < len(self.mix) else None

    def by_unit(self, sums: Floats) -> Floats:
        if (products := self.products) is not None:
            (left, right), mix = products, self.mix / self.scale
            twice = np.where(left == right, 1, 2)
            parts = blocks(len(mix), 1024)
            sums = np.vstack([(mix[s][:, left] * mix[s][:, right] * twice) @ sums for s in parts])
        return sums * (self.typical * self.scale**2)


@dataclass(frozen=True)
class _Run:
    """Consecutive cases, with sparse maps from them to their levels, clusters and units."""

    rows: slice
    block: Block
    levels: Ints
    to_levels: Any
    to_clusters: Any
    units: slice
    to_variances: Any


def in_order(parts: list[Fitted]) -> Fitted:
    """One row for each case, by unit and residual, so that the data's order is immaterial."""
    block = parts[0].block if len(parts) == 1 else joined([part.block for part in parts])
    residuals = np.concatenate([part.residuals for part in parts]) / np.sqrt(block.copies)
    if block.clusters is None:
        order = np.lexsort((residuals, block.codes))
    else:
        sums = np.bincount(block.clusters, residuals * block.copies)[block.clusters]
        order = np.lexsort((residuals, block.clusters, sums, block.codes))
    if block.repeats is not None:
        order = np.repeat(order, block.repeats[order].astype(np.intp))
        block = replace(block, weights=block.weighted(1 / block.repeats), repeats=None)
    block = block.take(order)
    if block.clusters is not None:
        block = replace(block, clusters=np.cumsum(np.diff(block.clusters, prepend=-1) != 0) - 1)
    return Fitted(block, parts[0].fit, residuals[order])


class Replicator:
    """For some cases `in_order`. Without a `slope_part`, variances are of the units' means."""

    def __init__(self, resampler: Resampler, slope_part: SlopePart | None, fitted: Fitted) -> None:
        block, fit, totals = fitted.block, fitted.fit, fitted.totals
        self.resampler, self.slope_part, self.levels = resampler, slope_part, fit.levels
        self.patterns, self.basis = resampler.patterns(fitted), fit.whitened(block)
        self.stream = int(block.row_numbers.min()) if len(block) else 0
        pinned = totals.free < PINNED
        self.inflation = ~pinned / np.where(pinned, 1, totals.free)
        self.fixed = np.zeros(fit.levels.units)
        part = 1 / fit.totals[totals.codes] ** 2
        if slope_part is not None:
            mix, direct = slope_part.mix, block.root_weights / fit.totals[block.codes]
            for rows in block.pieces(mix.shape[1]):
                pull = row_dots(self.basis[rows], mix[block.codes[rows]])
                part[rows] = direct[rows] * (direct[rows] - 2 * pull)
            stand_in = slope_part.stand_in[block.codes[pinned]]
            meat = self.basis[pinned].T @ (self.basis[pinned] * stand_in[:, None])
            self.fixed += row_dots(mix @ meat, mix)
            self.fixed += np.bincount(block.codes[pinned], part[pinned] * stand_in, len(mix))
        elif block.clusters is None:
            part *= totals.weight
        bare = replace(block, matrix=block.matrix[:, :0].copy())
        weights = part * self.inflation
        self.runs = [self._run(bare, rows, totals.codes, weights) for rows in bare.cut(_RUN_CASES)]

    def _run(self, whole: Block, rows: slice, codes: Ints, weights: Floats) -> _Run:
        block, pieces = whole.take(rows), rows
        indicators = self.levels.indicators(block, block.root_weights)
        levels, local = np.unique(indicators.indices, return_inverse=True)
        to_levels = scipy.sparse.csr_array((indicators.data, local, indicators.indptr)).T
        to_clusters = None
        if block.clusters is not None:
            pieces = slice(block.clusters[0], block.clusters[-1] + 1)
            to_clusters = block.to_clusters(block.root_weights)
        codes = codes[pieces]
        starts = np.searchsorted(codes, np.arange(codes[0], codes[-1] + 2))
        to_variances = scipy.sparse.csr_array((weights[pieces], np.arange(len(codes)), starts))
        units = slice(codes[0], codes[-1] + 1)
        return _Run(rows, block, levels, to_levels, to_clusters, units, to_variances)

    def new_errors(self, seed: int, reps: slice) -> Iterator[Floats]:
        """Run by run, cases by replicates. The same arguments give the same errors."""
        random = np.random.default_rng([seed, reps.start, 2, *([self.stream] * bool(self.stream))])
        for run in self.runs:
            patterns = self.patterns[:, run.rows]
            yield self.resampler.draw(random, run.block, patterns, reps.stop - reps.start)

    def sums(self, seed: int, reps: slice) -> tuple[Floats, Floats]:
        """Of the new errors, by replicates: in each level, and along the whitened covariates."""
        count = reps.stop - reps.start
        levels, slopes = (
            np.zeros((self.levels.count, count)),
            np.zeros((self.basis.shape[1], count)),
        )
        for run, errors in zip(self.runs, self.new_errors(seed, reps), strict=True):
            levels[run.levels] += run.to_levels @ errors
            slopes += self.basis[run.rows].T @ errors
        return levels, slopes

    def variances(self, seed: int, reps: slice, coefficients: Floats, slopes: Floats) -> Floats:
        """Units by replicates, from the residuals that these coefficients leave."""
        variances = np.zeros((self.levels.units, reps.stop - reps.start))
        part, shared = self.slope_part, 0.0
        mix, products = (None, None) if part is None else (part.mix / part.scale, part.products)
        for run, errors in zip(self.runs, self.new_errors(seed, reps), strict=True):
            fitted = run.to_levels.T @ coefficients[run.levels]
            errors -= fitted
            errors -= np.matmul(self.basis[run.rows], slopes, out=fitted)
            if run.to_clusters is not None:
                errors = run.to_clusters @ errors
            errors *= errors
            variances[run.units] += run.to_variances @ errors
            if part is not None:
                basis = self.basis[run.rows].T * np.sqrt(self.inflation[run.rows])
                rows: Any = np.ascontiguousarray(basis if products else mix @ basis, part.precision)
                features = rows[products[0]] * rows[products[1]] if products else rows * rows
                errors *= 1 / part.typical  # keeps single precision within its range
                shared = np.add(shared, features @ errors.astype(part.precision), dtype=float)
        if part is not None and self.runs:
            variances += part.by_unit(np.asarray(shared)) + self.fixed[:, None]
        return variances
