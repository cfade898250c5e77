"""The way from each unit's raw figure to its adjusted one, term by term."""

from dataclasses import dataclass

import pandas as pd

from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class Explanation:
    """`start` plus a unit's row of `steps`, which has a column for each term, is its `end`."""

    start: pd.Series
    steps: pd.DataFrame
    end: pd.Series

    def table(self) -> pd.DataFrame:
        taken = {name: f"`{name}`" for name in (self.start.name, self.end.name)}
        return pd.concat([self.start, self.steps.rename(columns=taken), self.end], axis=1)


def by_term(labels: list[str], steps: Floats, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(steps + 0.0, index.copy(), pd.Index(labels, dtype=object))  # no -0.0
