"""What a fit leaves over, case by case and cluster by cluster. Every kind of error starts here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.census import Census
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.cases.summaries import Summary, merge
from adjformula.case_level.least_squares.within import WithinFit, linear_predictor
from adjformula.numerics.arrays import Floats, Ints, row_dots
from adjformula.numerics.parallel import lazy

# With less freedom than this, a residual is 0 whatever the error.
PINNED = 1e-9
_LEAST_RUN = 2**15


class Totals(NamedTuple):
    """The independent pieces of the data: clusters, or else cases, each standing for `copies`.

    residual: its weighted sum of residuals.
    weight:   its weight in the fit.
    variance: that of the sum, for independent cases of variance 1. Sampling weights raise it.
    free:     one less its leverage h.
    kept:     the share of its variance that is left in its residual. That is `free`, unless there
              are sampling weights: then it is (1 - h)^2 + h (1 - h) s' / s, where s is its own
              weight and s' the mean of those that share its levels. So a heavy case keeps less.
    """

    codes: Ints
    residual: Floats
    weight: Floats
    variance: Floats
    free: Floats
    copies: Floats
    positions: Ints
    kept: Floats

    def take(self, rows: Ints) -> "Totals":
        return Totals(*(column[rows] for column in self))

    def unit_sums(self, values: Floats, units: int) -> Floats:
        return np.bincount(self.codes, values * self.copies, units) * 1.0


@dataclass(frozen=True)
class Fitted:
    """A block with the weights of the fit, and its residuals times their root.

    If the cases are sampled, the two sums hold each level's weight and the variance of its sum.
    """

    block: Block
    fit: WithinFit
    residuals: Floats
    finest_sums: Floats | None = None
    unit_sums: Floats | None = None
    given_leverage: Floats | None = None

    @lazy
    def leverage(self) -> Floats:
        """A row's is the sum of its copies'."""
        return self.fit.leverage(self.block) if self.given_leverage is None else self.given_leverage

    def runs(self, size: int = 0) -> Iterator["Fitted"]:
        """Runs of `size` rows or more. A block with clusters stays whole: it keeps their totals."""
        block, size = self.block, max(size, _LEAST_RUN)
        if block.clusters is not None or len(block) < 2 * size:
            yield self
            return
        for rows in block.cut(size):
            residuals, leverage = self.residuals[rows], self.leverage[rows]
            yield replace(
                self, block=block.take(rows), residuals=residuals, given_leverage=leverage
            )

    def sums_by_unit(self, terms: Callable[["Fitted", Totals], Any], count: int) -> Floats:
        """Returns the `unit_sums` of so many terms. They are worked out in short runs, which stay
        in the cache, and summed in long ones, since each sum touches every unit."""
        units = self.fit.levels.units
        sums, table = np.zeros((count, units)), np.empty((count, 0))
        for long in self.runs(units):
            if table.shape[1] < len(long.block):
                table = np.empty((count, len(long.block)))
            codes, end = [], 0
            for short in long.runs():
                totals = short.totals
                at = slice(end, end := end + len(totals.codes))
                for row, term in zip(table, terms(short, totals), strict=True):
                    np.multiply(term, totals.copies, out=row[at])
                codes.append(totals.codes)
            owners = np.concatenate(codes)
            pieces = np.bincount(owners, minlength=units)
            for total, row in zip(sums, table[:, :end], strict=True):
                is_even = end and row[0] == row[-1] and (row == row[0]).all()  # as without weights
                total += pieces * row[0] if is_even else np.bincount(owners, row, units)
        return sums

    @property
    def free(self) -> Floats:
        """One less the leverage of a single case."""
        return 1 - self.leverage / self.block.copies

    @property
    def totals(self) -> Totals:
        block = self.block
        if block.clusters is not None:
            return self._cluster_totals
        root, copies = block.root_weights, block.copies
        weight = root**2 / copies
        variance = weight if block.sampling is None else weight * block.sampling
        residual = root * self.residuals / copies
        free, positions = self.free, block.row_numbers
        kept = self._kept(free, weight, variance)
        return Totals(block.codes, residual, weight, variance, free, copies, positions, kept)

    @lazy
    def _cluster_totals(self) -> Totals:
        block, fit, root = self.block, self.fit, self.block.root_weights
        add, first = block.to_clusters(root), block.cluster_starts[:-1]
        weight = add @ root
        explained = row_dots(*[add @ fit.whitened(block)] * 2)
        explained += fit.leverages.of_sums(add @ fit.levels.indicators(block, root))
        variance = weight if block.sampling is None else add @ (root * block.sampling)
        free = np.maximum(1 - explained / np.where(weight > 0, weight, 1), 0)
        return Totals(
            block.codes[first],
            add @ self.residuals,
            weight,
            variance,
            free,
            np.ones(len(first)),
            np.minimum.reduceat(block.row_numbers, first),
            self._kept(free, weight, variance),
        )

    def _kept(self, free: Floats, weight: Floats, variance: Floats) -> Floats:
        """In two steps: for a further factor that is finer than the units, and then for the rest,
        as if that were the unit alone. It is exact for one factor without covariates."""
        if self.unit_sums is None:
            return free
        block = self.block
        codes = block.codes if block.clusters is None else block.codes[block.cluster_starts[:-1]]
        first_free, first_kept = self.after_finest
        pieces = np.array([weight * first_free, variance * first_kept])
        rest = np.minimum(free / np.maximum(first_free, PINNED), 1)
        return first_kept * _kept_share(rest, pieces, self.unit_sums[:, codes])

    @property
    def after_finest(self) -> tuple[Any, Any]:
        """What is free and what is kept, once the finest further factor alone is fitted."""
        if self.finest_sums is None:
            return 1.0, 1.0
        rows = _row_sums(self.block)
        levels = self.finest_sums[:, self.block.factors[self.fit.levels.finest]]
        free = np.maximum(1 - rows[0] / np.maximum(levels[0], 1e-300), 0)
        return free, _kept_share(free, rows, levels)


def _kept_share(free: Floats, own: Floats, whole: Floats) -> Floats:
    """`own` and `whole` hold the weight and the variance of each piece, and of its level."""
    rest = whole - own
    is_known = (rest[0] > PINNED * whole[0]) & (own[1] > 0)
    ratio = np.maximum(rest[1], 0) * own[0] / np.where(is_known, rest[0] * own[1], 1)
    return free * (free + (1 - free) * np.where(is_known, ratio, 1))


def _row_sums(block: Block) -> Floats:
    """Each row's weight, and the variance of its weighted error."""
    weights = block.root_weights**2
    return np.array([weights, weights * block.sampling])


