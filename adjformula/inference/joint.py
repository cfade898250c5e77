"""Critical scores and p-values for many contrasts at once, from the draws' largest scores."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.errors import DataError
from adjformula.inference.contrasts import Contrasts
from adjformula.inference.draws import Batch, BootstrapDraws, Draws, SimulatedDraws
from adjformula.inference.error_model import ErrorModel, single_p_value, single_score
from adjformula.inference.maxima import Scorer
from adjformula.inference.pair_search import PairSearch
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.numerics.parallel import parallel_map

# From here on, neither the average nor an estimated variance ties the units together by much.
_MANY, _AMPLE_DF = 30, 300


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
    """Some contrasts that are judged together: their number, and each draw's largest score.

    Those that are all but independent need no draws. Each then gets the level
    1 - (1 - alpha)^(1 / size), which is exact for independent ones and safe for any (Šidák, 1967).
    """

    size: int
    maxima: Floats | None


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

    def of_units(self, key: Hashable, contrasts: Contrasts) -> ContrastFamily:
        """Of contrasts with one unit each: its effect, or that less the average."""
        if key not in self._families:
            model, size = self.model, len(contrasts.apply(self.model.own))
            shares_variance = model.working is None and model.df < _AMPLE_DF
            is_simulated = isinstance(self.draws, SimulatedDraws) and not shares_variance
            if is_simulated and size >= _MANY and model.is_nearly_independent(contrasts):
                self._families[key] = ContrastFamily(size, None)
            else:
                return self.family(key, size, Scorer(self.normalised, contrasts).largest)
        return self._families[key]

    def for_ranks(self, alpha: float) -> "Joint":
        draws = (
            self.draws.for_ranks(alpha) if isinstance(self.draws, SimulatedDraws) else self.draws
        )
        return self if draws is self.draws else Joint(self.model, draws, self.sets)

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

    def critical(self, family: ContrastFamily, alpha: float, df: Any = np.inf) -> Any:
        """Bonferroni's bound is all but exact in tails that the draws do not reach."""
        if family.maxima is None:
            return single_score(-math.expm1(math.log1p(-alpha) / family.size), df)
        if not self._has_exact_margins:
            return float(critical_draw(family.maxima, alpha))
        ceiling = float(single_score(alpha / family.size, self.model.df))
        return min(ceiling, critical_draw(family.maxima, alpha)) if self.reaches(alpha) else ceiling

    def p_values(self, family: ContrastFamily, observed: Floats, df: Any) -> Floats:
        alone, maxima = single_p_value(observed, df), family.maxima
        if maxima is None:
            return -np.expm1(scipy.special.xlog1py(family.size, -alone))
        beyond = len(maxima) - np.searchsorted(np.sort(maxima), observed)
        joint = np.maximum((1 + beyond) / (1 + len(maxima)), alone)
        return np.minimum(joint, family.size * alone) if self._has_exact_margins else joint
