"""Intervals, p-values and rank bounds: one mechanism for every model and bootstrap."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from adjformula.case_level.inference.contrasts import (
    AgainstAll,
    Contrasts,
    Effects,
    FromAverage,
    Pairs,
)
from adjformula.case_level.inference.draws import Batch, BootstrapDraws, Draws
from adjformula.case_level.inference.error_model import ErrorModel, single_p_value, single_score
from adjformula.case_level.inference.maxima import Scorer, largest_pair_scores
from adjformula.errors import DataError
from adjformula.numerics.arrays import Bools, Floats, Ints, row_blocks
from adjformula.numerics.parallel import parallel_map

# Below this, one unit's own bootstrap distribution is too coarse to improve on Student's.
_COARSE_BOOTSTRAP_DF = 15
# Comparisons spent on per-unit rank intervals, which cannot be pruned.
_MARGINAL_BUDGET = 200_000_000


@dataclass(frozen=True)
class Comparison:
    difference: Floats
    se: Floats
    lower: Floats
    upper: Floats
    p_value: Floats


def exceedances_allowed(alpha: float, draws: int) -> int:
    """The critical value is the draws' k-th largest, for this k."""
    allowed = math.floor(alpha * (draws + 1) + 1e-9)
    if allowed < 1:
        raise DataError(
            f"{draws:,} replicates are too few for alpha={alpha:g}: that takes at least "
            f"{math.ceil(1 / alpha) - 1:,}, and {math.ceil(50 / alpha) - 1:,} for stable bounds. "
            "Run a bootstrap with more reps, or raise alpha."
        )
    return allowed


def _quantile(scores: Floats, alpha: float) -> Any:
    position = len(scores) - exceedances_allowed(alpha, len(scores))
    return np.partition(scores, position, axis=0)[position].astype(float)