def _sums_by(factor: int, fitted: Fitted) -> Floats:
    codes, size = fitted.block.factors[factor], fitted.fit.levels.sizes[factor]
    parts = zip(_row_sums(fitted.block), fitted.after_finest, strict=True)
    return np.array([np.bincount(codes, rows * share, size) for rows, share in parts], float)


def in_runs(work: Callable[..., Summary], *arguments: Any, by_level: bool = False) -> Summary:
    """Returns the merged `work` on runs of the last argument, whose temporaries stay in the cache.

    Sums `by_level` take longer runs, since each merge touches every level.
    """
    *first, fitted = arguments
    size = by_level * fitted.fit.levels.count
    return reduce(merge, (work(*first, run) for run in fitted.runs(size)))


def fit_residuals(fit: WithinFit, block: Block) -> Fitted:
    """For a block with the very outcome and weights that were fitted."""
    residuals = block.outcome - linear_predictor(block, fit.levels, fit.slopes, fit.coefficients)
    return Fitted(block, fit, residuals * block.root_weights)


@dataclass(frozen=True)
class Residuals:
    """`source` gives the cases on demand. `least_variance` keeps a perfect fit's t finite."""

    source: Callable[[], Cases[Fitted]]
    fit: WithinFit
    census: Census
    is_clustered: bool
    is_sampled: bool
    least_variance: float
    _known: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def leverages(self) -> Any:
        """Each case's hat value; with frequency weights, that of one of a row's cases."""
        return self.cases.per_case(
            "leverage", lambda part: (part.block.positions, part.leverage / part.block.copies)
        )

    def summarise_once(self, name: str, work: Callable[[float, Fitted], Any], at: float) -> Any:
        """Several kinds of error and the checks need the same passes, so these are kept."""
        if (name, at) not in self._known:
            self._known[name, at] = self.cases.summarise(name, partial(work, at))
        return self._known[name, at]

    @cached_property
    def cases(self) -> Cases[Fitted]:
        cases = self.source()
        if not self.is_sampled:
            return cases
        finest, sizes = self.fit.levels.finest, self.fit.levels.sizes
        if sizes[finest] > sizes[0] and not self.is_clustered:
            sums = cases.summarise("sampling weights by level", partial(_sums_by, finest))
            cases = cases.derive(partial(replace, finest_sums=sums))
        sums = cases.summarise("sampling weights by unit", partial(_sums_by, 0))
        return cases.derive(partial(replace, unit_sums=sums))

    @property
    def variance(self) -> float:
        """Of a case of weight 1, if all are alike and independent."""
        return max(self.fit.rss / max(self.df, 1), self.least_variance)

    @property
    def units(self) -> int:
        return self.census.units

    @property
    def df(self) -> int:
        return round(self.census.cases.sum()) - self.fit.rank
