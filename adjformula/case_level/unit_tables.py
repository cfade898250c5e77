"""The tables of a case-level fit's units: its effects and changes, beside the comparisons."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.families.protocol import Model
from adjformula.case_level.families.registry import offering
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.periods import Successions, successions
from adjformula.common.arguments import check_choice, check_fraction, is_time
from adjformula.common.wording import plain
from adjformula.errors import DataError
from adjformula.inference.comparisons import Comparisons, control_of
from adjformula.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class UnitTables(Comparisons):
    model: Model
    study: Study

    @classmethod
    def of(cls, study: Study, model: Model) -> "UnitTables":
        seed = model.problem.settings.seed
        return cls(model, study.labels, study.request.better, seed, study.request.min_cases, study)

    def _rate_factor(self, per: Any) -> float:
        return 1.0 if per is None else self._for_exposure(per, "response")[1]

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
        return self.frame({"cases": self.cases, "raw_mean": raw_means, **columns})

    def _for_exposure(self, per: Any, scale: str) -> tuple[Floats, float]:
        """The raw rates for this much exposure, and what turns a rate for a row into one."""
        exposures = self.model.exposures
        if not self.model.family.has_exposure or scale == "link":
            raise DataError(
                "per= gives a rate for some amount of exposure, so it needs ",
                offering("has_exposure"),
                ", and the response scale.",
            )
        if (
            isinstance(per, bool)
            or not isinstance(per, int | float | np.number)
            or not 0 < per < np.inf
        ):
            raise DataError(f"per must be a positive number, not {per!r}.")
        return per * self.model.raw_means / exposures, float(per / self.mean_exposure)

    @cached_property
    def _successions(self) -> Successions:
        return successions(self.labels, self.shown)

    @property
    def periods(self) -> pd.Index:
        """In the order that `changes` takes, earliest first."""
        return self._successions.periods

    @property
    def successions(self) -> tuple[Ints, Ints]:
        """For each row of `changes`, the positions of the later unit and of the earlier."""
        return self._successions[:2]

    def changes(self, alpha: float = 0.05, simultaneous: bool = True) -> pd.DataFrame:
        alpha, (later, earlier) = check_fraction("alpha", alpha), self.successions
        self._require_comparable(later, earlier, "No period can be compared with the one before")
        comparison = self.inference.between(later, earlier, alpha, control_of(simultaneous))
        table = self._labelled(comparison, self.labels[later], self.sets[later])
        table.attrs["periods"] = self.periods.tolist()
        return table

    def survival_at(self, t: Any, alpha: float) -> pd.DataFrame:
        """Several times add a last level to the index, so that a unit's rows stand together."""
        is_one = not pd.api.types.is_list_like(t)
        times = [t] if is_one else list(t)
        if not times or not all(map(is_time, times)):
            raise DataError(
                f"t must be a time (a number, 0 or more) or a list of times, not {plain(t)!r}."
            )
        alpha, names = check_fraction("alpha", alpha), ("estimate", "lower", "upper")
        tables = {
            time: self.frame(
                dict(zip(names, self.model.survival.at(float(time), alpha), strict=True))
            )
            for time in times
        }
        if is_one:
            return tables[t]
        levels = self.labels.nlevels
        long = pd.concat(tables, names=["time_" if "time" in self.labels.names else "time"])
        by_unit = np.arange(len(long)).reshape(len(tables), -1).T.ravel()
        return long.iloc[by_unit].reorder_levels([*range(1, levels + 1), 0])

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        ranks, comparison = self.rank_intervals(alpha), self.compare(alpha=alpha)
        columns = {
            **self.effects(alpha).drop(columns="set", errors="ignore"),
            "flag": comparison["flag"],
            "rank": ranks["rank"],
            "rank_lower": ranks["lower"],
            "rank_upper": ranks["upper"],
            "raw_rank": self.raw_ranks,
        }
        if (base := self.study.log_base) is not None and self.model.family.is_linear:
            with np.errstate(over="ignore"):
                ratios = base ** comparison[["difference", "lower", "upper"]].to_numpy()
            lower, upper = np.sort(ratios[:, 1:]).T  # a base below 1 turns them round
            columns.update(ratio=ratios[:, 0], ratio_lower=lower, ratio_upper=upper)
        return self.frame(columns)

    @property
    def mean_exposure(self) -> float:
        return np.average(self.model.exposures, weights=self.model.problem.census.totals)

    @property
    def unadjusted(self) -> Floats:
        """The raw means at the mean exposure, which is the scale of the estimates."""
        return self.model.raw_means * (self.mean_exposure / self.model.exposures)

    @property
    def raw_ranks(self) -> Ints:
        return self.rank(self.unadjusted)
