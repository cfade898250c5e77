"""What terms learn from a column of numbers, by summaries that merge. NaN is skipped."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from adjformula.formula.functions.column_queries import ask, has_all_rows
from adjformula.numerics.arrays import Floats, Ints

_BINS = 2**17
_SIGN = np.uint64(2**63)


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


@dataclass(frozen=True)
class Moments:
    """`squares` is about the mean. `total` is a long double, so that order hardly rounds it."""

    count: int = 0
    total: Any = 0.0
    squares: float = 0.0
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        if not len(known := _known(values)):
            return cls()
        sums = cls(len(known), known.sum(dtype=np.longdouble), 0.0, known.min(), known.max())
        return replace(sums, squares=np.sum((known - sums.mean) ** 2))

    @property
    def mean(self) -> float:
        return np.float64(self.total / self.count) if self.low < self.high else self.low

    @property
    def variance(self) -> float:
        return self.squares / (self.count - 1) if self.count > 1 else np.nan

    def merge(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        low, high = min(self.low, other.low), max(self.high, other.high)
        gap = float(self.total / self.count - other.total / other.count) if low < high else 0.0
        squares = self.squares + other.squares + gap * gap * self.count * other.count / count
        return Moments(count, self.total + other.total, squares, low, high)

    def answer(self) -> "Moments":
        return self


def moments(values: Floats) -> Moments:
    return ask(lambda: Moments.of(values))


def quantiles(values: Floats, shares: Any, method: Literal["linear", "lower"] = "linear") -> Any:
    """R's default quantiles, exactly. Over partitions, each pass narrows down where they lie.

    With "lower", each is one of the values, and never lies between two.
    """
    known, shares = _known(values), np.asarray(shares, float)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError("the probabilities must lie between 0 and 1")
    if has_all_rows():
        return np.quantile(known, shares, method=method) if len(known) else shares * np.nan
    bits = (known + 0.0).view(np.uint64)  # adding 0 turns -0 into 0
    keys = np.where(bits & _SIGN, ~bits, bits | _SIGN)  # in the order of the numbers
    found = _Bracket(shares.ravel())
    while found.shift:
        found = ask(lambda found=found: found.histogram(keys))  # type: ignore[misc]
    if found.bins is None:
        return shares * np.nan
    ends = np.where(found.bins & _SIGN, found.bins ^ _SIGN, ~found.bins).view(float).reshape(2, -1)
    pairs = zip(ends.T, found.parts, strict=True)
    between = [np.quantile(pair, part, method=method) for pair, part in pairs]
    return np.reshape(between, shares.shape)[()]


@dataclass(frozen=True)
class _Bracket:
    """The wanted keys, less their last `shift` bits, are `bins`; `ranks` counts among those bins.

    Each quantile lies between two keys. `parts` says how far, and starts as the shares themselves.
    """

    parts: Floats
    shift: int = 64
    bins: Any = None
    ranks: Any = None

    def histogram(self, keys: Ints) -> "_Histogram":
        if self.bins is not None:
            keys = keys[np.isin(keys >> self.shift, self.bins)]
        return _Histogram(self, 0, np.sort(keys), np.ones(len(keys), np.int64)).coarsened()


@dataclass(frozen=True)
class _Histogram:
    """Counts of keys by their leading bits: as many bits as leave a bounded number of bins."""

    within: _Bracket
    shift: int
    bins: Any
    counts: Any

    def coarsened(self) -> "_Histogram":
        # Neighbours share a bin once every bit in which they differ is dropped.
        steps, most = self.bins[1:] ^ self.bins[:-1], max(_BINS, 32 * len(self.within.parts))
        drop = int(np.partition(steps, -most)[-most]).bit_length() if len(steps) >= most else 0
        starts = np.flatnonzero(np.r_[len(self.bins) > 0, steps >> drop > 0])
        counts = np.add.reduceat(self.counts, starts)
        return _Histogram(self.within, self.shift + drop, self.bins[starts] >> drop, counts)

    def merge(self, other: "_Histogram") -> "_Histogram":
        shift = max(self.shift, other.shift)
        bins = np.concatenate([part.bins >> shift - part.shift for part in (self, other)])
        order = np.argsort(bins, kind="stable")
        counts = np.concatenate([self.counts, other.counts])
        return _Histogram(self.within, shift, bins[order], counts[order]).coarsened()

    def answer(self) -> _Bracket:
        parts, ranks, ends = self.within.parts, self.within.ranks, np.cumsum(self.counts)
        if not len(ends):
            return _Bracket(parts, 0)
        if ranks is None:
            parts, below = np.modf((ends[-1] - 1) * parts)
            ranks = np.minimum(np.r_[below, below + 1].astype(np.int64), ends[-1] - 1)
        at = np.searchsorted(ends, ranks, side="right")
        chosen = np.zeros_like(self.counts)
        chosen[at] = self.counts[at]
        return _Bracket(parts, self.shift, self.bins[at], ranks - (ends - np.cumsum(chosen))[at])


def polynomial_recurrence(values: Floats, degree: int) -> dict[str, Any] | None:
    """The state of formulaic's `poly`, or None with too few distinct values."""
    return ask(lambda: _Quadrature.of(_known(values), degree))


