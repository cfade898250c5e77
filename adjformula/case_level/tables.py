"""The tables of units that results and bootstraps give alike. This only labels `Inference`."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adjformula.arguments import check_choice, check_fraction, direction
from adjformula.case_level.inference.draws import SimulatedDraws, default_count
from adjformula.case_level.inference.intervals import Comparison, Inference
from adjformula.case_level.models.protocol import Model
from adjformula.case_level.study import Study
from adjformula.errors import DataError
from adjformula.labels import interval_flags, unit_positions
from adjformula.numerics.arrays import Bools, Floats, Ints, memory_limit
from adjformula.numerics.ranks import ranks_within

_BYTES_A_PAIR = 250


@dataclass(frozen=True)
class UnitTables:
    study: Study
    model: Model

    @cached_property
    def inference(self) -> Inference:
        model = self.model
        draws = model.replicates or SimulatedDraws(
            model.error_model, model.problem.settings.seed, default_count(len(model.estimates))
        )
        return Inference(model.estimates, model.averages, model.shares, model.error_model, draws)

    @property
    def average(self) -> float:
        return float(self.model.averages[np.argmin(self.model.problem.levels.sets)])

    @cached_property
    def shown(self) -> Bools:
        """The units with at least `min_cases`. The others have no estimate, flag or rank."""
        if self.study.min_cases == 1:  # trials may be fractions
            return np.ones(len(self.study.labels), bool)
        return np.rint(self.model.sizes) >= self.study.min_cases

    @property
    def sets(self) -> Ints:
        """For each unit, its set of comparable units: 0 is the largest."""
        return self.model.problem.levels.sets

    def frame(self, columns: Mapping[str, Any], keep: Collection[str] = ("cases",)) -> pd.DataFrame:
        """A row for each unit. Those that are withheld have only the columns in `keep`."""
        table = pd.DataFrame(columns, self.study.labels.copy(), copy=True)
        if not self.shown.all():
            for name in table.columns.difference(list(keep)):
                is_whole = table[name].dtype.kind in "iu"
                table[name] = (table[name].astype("Int64") if is_whole else table[name]).where(
                    self.shown
                )
        return table.assign(set=self.sets + 1) if self.sets.any() else table

    def effects(
        self,
        alpha: float = 0.05,
        simultaneous: bool = False,
        scale: str = "response",
        per: float | None = None,
    ) -> pd.DataFrame:
        check_choice("scale", scale, ("response", "link"))
        model, raw_means, factor = self.model, self.model.raw_means, 1.0
        if per is not None:
            raw_means, factor = self._for_exposure(per, scale)
        score = self.inference.effect_score(check_fraction("alpha", alpha), simultaneous)
        bounds = np.array(model.effect_bounds(score, scale == "link")) * factor
        columns = dict(zip(("estimate", "se", "lower", "upper"), bounds, strict=True))
        return self.frame(
            {"cases": np.rint(model.sizes).astype(int), "raw_mean": raw_means, **columns}
        )

    def _for_exposure(self, per: Any, scale: str) -> tuple[Floats, float]:
        """The raw rates for this much exposure, and what turns a rate for a row into one."""
        exposures = self.model.exposures
        if exposures is None or scale == "link":
            raise DataError(
                "per= gives a rate for some amount of exposure, so it needs family='poisson' or "
                "'binomial', and the response scale."
            )
        if (
            isinstance(per, bool)
            or not isinstance(per, int | float | np.number)
            or not 0 < per < np.inf
        ):
            raise DataError(f"per must be a positive number, not {per!r}.")
        mean = np.average(exposures, weights=self.model.problem.census.totals)
        return per * self.model.raw_means / exposures, float(per / mean)

    def compare(
        self, reference: Hashable | None = None, alpha: float = 0.05, simultaneous: bool = True
    ) -> pd.DataFrame:
        alpha, labels = check_fraction("alpha", alpha), self.study.labels
        if reference is None:
            return self._labelled(self.inference.against_average(alpha, simultaneous), labels)
        position = int(unit_positions(labels, [reference])[0])
        comparison = self.inference.against_unit(position, alpha, simultaneous)
        return self._labelled(comparison, labels.delete(position))

    def pairwise(
        self, units: Iterable[Hashable] | None, alpha: float, simultaneous: bool
    ) -> pd.DataFrame:
        alpha, positions = check_fraction("alpha", alpha), unit_positions(self.study.labels, units)
        pairs = len(positions) * (len(positions) - 1) // 2
        if pairs == 0:
            raise DataError("pairwise needs at least two units.")
        if pairs * _BYTES_A_PAIR > memory_limit():
            raise DataError(
                f"A table of {pairs:,} pairs is too large for memory (the limit here is "
                f"{memory_limit() // _BYTES_A_PAIR:,}). Name some units=, or use rank_intervals(), "
                "which compares all pairs without storing them."
            )
        codes = [positions[side] for side in np.triu_indices(len(positions), 1)]
        index = pd.MultiIndex([self.study.labels] * 2, codes, names=["first", "second"])
        return self._labelled(self.inference.among(positions, alpha, simultaneous), index)

    def rank_intervals(self, alpha: float = 0.05, simultaneous: bool = True) -> pd.DataFrame:
        everyone = np.arange(len(self.study.labels))
        lower, upper = self.rank_bounds(everyone, check_fraction("alpha", alpha), simultaneous)
        return self.frame({"rank": self.ranks, "lower": lower, "upper": upper})

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        ranks = self.rank_intervals(alpha)
        return self.effects(alpha).assign(
            flag=self.compare(alpha=alpha)["flag"],
            rank=ranks["rank"],
            rank_lower=ranks["lower"],
            rank_upper=ranks["upper"],
            raw_rank=self.raw_ranks,
        )

    def rank(self, values: Floats) -> Ints:
        """Among the shown units of each set; 0 for a unit that is withheld."""
        ranks, shown = np.zeros(len(values), np.intp), self.shown
        scores = direction(self.study.better) * values[shown]
        ranks[shown] = ranks_within(scores, self.sets[shown], self.model.noise)
        return ranks

    @cached_property
    def ranks(self) -> Ints:
        return self.rank(self.model.estimates)

    @property
    def raw_ranks(self) -> Ints:
        model = self.model
        if model.exposures is None:
            return self.rank(model.raw_means)
        mean = np.average(model.exposures, weights=model.problem.census.totals)
        return self.rank(model.raw_means * (mean / model.exposures))

    def rank_bounds(self, units: Ints, alpha: float, simultaneous: bool) -> tuple[Ints, Ints]:
        counts = self.inference.rank_bounds(units, alpha, simultaneous)
        worse, better = counts[:: direction(self.study.better)]
        ranks = self.ranks[units]
        return np.minimum(1 + better, ranks), np.maximum(len(self.ranks) - worse, ranks)

    def _labelled(self, comparison: Comparison, index: pd.Index) -> pd.DataFrame:
        columns = dict(vars(comparison))
        columns["flag"] = interval_flags(comparison.lower, comparison.upper, self.study.better)
        if self.model.traits.highest == 1:
            columns.update({end: np.clip(columns[end], -1, 1) for end in ("lower", "upper")})
        return pd.DataFrame(columns, index.copy())
