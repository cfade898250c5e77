"""Some of the cases, as arrays."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import scipy

from adjformula.numerics.arrays import BLOCK_SIZE, Floats, Ints, take_rows


@dataclass(frozen=True)
class Block:
    """A block holds whole clusters, each in consecutive rows, and no cluster spans two units.

    matrix:    the covariates. The block owns it, so that it can be centred in place.
    codes:     each row's unit; `further` has its level of each further factor.
    positions: each row's place among all the usable rows.
    weights:   all that multiplies a row in the fit: precision or trials, `repeats` and `sampling`.
    repeats:   frequency weights, the number of identical cases that a row stands for.
    sampling:  sampling weights.
    clusters:  ascending, with no number skipped.
    times:     start and stop, for a time to an event.
    """

    matrix: Floats
    outcome: Floats
    codes: Ints
    positions: Ints | range
    offset: Floats | None = None
    weights: Floats | None = None
    repeats: Floats | None = None
    sampling: Floats | None = None
    further: tuple[Ints, ...] = ()
    clusters: Ints | None = None
    times: Floats | None = None

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Any) -> Self:
        def part(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(part, value))
            if isinstance(value, range) and not isinstance(rows, slice):
                return np.arange(value.start, value.stop)[rows]
            return None if value is None else take_rows(value, rows)

        return type(self)(**{name: part(value) for name, value in vars(self).items()})

    def cut(self, size: int) -> list[slice]:
        """Runs of about `size` rows that divide no cluster."""
        starts = np.arange(0, len(self), max(1, size))
        if self.clusters is not None:
            starts = np.unique(np.searchsorted(self.clusters, self.clusters[starts]))
        ends = [*starts.tolist(), len(self)]
        return list(map(slice, ends, ends[1:]))

    def pieces(self, width: int) -> list[slice]:
        """Runs that stay in a core's cache, at `width` numbers a row."""
        return self.cut(BLOCK_SIZE // min(max(width, 1), 128))

    @property
    def factors(self) -> tuple[Ints, ...]:
        return self.codes, *self.further

    @property
    def row_numbers(self) -> Ints:
        at = self.positions
        return np.arange(at.start, at.stop) if isinstance(at, range) else at

    @property
    def root_weights(self) -> Floats:
        return np.ones(len(self)) if self.weights is None else np.sqrt(self.weights)

    @property
    def copies(self) -> Floats:
        return np.ones(len(self)) if self.repeats is None else self.repeats

    def weighted(self, values: Any) -> Any:
        return values if self.weights is None else values * self.weights

    def unit_sums(self, values: Floats | None, units: int) -> Floats:
        """Unweighted. With None, the numbers of rows."""
        return np.bincount(self.codes, values, units).astype(float, copy=False)

    @property
    def cluster_starts(self) -> Ints:
        """Each cluster's first row, and then the number of rows."""
        assert self.clusters is not None
        return np.append(np.flatnonzero(np.diff(self.clusters, prepend=-1)), len(self))

    def to_clusters(self, values: Floats) -> Any:
        """The sparse matrix that multiplies rows by `values` and sums them in each cluster."""
        starts = np.arange(len(self) + 1) if self.clusters is None else self.cluster_starts
        shape = len(starts) - 1, len(self)
        return scipy.sparse.csr_array((values, np.arange(len(self)), starts), shape)


def cluster_order(codes: Ints, labels: Ints) -> tuple[Ints, Ints]:
    """The order that brings together the rows that share a unit and a label, and their numbers."""
    order = np.lexsort((labels, codes))
    new = (np.diff(codes[order], prepend=-1) != 0) | (np.diff(labels[order], prepend=0) != 0)
    return order, np.cumsum(new) - 1


def joined(blocks: list[Block]) -> Block:
    """The blocks' rows in one. Their clusters must be numbered throughout."""

    def join(values: Any) -> Any:
        if isinstance(values[0], tuple):
            return tuple(map(join, zip(*values, strict=True)))
        return None if values[0] is None else np.concatenate(values)

    numbered = [replace(block, positions=block.row_numbers) for block in blocks]
    return Block(**{f.name: join([getattr(b, f.name) for b in numbered]) for f in fields(Block)})
