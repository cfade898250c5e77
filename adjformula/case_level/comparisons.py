"""The questions that results and bootstraps answer alike. This only labels `Inference`."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adjformula.arguments import check_choice, check_fraction, direction
from adjformula.case_level.inference.draws import Draws
from adjformula.case_level.inference.intervals import Comparison, Inference
from adjformula.case_level.models.glm import GeneralisedModel
from adjformula.case_level.study import Method, Model, Study
from adjformula.case_level.views import plotting, summary
from adjformula.case_level.views.findings import case_findings
from adjformula.errors import DataError
from adjformula.findings import Finding
from adjformula.labels import interval_flags, unit_positions
from adjformula.numerics.arrays import Floats, Ints, memory_limit
from adjformula.numerics.checks import Check
from adjformula.numerics.ranks import competition_ranks
from adjformula.present.blocks import Content
from adjformula.results import Coefficients, PlotKind, Results

_BYTES_A_PAIR = 250


class UnitComparisons(Results):
    def __init__(self, study: Study, model: Model, method: Method) -> None:
        self._study, self._model, self._method = study, model, method

    @abstractmethod
    def _draws(self) -> Draws: ...

    @property
    @abstractmethod
    def _checks(self) -> list[Check]: ...

    @cached_property
    def _inference(self) -> Inference:
        totals = self._model.cases.totals
        return Inference(
            self._model.estimates, totals / totals.sum(), self._model.error_model, self._draws()
        )

    @cached_property
    def _coefficients(self) -> Coefficients:
        model, names = self._model, self._study.reduced.names
        return Coefficients(names, model.slopes, model.slope_covariance(), model.slope_degrees)

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """What to know before trusting these intervals."""
        return case_findings(self._study, self._model, self._method, self._checks)

    @property
    def average(self) -> float:
        """The case-weighted average of the effects, against which `compare` tests."""
        return float(np.average(self._model.estimates, weights=self._model.cases.totals))

    def effects(
        self, alpha: float = 0.05, simultaneous: bool = False, *, scale: str = "response"
    ) -> pd.DataFrame:
        """Each unit's expected outcome on a random case, with its confidence interval.

        `simultaneous` bounds hold for all units at once. `scale="link"` gives log odds or log
        rates for the binomial and Poisson families.
        """
        check_choice("scale", scale, ("response", "link"))
        score = self._inference.effect_score(check_fraction("alpha", alpha), simultaneous)
        estimate, se, lower, upper = self._model.effect_bounds(score, scale == "link")
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return self._frame({"cases": self._sizes, "raw_mean": self._raw_means, **columns})

    def compare(
        self, reference: Hashable | None = None, alpha: float = 0.05, simultaneous: bool = True
    ) -> pd.DataFrame:
        """Each effect less the case-weighted average, or less one `reference` unit (Dunnett)."""
        alpha, labels = check_fraction("alpha", alpha), self._study.labels
        if reference is None:
            return self._labelled(self._inference.against_average(alpha, simultaneous), labels)
        position = int(unit_positions(labels, [reference])[0])
        comparison = self._inference.against_unit(position, alpha, simultaneous)
        return self._labelled(comparison, labels.delete(position))

    def pairwise(
        self,
        units: Iterable[Hashable] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
    ) -> pd.DataFrame:
        """First less second, for all pairs among `units` (Tukey's method, generalised)."""
        alpha, positions = check_fraction("alpha", alpha), unit_positions(self._study.labels, units)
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
        index = pd.MultiIndex([self._study.labels] * 2, codes, names=["first", "second"])
        return self._labelled(self._inference.among(positions, alpha, simultaneous), index)

    def rank_intervals(self, alpha: float = 0.05, simultaneous: bool = True) -> pd.DataFrame:
        """The ranks that each unit could have. `simultaneous=False` covers one unit at a time."""
        everyone = np.arange(len(self._study.labels))
        lower, upper = self._rank_bounds(everyone, check_fraction("alpha", alpha), simultaneous)
        return self._frame({"rank": self._ranks, "lower": lower, "upper": upper})

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """`effects` with the simultaneous flag against the average, and the rank intervals."""
        ranks = self.rank_intervals(alpha)
        return self.effects(alpha).assign(
            flag=self.compare(alpha=alpha)["flag"],
            rank=ranks["rank"],
            rank_lower=ranks["lower"],
            rank_upper=ranks["upper"],
            raw_rank=self._rank(self._raw_means),
        )

    def __repr__(self) -> str:
        units, cases = len(self._study.labels), len(self._study.index)
        return f"<{type(self).__name__}: {self._study.formula}; {units:,} units, {cases:,} cases>"

    def _content(self, max_units: int | None, alpha: float) -> Content:
        return summary.content(self, max_units, alpha)

    def _plots(self) -> Mapping[str, PlotKind]:
        return plotting.KINDS

    def _frame(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        return pd.DataFrame(columns, self._study.labels.copy(), copy=True)

    @property
    def _sizes(self) -> Ints:
        """Rows for each unit; trials where binomial rows stand for several."""
        cases = self._model.cases
        return cases.counts if self._study.event is None else np.rint(cases.totals).astype(int)

    @cached_property
    def _raw_means(self) -> Floats:
        cases, outcome = self._model.cases, self._model.outcome
        origin = 0 if isinstance(self._model, GeneralisedModel) else outcome[0]
        return cases.sums(outcome - origin) / cases.totals + origin

    def _rank(self, values: Floats) -> Ints:
        return competition_ranks(direction(self._study.better) * values, self._model.noise)

    @cached_property
    def _ranks(self) -> Ints:
        return self._rank(self._model.estimates)

    def _rank_bounds(self, units: Ints, alpha: float, simultaneous: bool) -> tuple[Ints, Ints]:
        counts = self._inference.rank_bounds(units, alpha, simultaneous)
        worse, better = counts[:: direction(self._study.better)]
        ranks = self._ranks[units]
        return np.minimum(1 + better, ranks), np.maximum(len(self._ranks) - worse, ranks)

    def _labelled(self, comparison: Comparison, index: pd.Index) -> pd.DataFrame:
        columns = dict(vars(comparison))
        columns["flag"] = interval_flags(comparison.lower, comparison.upper, self._study.better)
        if self._study.event is not None:
            columns.update({end: np.clip(columns[end], -1, 1) for end in ("lower", "upper")})
        return pd.DataFrame(columns, index.copy())
