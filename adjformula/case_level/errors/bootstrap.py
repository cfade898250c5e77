"""Studentised bootstrap replicates without refitting: a few matrix products for each block."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from adjformula.case_level.errors.resampling import Resampler
from adjformula.case_level.errors.sandwich import Sandwich
from adjformula.case_level.inference.contrasts import Effects
from adjformula.case_level.inference.draws import BootstrapDraws
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints, blocks, memory_limit, row_dots
from adjformula.numerics.parallel import parallel_map

_BLOCK_CASES, _BLOCK_REPS = 512, 256
# Up to this many draws are kept between the two passes instead of being made again.
_KEPT_DRAWS = 2**23
# A part of the variance below this share loses nothing visible in single precision.
_MINOR_SHARE = 0.05


@dataclass(frozen=True)
class _Block:
    """Consecutive cases, with sparse maps from them to the units that they span."""

    rows: slice
    units: slice
    to_means: scipy.sparse.csr_array
    to_variances: scipy.sparse.csr_array


class Replicator:
    """Errors of the effects, and their HC2 variances, for data with resampled errors."""

    def __init__(self, sandwich: Sandwich, resampler: Resampler) -> None:
        fit = sandwich.fit
        # Ordering by residual within a unit makes the draws independent of the rows' order.
        self.order: Ints = np.lexsort((sandwich.residuals, fit.cases.codes))
        self.resampler, self.mix = resampler, fit.case_mix
        self.codes, self.basis = fit.cases.codes[self.order], fit.whitened(self.order)
        self.spread, self.inflation = resampler.spread[self.order], sandwich.inflation[self.order]
        self.root = None if fit.cases.weights is None else fit.root_weights(self.order)
        direct = fit.root_weights(self.order) / fit.cases.totals[self.codes]
        self.blocks, own_part = [], np.empty(len(direct))
        for rows in blocks(len(direct), _BLOCK_CASES):
            pull = row_dots(self.basis[rows], self.mix[self.codes[rows]])
            own_part[rows] = direct[rows] * (direct[rows] - 2 * pull)
            self.blocks.append(
                self._block(rows, direct[rows], own_part[rows] * self.inflation[rows])
            )

        # Leverage-one cases have no residual in a replicate either, so they keep their stand-in.
        pinned = np.flatnonzero(sandwich.pinned[self.order])
        stand_in = sandwich.case_variance[self.order[pinned]]
        meat = self.basis[pinned].T @ (self.basis[pinned] * stand_in[:, None])
        self.fixed = row_dots(self.mix @ meat, self.mix)
        self.fixed += np.bincount(self.codes[pinned], own_part[pinned] * stand_in, len(self.mix))

        model = sandwich.error_model
        is_minor = (row_dots(*[model.shared.T] * 2) < _MINOR_SHARE * model.own).all()
        self.precision = np.float32 if is_minor else np.float64
        self.typical = sandwich.typical_variance

    def _block(self, rows: slice, to_means: Floats, to_variances: Floats) -> _Block:
        codes = self.codes[rows]
        starts = np.searchsorted(codes, np.arange(codes[0], codes[-1] + 2))
        first, second = (
            scipy.sparse.csr_array((values, np.arange(len(codes)), starts))
            for values in (to_means, to_variances)
        )
        return _Block(rows, slice(codes[0], codes[-1] + 1), first, second)

    def new_errors(self, seed: int, reps: slice) -> Iterator[Floats]:
        """Block by block, cases by replicates. The same arguments give the same errors."""
        random = np.random.default_rng([seed, reps.start, 2])
        for block in self.blocks:
            spread = self.spread[block.rows, None]
            draws = self.resampler.draw(random, (len(spread), reps.stop - reps.start))
            errors = draws.astype(float, copy=False)
            errors *= spread
            yield errors

    def replicate(self, seed: int, reps: slice) -> tuple[Floats, Floats, Floats]:
        """Units by replicates: mean errors, errors through the slopes, and HC2 variances."""
        (units, columns), count = self.mix.shape, reps.stop - reps.start
        means, slopes = np.zeros((units, count)), np.zeros((columns, count))
        kept = list(self.new_errors(seed, reps)) if len(self.codes) * count <= _KEPT_DRAWS else None
        for block, errors in zip(self.blocks, kept or self.new_errors(seed, reps), strict=True):
            means[block.units] += block.to_means @ errors
            slopes += self.basis[block.rows].T @ errors

        # The slopes' part is the sum over cases of (mix_i . basis_k)^2 * variance_k. It is taken
        # through the products of columns or unit by unit, whichever are fewer.
        left, right = np.triu_indices(columns)
        by_products = len(left) < units
        shared = np.zeros((min(len(left), units), count))
        variances = np.zeros((units, count))
        scale = np.sqrt(row_dots(self.mix, self.mix).max()) or 1.0
        mix = self.mix / scale
        for block, errors in zip(self.blocks, kept or self.new_errors(seed, reps), strict=True):
            rows = block.rows
            fitted = means.take(self.codes[rows], axis=0)
            if self.root is not None:
                fitted *= self.root[rows, None]
            errors -= fitted
            errors -= np.matmul(self.basis[rows], slopes, out=fitted)
            errors *= errors
            variances[block.units] += block.to_variances @ errors
            basis = self.basis[rows].T * np.sqrt(self.inflation[rows])
            part: Floats = np.ascontiguousarray(
                basis if by_products else mix @ basis, self.precision
            )
            features = part[left] * part[right] if by_products else part * part
            errors *= 1 / self.typical  # keeps single precision within its range
            shared += features @ errors.astype(self.precision, copy=False)
        if by_products:
            twice = np.where(left == right, 1, 2)
            shared = np.vstack(
                [(mix[s][:, left] * mix[s][:, right] * twice) @ shared for s in blocks(units, 1024)]
            )
        variances += shared * (self.typical * scale**2) + self.fixed[:, None]
        return means, -self.mix @ slopes, variances


def bootstrap_draws(
    sandwich: Sandwich, resampler: Resampler, reps: int, seed: int
) -> BootstrapDraws:
    model = sandwich.error_model
    units = len(model.own)
    if 8 * reps * units > memory_limit():
        raise DataError(
            f"{reps:,} replicates of {units:,} units would take {8 * reps * units / 1e9:,.1f} GB, "
            f"more than the limit of {memory_limit() / 1e9:.1f} GB. Use fewer reps."
        )
    replicator, envelope = Replicator(sandwich, resampler), model.envelope(Effects())[:, None]
    draws = BootstrapDraws(*np.empty((2, reps, units), np.float32))

    def fill(chunk: slice) -> None:
        means, through_slopes, variances = replicator.replicate(seed, chunk)
        ratios = variances / envelope
        # Resampling says nothing about small units' variances, and breaks down where a few
        # tied values leave a replicate no spread at all. Those draws follow Student's t.
        modelled = np.nonzero(sandwich.small[:, None] | (ratios < 1e-10))
        random = np.random.default_rng([seed, chunk.start, 3])
        df = np.asarray(model.df)[modelled[0]]
        ratios[modelled] = np.maximum(random.chisquare(df) / df, 1e-12)
        normal = random.standard_normal(len(df)) * np.sqrt(model.own[modelled[0]])
        as_drawn = sandwich.small[modelled[0]] & resampler.serves_small_units
        means[modelled] = np.where(as_drawn, means[modelled], normal)
        draws.errors[chunk] = ((means + through_slopes) / model.scale).T
        draws.ratios[chunk] = ratios.T

    parallel_map(fill, blocks(reps, _BLOCK_REPS), "Bootstrap")
    return draws
