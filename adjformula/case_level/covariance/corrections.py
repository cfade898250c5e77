"""Residuals are smaller than the errors behind them. These are the sandwich's corrections."""

from dataclasses import dataclass

import numpy as np

from adjformula.case_level.covariance.residuals import PINNED, Fitted
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, blocks
from adjformula.remedies import Option

_BATCH_SIZE = 2**21
_LARGEST_HAT = 4000


@dataclass(frozen=True)
class Correction:
    """Multiplies a cluster's residuals by the root of `factor` * (I - H)^-power.

    `along_sum` corrects only their sum, which needs no eigenvectors and is all that the units'
    means call for. Further factors also take from the contrasts within a cluster, which are then
    corrected by their mean leverage. Under sampling weights it takes `kept` for 1 - H.
    """

    power: int = 0
    factor: float = 1.0
    along_sum: bool = False

    def _gain(self, free: Floats) -> Floats:
        pinned = free < PINNED
        return np.where(pinned, 0, np.where(pinned, 1, free) ** (-self.power / 2))

    def inflation(self, fitted: Fitted) -> Floats:
        """Of each squared residual, without clusters."""
        is_uneven = self.along_sum and fitted.unit_sums is not None
        return self.factor * self._gain(fitted.totals.kept if is_uneven else fitted.free) ** 2

    def apply(self, fitted: Fitted, vectors: Floats) -> Floats:
        """`vectors` has a row for each case."""
        block = fitted.block
        if block.clusters is None:
            return vectors * np.sqrt(self.inflation(fitted))[:, None]
        result = vectors * np.sqrt(self.factor)
        if self.power and self.along_sum:
            add, totals = block.to_clusters(block.root_weights), fitted.totals
            sums, across = add @ result, np.ones(len(totals.free))
            if fitted.fit.levels.finest:
                across = self._gain(_free_across(fitted))
                result *= np.repeat(across, np.diff(block.cluster_starts))[:, None]
            gain = (self._gain(totals.kept) - across) / np.where(
                totals.weight > 0, totals.weight, 1
            )
            result += add.T @ (gain[:, None] * sums)
        elif self.power:
            self._by_size(fitted, result)
        return result

    def _by_size(self, fitted: Fitted, vectors: Floats) -> None:
        """In place. Clusters of one size are decomposed together."""
        starts = fitted.block.cluster_starts
        sizes, width = np.diff(starts), 1 + len(fitted.fit.slopes)
        for size in np.unique(sizes).tolist():
            firsts = starts[:-1][sizes == size]
            for batch in blocks(
                len(firsts), _BATCH_SIZE // (size * (width + min(size, fitted.fit.equations.width)))
            ):
                rows = firsts[batch, None] + np.arange(size)
                vectors[rows] = self._corrected(fitted, rows, vectors[rows])

    def _corrected(self, fitted: Fitted, rows: Floats, vectors: Floats) -> Floats:
        fit, block = fitted.fit, fitted.block.take(rows.ravel())
        equations, root = fit.equations, block.root_weights
        level = block.factors[fit.levels.eliminated].reshape(rows.shape)
        white = fit.whitened(block).reshape(*rows.shape, len(fit.slopes))
        if (level == level[:, :1]).all() and rows.shape[1] > len(fit.slopes) + equations.width:
            # H has low rank: use its other side
            mean = root.reshape(*rows.shape, 1) / np.sqrt(equations.divisors[level])[..., None]
            rest = equations.basis(fit.levels.indicators(block, root))
            basis = np.concatenate(
                [mean, white, rest.reshape(*rows.shape, equations.width)], axis=2
            )
            values, axes = np.linalg.eigh(basis.mT @ basis)
            gain = (self._gain(1 - values) - 1) / np.maximum(values, 1e-300) * (values > 1e-14)
            return vectors + basis @ (axes @ (gain[..., None] * (axes.mT @ (basis.mT @ vectors))))
        if rows.shape[1] > _LARGEST_HAT:
            raise DataError(
                f"A cluster of {rows.shape[1]:,} cases that span many levels of the further "
                f"factors is too large to correct for its leverage (the limit is {_LARGEST_HAT:,})."
                " Use ",
                Option("cov_type", "auto"),
                ".",
            )
        hat = white @ white.mT + fit.leverages.within(block, rows.shape[1])
        values, axes = np.linalg.eigh(hat)
        return axes @ (self._gain(1 - values)[..., None] * (axes.mT @ vectors))


def _free_across(fitted: Fitted) -> Floats:
    """For each cluster, one less the mean leverage of the directions other than its sum."""
    block = fitted.block
    add = block.to_clusters(1.0 * (block.root_weights > 0))
    directions = add @ block.copies - 1
    leverage = add @ fitted.leverage - (1 - fitted.totals.free)
    return np.where(directions > 0, np.clip(1 - leverage / np.maximum(directions, 1), 0, 1), 1)
