"""Critical scores and p-values from the draws' largest scores."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from adjformula.errors import DataError
from adjformula.inference.draws import Batch, BootstrapDraws, Draws
from adjformula.inference.error_model import ErrorModel, single_p_value, single_score
from adjformula.inference.pair_search import PairSearch
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.numerics.parallel import parallel_map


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


def critical_draw(scores: Floats, alpha: float) -> Any:
    position = len(scores) - exceedances_allowed(alpha, len(scores))
    return np.partition(scores, position, axis=0)[position].astype(float)


@dataclass(frozen=True)
class ContrastFamily:
    """Some contrasts that are judged together: their number, and each draw's largest score."""

    size: int
    maxima: Floats


@dataclass(frozen=True)
class Joint:
    model: ErrorModel
    draws: Draws
    sets: Ints
    _families: dict[Hashable, ContrastFamily] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def normalised(self) -> ErrorModel:
        return self.model.normalised()

    @property
    def _has_exact_margins(self) -> bool:
        """Whether every contrast has the same, known distribution."""
        return self.model.working is None and not isinstance(self.draws, BootstrapDraws)

    def family(
        self, key: Hashable, size: int, largest: Callable[[Batch], Floats]
    ) -> ContrastFamily:
        if key not in self._families:
            parts = parallel_map(lambda s: largest(self.draws.batch(s)), self.draws.slices)
            self._families[key] = ContrastFamily(size, np.concatenate(parts).astype(float))
        return self._families[key]

    def all_pairs(self, units: Ints, search: PairSearch | None = None) -> ContrastFamily:
        """Of these units, in ascending order, within their sets."""
        key = "pairs", units.tobytes()
        if key in self._families:
            return self._families[key]
        search = search or PairSearch.of(self.model, units, self.sets)
        return self.family(key, search.pairs, search.largest)

    def gather(self, wanted: Bools) -> Batch:
        slices = [s for s in self.draws.slices if wanted[s].any()]
        return Batch.join(parallel_map(lambda s: self.draws.batch(s).take(wanted[s]), slices))

    def reaches(self, alpha: float) -> bool:
        return alpha * (self.draws.count + 1) + 1e-9 >= 1

    def critical(self, family: ContrastFamily, alpha: float) -> float:
        """Bonferroni's bound is all but exact in tails that the draws do not reach."""
        if not self._has_exact_margins:
            return float(critical_draw(family.maxima, alpha))
        ceiling = float(single_score(alpha / family.size, self.model.df))
        return min(ceiling, critical_draw(family.maxima, alpha)) if self.reaches(alpha) else ceiling

    def p_values(self, family: ContrastFamily, observed: Floats, df: Any) -> Floats:
        alone, maxima = single_p_value(observed, df), family.maxima
        beyond = len(maxima) - np.searchsorted(np.sort(maxima), observed)
        joint = np.maximum((1 + beyond) / (1 + len(maxima)), alone)
        return np.minimum(joint, family.size * alone) if self._has_exact_margins else joint
