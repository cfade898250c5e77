"""The ranking errors of a fit's units, labelled. `ranking_errors` has the mathematics."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from adjformula.common.arguments import Seed, check_choice, check_reps, seed_number
from adjformula.common.labels import unit_positions
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.checks import Check
from adjformula.unit_level.error_models import Classical
from adjformula.unit_level.error_shapes import Normal, shape_of
from adjformula.unit_level.noise import Noise
from adjformula.unit_level.ranking_errors import METHODS, RankingProblem
from adjformula.unit_level.sample import Sample


class RankingOptions(NamedTuple):
    """The arguments of the results' `ranking_errors`, unchecked."""

    method: str = "auto"
    errors: Any = None
    reps: int | None = None
    seed: Seed | None = None


@dataclass(frozen=True)
class UnitRankingErrors:
    sample: Sample
    errors: Classical
    noise: Noise | None
    seed: int

    @cached_property
    def problem(self) -> RankingProblem:
        sample = self.sample
        ranked = np.flatnonzero(sample.rankable[sample.owners])
        return RankingProblem(sample.basis, ranked, sample.weight_type == "sampling", self.noise)

    def _moments(self, options: RankingOptions, units: Ints | None) -> tuple[str, Floats]:
        (method, errors, reps, seed), problem = options, self.problem
        check_choice("method", method, METHODS)
        shape = Normal() if errors is None else shape_of(errors, self.errors.standardised())
        moments = len(problem.ranked) if units is None else len(units) * (len(units) + 1)
        method = problem.choose(method, shape, moments)
        reps = problem.default_reps if reps is None else check_reps(reps)
        seed = self.seed if seed is None else seed_number(seed)
        return method, problem.moments(method, shape, units, reps, seed)

    @cached_property
    def _by_default(self) -> tuple[str, Floats]:
        return self._moments(RankingOptions(), None)

    def by_unit(self, options: RankingOptions) -> pd.Series:
        """Returns the root mean squares, with the method that was used in `attrs`."""
        is_default = options == RankingOptions()
        method, squares = self._by_default if is_default else self._moments(options, None)
        sample = self.sample
        sums = np.bincount(sample.owners[self.problem.ranked], squares, len(sample.labels))
        values = np.where(sample.rankable, np.sqrt(sums / sample.copies), np.nan)
        result = pd.Series(values, sample.labels.copy(), name="ranking_error")
        result.attrs["method"] = method
        return result

    def matrix(self, options: RankingOptions, units: Iterable[Hashable] | None) -> pd.DataFrame:
        """Returns the cross moments of these units, or of all that have a rank."""
        labels, ranked = self.sample.labels, self.problem.ranked
        chosen = ranked[ranked < len(labels)] if units is None else unit_positions(labels, units)
        if len(unranked := np.setdiff1d(chosen, ranked)):
            raise DataError(f"{listing(labels[unranked])} has leverage 1, and so no rank.")
        values = self._moments(options, np.searchsorted(ranked, chosen))[1]
        return pd.DataFrame(values, labels[chosen], labels[chosen])

    @property
    def typical(self) -> float:
        return float(np.sqrt(self._by_default[1].mean()))

    @property
    def check(self) -> Check:
        """No test: the typical ranking error, and its share of the number of units."""
        problem, units = self.problem, len(self.problem.ranked)
        # A tenth of the units takes leverages near 0.1, so far below that a formula will do.
        rough = problem.moments("heuristic", Normal(), None, 0, 0).mean()
        is_small = rough < (0.03 * units) ** 2 and not problem.weighted and units > 500
        typical = np.sqrt(rough) if is_small else self.typical
        return Check("ranking error", "rank_uncertainty", typical, np.nan, typical / units, 0.1)
