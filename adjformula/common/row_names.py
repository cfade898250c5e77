"""How a message names rows: by their labels in a table, and by their numbers in a file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class RowNames:
    """Stands in for an index, and works out only the names that are shown.

    `name` turns one of the `positions` into something that prints as the row's name.
    """

    name: Callable[[int], Any]
    positions: pd.Index

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: Any) -> "RowNames":
        return RowNames(self.name, self.positions[rows])

    def __iter__(self) -> Iterator[Any]:
        return map(self.name, self.positions)


Names = pd.Index | RowNames
