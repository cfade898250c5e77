"""The tables that compare and rank the units of any model. This only labels `Inference`."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.arguments import check_fraction, direction, is_number
from adjformula.common.labels import interval_flags, plain_label, unit_positions
from adjformula.common.wording import count, plain
from adjformula.errors import DataError
from adjformula.inference.draws import SimulatedDraws, default_count
from adjformula.inference.estimates import Estimates
from adjformula.inference.intervals import Comparison, Control, Inference
from adjformula.inference.joint import Joint
from adjformula.inference.pair_search import members_of
from adjformula.inference.ranking import Ranking
from adjformula.inference.targets import EffectBounds
from adjformula.numerics.arrays import Bools, Floats, Ints, memory_limit
from adjformula.numerics.ranks import ranks_within
from adjformula.remedies import Option

_BYTES_A_PAIR = 250


@dataclass(frozen=True)
class Comparisons:
    """Units with fewer than `min_cases` are withheld."""

    model: Estimates
    labels: pd.Index
    better: str
    seed: int
    min_cases: int

    @cached_property
    def joint(self) -> Joint:
        model = self.model
        draws = model.replicates or SimulatedDraws(
            model.error_model, self.seed, default_count(len(model.estimates))
        )
        return Joint(model.error_model, draws, self.sets)

    @cached_property
    def inference(self) -> Inference:
        model = self.model
        return Inference(model.estimates, model.averages, model.shares, self.shown, self.joint)

    @cached_property
    def _ranking(self) -> Ranking:
        return Ranking(self.model.estimates, self.shown, self.joint)

    @property
    def average(self) -> float:
        return float(self.model.averages[np.argmin(self.model.sets)])

    @property
    def too_small(self) -> Bools:
        """A `min_cases` of 1 withholds nothing, even where trials are fractions."""
        return (self.cases < self.min_cases) & (self.min_cases > 1)

    @cached_property
    def shown(self) -> Bools:
        """The units that have an estimate, a flag and a rank."""
        return ~self.too_small & self.model.informative

    @property
    def cases(self) -> Ints:
        return np.rint(self.model.sizes).astype(int)

    @property
    def sets(self) -> Ints:
        """For each unit, its set of comparable units: 0 is the largest."""
        return self.model.sets

    def frame(self, columns: Mapping[str, Any], keep: Collection[str] = ("cases",)) -> pd.DataFrame:
        """A row for each unit. Those that are withheld have only the columns in `keep`."""
        table = pd.DataFrame(columns, self.labels.copy(), copy=True)
        if not self.shown.all():
            for name in table.columns.difference(list(keep)):
                is_whole = table[name].dtype.kind in "iu"
                table[name] = (table[name].astype("Int64") if is_whole else table[name]).where(
                    self.shown
                )
        return table.assign(set=self.sets + 1) if self.sets.any() else table

    def compare(
        self,
        reference: Hashable | None = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
        *,
        target: float | None = None,
        per: float | None = None,
        fdr: bool = False,
    ) -> pd.DataFrame:
        alpha, control = check_fraction("alpha", alpha), control_of(simultaneous, fdr)
        factor = self._rate_factor(per)
        if reference is not None and target is not None:
            raise DataError(
                "Units are compared with one thing at a time: give ",
                Option("reference"),
                " for a unit, or ",
                Option("target"),
                " for a fixed standard, but not both.",
            )
        rows = np.arange(len(self.shown))
        if target is not None:
            value = self._checked_target(target, factor) / factor
            comparison = self.inference.against_target(value, alpha, control, self._bounds)
        elif reference is not None:
            position = self._reference(reference)
            rows = np.delete(rows, position)
            comparison = self.inference.between(rows, np.full_like(rows, position), alpha, control)
        else:
            comparison = self.inference.against_average(alpha, control)
        return self._labelled(comparison, self.labels[rows], self.sets[rows], factor)

    @cached_property
    def _bounds(self) -> EffectBounds:
        model = self.model
        at = partial(model.effect_bounds, link=False)
        return EffectBounds(model.error_model, at, are_own=model.has_rates)

    def _rate_factor(self, per: Any) -> float:
        """Returns what turns an estimate into a rate for this much exposure."""
        if per is not None:
            raise DataError(Option("per"), " is for rates, and these estimates are none.")
        return 1.0

    def _checked_target(self, target: Any, factor: float) -> float:
        if not is_number(target):
            raise DataError(f"target must be a finite number, not {plain(target)!r}.")
        if not self.model.has_rates:
            return float(target)
        value, most = float(target), self.model.rates.curve.link.upper_limit * factor
        if value < 0:
            raise DataError(f"The target is {value:g}, but a rate cannot be below 0.")
        if value > most:
            raise DataError(
                f"The target is {value:g}, but these rates lie between 0 and {most:g}. For a "
                "percentage, divide it by 100 or give ",
                Option("per", 100),
                ".",
            )
        return value

    def _reference(self, label: Hashable) -> int:
        position = int(unit_positions(self.labels, [label])[0])
        if self.too_small[position]:
            raise DataError(
                f"{plain_label(label)} cannot be the reference: with ",
                Option("min_cases", self.min_cases),
                f" its estimate is withheld, as it has {count(self.cases[position], 'case')}.",
            )
        if not self.shown[position]:
            raise DataError(f"{plain_label(label)} cannot be the reference: it has no estimate.")
        if not self._ranking.rivals[position]:
            raise DataError(
                f"{plain_label(label)} cannot be the reference: no level of the further factors "
                "links it with any other unit that is shown."
            )
        return position

    def pairwise(
        self, units: Iterable[Hashable] | None, alpha: float, simultaneous: bool
    ) -> pd.DataFrame:
        alpha, labels = check_fraction("alpha", alpha), self.labels
        if units is None:
            groups = members_of(np.flatnonzero(self.shown), self.sets)
        elif len((groups := [unit_positions(labels, units)])[0]) < 2:
            raise DataError("pairwise needs at least two units.")
        pairs = sum(len(group) * (len(group) - 1) // 2 for group in groups)
        if pairs * _BYTES_A_PAIR > memory_limit():
            raise DataError(
                f"A table of {pairs:,} pairs is too large for memory (the limit here is "
                f"{memory_limit() // _BYTES_A_PAIR:,}). Name some units=, or use rank_intervals(), "
                "which compares all pairs without storing them."
            )
        first, second = np.hstack([g[np.array(np.triu_indices(len(g), 1))] for g in groups])
        self._require_comparable(first, second, "No two of these units can be compared")
        index = pd.MultiIndex(
            [labels.to_flat_index()] * 2, [first, second], names=["first", "second"]
        )
        comparison = self.inference.among(first, second, alpha, control_of(simultaneous))
        return self._labelled(comparison, index, self.sets[first])

    def _require_comparable(self, first: Ints, second: Ints, problem: str) -> None:
        if self.inference.can_compare(first, second).any():
            return
        if len(first) and not (self.shown[first] & self.shown[second]).any():
            cause = " with ", Option("min_cases", self.min_cases)
            raise DataError(
                f"{problem}: fewer than two of them have an estimate",
                *(cause if self.too_small.any() else ()),
                ".",
            )
        raise DataError(
            f"{problem}: no level of the further factors links them, directly or through other "
            "units. Merge levels, or leave that factor out."
        )

    def rank_intervals(self, alpha: float = 0.05, simultaneous: bool = True) -> pd.DataFrame:
        everyone = np.arange(len(self.labels))
        lower, upper = self.rank_bounds(everyone, check_fraction("alpha", alpha), simultaneous)
        return self.frame({"rank": self.ranks, "lower": lower, "upper": upper})

    def rank(self, values: Floats) -> Ints:
        """Among the shown units of each set; 0 for a unit that is withheld."""
        ranks, shown = np.zeros(len(values), np.intp), self.shown
        scores = direction(self.better) * values[shown]
        ranks[shown] = ranks_within(scores, self.sets[shown], self.model.noise)
        return ranks

    @cached_property
    def ranks(self) -> Ints:
        return self.rank(self.model.estimates)

    def rank_bounds(self, units: Ints, alpha: float, simultaneous: bool) -> tuple[Ints, Ints]:
        """0 for a unit that is withheld."""
        counts = self._ranking.counts(units, alpha, simultaneous)
        worse, better = counts[:: direction(self.better)]
        ranks, last = self.ranks[units], (self._ranking.rivals + self.shown)[units]
        return np.minimum(1 + better, ranks), np.maximum(last - worse, ranks)

    def _labelled(
        self, comparison: Comparison, index: pd.Index, sets: Ints, factor: float = 1.0
    ) -> pd.DataFrame:
        columns = dict(vars(comparison))
        columns["flag"] = interval_flags(comparison.lower, comparison.upper, self.better)
        columns["flag"][np.isnan(comparison.difference)] = np.nan
        if self.model.has_rates and self.model.rates.curve.link.upper_limit == 1:
            columns.update({end: np.clip(columns[end], -1, 1) for end in ("lower", "upper")})
        if factor != 1:
            columns.update({n: columns[n] * factor for n in ("difference", "se", "lower", "upper")})
        if self.sets.any():
            columns["set"] = sets + 1
        return pd.DataFrame(columns, index.copy())


def control_of(simultaneous: bool, fdr: Any = False) -> Control:
    if not isinstance(fdr, bool | np.bool_):
        raise DataError(
            f"fdr must be True or False, not {plain(fdr)!r}. The rate itself is ",
            Option("alpha"),
            ".",
        )
    return "fdr" if fdr else "joint" if simultaneous else "single"