@dataclass(frozen=True)
class _Quadrature:
    """Weighted points, about `origin`, whose moments are the data's up to order 2 * degree + 1.

    That is all that orthogonal polynomials depend on, and Gauss's rule needs degree + 1 points.
    """

    degree: int
    points: Floats
    weights: Floats
    origin: float = 0.0

    @classmethod
    def of(cls, values: Floats, degree: int) -> "_Quadrature":
        return cls(degree, values, np.ones(len(values))).condensed()

    def condensed(self) -> "_Quadrature":
        size = self.degree + 1
        if len(np.unique(self.points[: 10 * size])) <= size:
            points, at = np.unique(self.points, return_inverse=True)
            if len(points) <= size:
                return replace(self, points=points, weights=np.bincount(at, self.weights))
        centre = np.average(self.points, weights=self.weights)
        centres, ratios = self._lanczos(self.points - centre)
        points, vectors = np.linalg.eigh(np.diag(centres) + np.diag(ratios, -1))
        weights = self.weights.sum() * vectors[0] ** 2
        return _Quadrature(self.degree, points, weights, self.origin + centre)

    def merge(self, other: "_Quadrature") -> "_Quadrature":
        origin = self.origin or other.origin
        points = np.concatenate([part.points + (part.origin - origin) for part in (self, other)])
        weights = np.concatenate([self.weights, other.weights])
        return _Quadrature(self.degree, points, weights, origin).condensed()

    def answer(self) -> dict[str, Any] | None:
        if len(self.points) <= self.degree:
            return None
        centre = np.average(self.points, weights=self.weights)
        centres, ratios = self._lanczos(self.points - centre)
        return {
            "alpha": dict(enumerate(centres[:-1] + centre + self.origin)),
            "norms2": dict(enumerate(np.cumprod([self.weights.sum(), *ratios**2]))),
        }

    def _lanczos(self, points: Floats) -> tuple[Floats, Floats]:
        """Each polynomial's centre, and the ratios of successive norms."""
        basis = np.empty((self.degree + 1, len(points)))
        basis[0] = np.sqrt(self.weights / self.weights.sum())
        ratios = np.empty(self.degree)
        for k in range(self.degree):
            column = points * basis[k]
            for _ in range(2):  # Gram-Schmidt is accurate when done twice
                column -= (basis[: k + 1] @ column) @ basis[: k + 1]
            ratios[k] = np.linalg.norm(column)
            basis[k + 1] = column / ratios[k]
        return np.einsum("ki,ki,i->k", basis, basis, points), ratios
