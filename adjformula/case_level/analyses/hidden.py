"""The result of `hidden_performance`."""

from typing import Any

import pandas as pd

from adjformula.common.immutable import Immutable
from adjformula.common.wording import p_phrase
from adjformula.pickles import reduced, restores
from adjformula.present import numbers
from adjformula.present.blocks import Content, best_and_worst, make_table
from adjformula.present.formats.summary import Summary


@restores("HiddenPerformance")
class HiddenPerformance(Immutable):
    """The part of the unit effects that goes together with case mix, and Mundlak's test of it."""

    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        *,
        share: float,
        statistic: float,
        df: tuple[int, int],
        p_value: float,
    ) -> None:
        self._formula, self._table = formula, table
        self._test: dict[str, Any] = {
            "share": share,
            "statistic": statistic,
            "df": df,
            "p_value": p_value,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(
            "HiddenPerformance", {"formula": self._formula, "table": self._table, **self._test}
        )

    @property
    def share(self) -> float:
        """The share of the effects' variance that the mean covariates account for."""
        return self._test["share"]

    @property
    def statistic(self) -> float:
        """F, on `df` degrees of freedom."""
        return self._test["statistic"]

    @property
    def df(self) -> tuple[int, int]:
        """The numerator's and the denominator's degrees of freedom."""
        return self._test["df"]

    @property
    def p_value(self) -> float:
        """The p-value of the hypothesis that the effects do not go with the mean covariates."""
        return float(self._test["p_value"])

    def table(self) -> pd.DataFrame:
        """Return each unit's raw mean, unit-level residual and two-way estimate, with its ranks."""
        return self._table.copy()

    def summary(self, max_units: int | None = 20) -> Summary:
        """Return a `Summary` with the test, and the ranks of `max_units` units (None for all)."""
        table = self._table
        shown, gap = best_and_worst(table["two_way_rank"], max_units)
        names = {"raw_rank": "Raw", "residual_rank": "Residual", "two_way_rank": "Two-way"}
        columns = {name: numbers.whole(table[key].iloc[shown]) for key, name in names.items()}
        moves = (table["residual_rank"] - table["two_way_rank"]).abs()
        facts = {
            "Formula": self._formula,
            "Mundlak test": f"F = {self.statistic:.2f} on {self.df[0]} and {self.df[1]} degrees "
            f"of freedom, {p_phrase(self.p_value)}",
        }
        conclusion = (
            f"A regression of the units' mean outcomes on their mean covariates would have "
            f"swallowed {self.share:.0%} of the variance of the effects (chance alone gives about "
            f"{self.df[0] / (len(table) - 1):.0%}). Its ranks differ from the two-way ranks by "
            f"{moves.mean():.1f} places on average, and by {moves.max()} at most."
        )
        ranks = make_table("Ranks, best first", table.index[shown], columns, gap=gap)
        return Summary(Content("Hidden performance", conclusion, facts, [], ranks, None))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