@dataclass(frozen=True)
class Inference:
    estimates: Floats
    averages: Floats
    shares: Floats
    model: ErrorModel
    draws: Draws
    _maxima: dict[Hashable, Floats] = field(default_factory=dict, init=False, repr=False)

    def effect_score(self, alpha: float, simultaneous: bool) -> Floats:
        """The critical score for the effects themselves."""
        if simultaneous:
            maxima = self._largest("effects", Scorer(self._normalised, Effects()).largest)
            return self._joint(maxima, alpha, len(self.estimates), self.model.df)
        return self._single(Effects(), alpha, None)[0]

    def against_average(self, alpha: float, simultaneous: bool) -> Comparison:
        contrasts = FromAverage(self.shares)
        largest = Scorer(self._normalised, contrasts).largest
        maxima = self._largest("average", largest, simultaneous)
        return self._compare(contrasts, alpha, maxima, self.estimates - self.averages)

    def against_unit(self, reference: int, alpha: float, simultaneous: bool) -> Comparison:
        others = np.delete(np.arange(len(self.estimates)), reference)
        contrasts = Pairs(others, np.full(len(others), reference))
        largest = Scorer(self._normalised, contrasts).largest
        return self._compare(contrasts, alpha, self._largest(reference, largest, simultaneous))

    def among(self, units: Ints, alpha: float, simultaneous: bool) -> Comparison:
        """All pairs of `units`, in the order of `np.triu_indices`."""
        first, second = np.triu_indices(len(units), 1)
        maxima = self._pair_maxima(units) if simultaneous else None
        return self._compare(Pairs(units[first], units[second]), alpha, maxima)

    def rank_bounds(self, units: Ints, alpha: float, simultaneous: bool) -> tuple[Ints, Ints]:
        """For each of `units`: how many units are surely below it, and surely above it."""
        if simultaneous:
            critical: Any = self._step_down(alpha)
        else:
            critical = self._marginal(units, alpha)[:, None]

        def counts(rows: slice) -> Ints:
            score = critical if simultaneous else critical[rows]
            return np.sum(self._settled(score, units[rows]), axis=-1)

        pieces = row_blocks(len(units), len(self.estimates))
        below, above = np.hstack(parallel_map(counts, pieces, "Rank intervals"))
        return below, above

    @cached_property
    def _normalised(self) -> ErrorModel:
        return self.model.normalised()

    @property
    def _has_exact_margins(self) -> bool:
        """Whether every contrast has the same, known distribution."""
        return self.model.working is None and not isinstance(self.draws, BootstrapDraws)

    def _largest(
        self, key: Hashable, largest: Callable[[Batch], Floats], wanted: bool = True
    ) -> Any:
        if wanted and key not in self._maxima:
            parts = parallel_map(lambda s: largest(self.draws.batch(s)), self.draws.slices)
            self._maxima[key] = np.concatenate(parts).astype(float)
        return self._maxima[key] if wanted else None

    def _pair_maxima(self, units: Ints | None = None) -> Floats:
        if units is None or len(units) == len(self.estimates):
            return self._largest("pairs", partial(largest_pair_scores, self._normalised))
        chosen = np.sort(units)
        model = self.model.normalised(chosen)
        return self._largest(
            chosen.tobytes(), lambda batch: largest_pair_scores(model, batch.take(units=chosen))
        )

    def _ceiling(self, alpha: float, family: int) -> float:
        """Bonferroni's bound, which is all but exact in tails that the draws do not reach."""
        return (
            float(single_score(alpha / family, self.model.df))
            if self._has_exact_margins
            else np.inf
        )

    def _joint(self, maxima: Floats, alpha: float, family: int, df: Any) -> Floats:
        critical = self._ceiling(alpha, family)
        if np.isinf(critical) or alpha * (len(maxima) + 1) >= 1:
            critical = min(critical, _quantile(maxima, alpha))
        return np.maximum(critical, single_score(alpha, df))

    def _single(self, contrasts: Contrasts, alpha: float, observed: Any) -> tuple[Floats, Any]:
        """Critical scores, and p-values of the `observed` scores, one contrast at a time."""
        df = self.model.degrees(contrasts)
        critical = single_score(alpha, df)
        p_value = None if observed is None else single_p_value(observed, df)
        if not isinstance(self.draws, BootstrapDraws):
            return critical, p_value
        everything, coarse = self.draws.batch(slice(None)), df < _COARSE_BOOTSTRAP_DF

        def resampled(piece: tuple[Contrasts, slice]) -> Floats:
            scores = Scorer(self._normalised, piece[0]).scores(everything)
            beyond = (scores >= (np.inf if observed is None else observed[piece[1]])).sum(axis=0)
            return np.array([_quantile(scores, alpha), (1 + beyond) / (1 + len(scores))])

        pieces: list[tuple[Contrasts, slice]] = [(contrasts, slice(None))]
        if isinstance(contrasts, Pairs):
            slices = row_blocks(len(contrasts.first), self.draws.count // 4)
            pieces = [(Pairs(contrasts.first[s], contrasts.second[s]), s) for s in slices]
        quantile, share = np.hstack(parallel_map(resampled, pieces, "Intervals"))
        if p_value is not None:
            p_value = np.maximum(share, coarse * p_value)
        return np.maximum(quantile, coarse * critical), p_value

    def _compare(
        self, contrasts: Contrasts, alpha: float, maxima: Floats | None, difference: Any = None
    ) -> Comparison:
        difference = contrasts.apply(self.estimates) if difference is None else difference
        spread = self.model.spread(contrasts)
        observed = spread.score(difference)
        if maxima is None:
            critical, p_value = self._single(contrasts, alpha, observed)
        else:
            df, family = self.model.degrees(contrasts), len(difference)
            critical = self._joint(maxima, alpha, family, df)
            alone = single_p_value(observed, df)
            beyond = len(maxima) - np.searchsorted(np.sort(maxima), observed)
            p_value = np.maximum((1 + beyond) / (1 + len(maxima)), alone)
            if self._has_exact_margins:
                p_value = np.minimum(p_value, family * alone)
        down, up = spread.margins(critical)
        se = np.sqrt(self.model.variance(contrasts))
        return Comparison(difference, se, difference - down, difference + up, p_value)

    def _settled(self, score: Any, rows: Ints) -> tuple[Bools, Bools]:
        contrasts = AgainstAll(rows)
        difference = contrasts.apply(self.estimates)
        down, up = self.model.spread(contrasts).margins(score)
        return difference > down, difference < -up

    def _gather(self, wanted: Bools) -> Batch:
        slices = [s for s in self.draws.slices if wanted[s].any()]
        return Batch.join(parallel_map(lambda s: self.draws.batch(s).take(wanted[s]), slices))

    def _step_down(self, alpha: float) -> float:
        """Romano and Wolf's step-down over the one-sided claims "i is above j".

        A claim once made leaves the family, so the maxima shrink. Only the largest are worked
        out again; the others stand as upper bounds, which is safe.
        """
        units, maxima = len(self.estimates), self._pair_maxima().copy()
        critical = self._ceiling(alpha, units * (units - 1) // 2)
        if np.isfinite(critical) and alpha * (len(maxima) + 1) < 1:
            return critical
        critical = min(critical, _quantile(maxima, alpha))
        wanted = maxima >= _quantile(maxima, min(2.5 * alpha, 1 - 1e-6))
        top = self._gather(wanted)

        def reduced(settled: Any, draws: slice) -> Floats:
            return largest_pair_scores(self._normalised, top.take(draws), settled)

        while True:
            work = partial(reduced, partial(self._settled, critical))
            maxima[wanted] = np.concatenate(parallel_map(work, row_blocks(*top.errors.shape)))
            previous, critical = critical, min(critical, _quantile(maxima, alpha))
            if critical > previous * (1 - 1e-3):
                return float(critical)

    def _marginal(self, units: Ints, alpha: float) -> Floats:
        """For each unit, the critical score of its comparisons with all the others."""
        total = len(self.estimates)
        count = max(_MARGINAL_BUDGET // total**2, math.ceil(50 / alpha) - 1)
        batch = self._gather(np.arange(self.draws.count) < count)
        pieces = [batch.take(s) for s in row_blocks(*batch.errors.shape)]

        def critical(unit: int) -> float:
            others = np.delete(np.arange(total), unit)
            scorer = Scorer(self._normalised, Pairs(np.array([unit]), others))
            return _quantile(np.concatenate([scorer.largest(part) for part in pieces]), alpha)

        marginal = np.array(parallel_map(critical, units.tolist(), "Rank intervals"))
        # What holds for all units at once holds for each.
        return np.minimum(marginal, self._step_down(alpha))
