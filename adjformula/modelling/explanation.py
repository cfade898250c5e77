"""The way from each unit's raw figure to its adjusted one, term by term."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.labels import plain_label, unit_positions
from adjformula.common.wording import label_text
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats
from adjformula.present.charts import steps as charts

_MOST_UNITS = 20


@dataclass(frozen=True)
class Explanation:
    """`start` plus a unit's row of `steps`, which has a column for each term, is its `end`.

    ranks: units by two: before and after, or NaN. `measure` names what the figures are of.
    """

    start: pd.Series
    steps: pd.DataFrame
    end: pd.Series
    ranks: Floats
    measure: str

    def table(self) -> pd.DataFrame:
        taken = {name: f"`{name}`" for name in (self.start.name, self.end.name)}
        return pd.concat([self.start, self.steps.rename(columns=taken), self.end], axis=1).copy()

    def draw(self, ax: Any, unit: Hashable | None = None) -> Any:
        """Draw one unit's way, or the steps of the units that the adjustment moves most."""
        if unit is None:
            moves = self.steps.sum(axis=1).to_numpy()
            known = np.flatnonzero(self.end.notna())
            chosen = known[np.argsort(-np.abs(moves[known]), kind="stable")[:_MOST_UNITS]]
            whom = "each unit" if len(chosen) == len(known) else f"the {len(chosen)} moved most"
            return charts.stacked(
                ax,
                self.steps.iloc[chosen[np.argsort(-moves[chosen], kind="stable")]],
                title=f"What the adjustment adds to {whom}",
                xlabel=f"Change in {self.measure}",
            )
        at = unit_positions(self.steps.index, [unit])
        if self.end.iloc[at].isna().any():
            raise DataError(f"{plain_label(unit)} has no estimate, so there is none to explain.")
        kind = " / ".join(str(name) for name in self.steps.index.names if name is not None)
        before, after = self.ranks[at[0]]
        way = f"from rank {before:.0f} to rank {after:.0f}" if after > 0 else "its adjustment"
        return charts.waterfall(
            ax,
            self.start.iloc[at].rename("Before adjusting"),
            self.steps.iloc[at],
            self.end.iloc[at].rename("Adjusted"),
            title=f"{kind} {label_text(unit)}: {way}".strip(),
            xlabel=self.measure,
        )


def by_term(labels: list[str], steps: Floats, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(steps + 0.0, index.copy(), pd.Index(labels, dtype=object))  # no -0.0
