"""What a pass returns for one block, and how two such summaries become one.

Numbers and arrays, sparse ones too, add. Tuples and dicts merge entry by entry. Anything else
has a `merge` method.
"""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from adjformula.numerics.arrays import Floats, Ints

Summary = TypeVar("Summary")


def merge(first: Any, second: Any) -> Any:
    if first is None:
        return second
    if hasattr(first, "merge"):
        return first.merge(second)
    if isinstance(first, dict):
        return {key: merge(value, second[key]) for key, value in first.items()}
    if isinstance(first, tuple):
        entries = map(merge, first, second)
        return tuple(entries) if type(first) is tuple else type(first)(*entries)
    return first + second


@dataclass(frozen=True)
class Extremes:
    low: Any
    high: Any

    @classmethod
    def of(cls, values: Floats) -> "Extremes":
        return cls(values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf))

    @classmethod
    def by_group(cls, values: Floats, codes: Ints, groups: int) -> "Extremes":
        low, high = np.full(groups, np.inf), np.full(groups, -np.inf)
        np.minimum.at(low, codes, values)
        np.maximum.at(high, codes, values)
        return cls(low, high)

    def merge(self, other: "Extremes") -> "Extremes":
        return Extremes(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


@dataclass(frozen=True)
class Gathered:
    """Chosen rows, as columns of one length. The pass must choose a bounded number."""

    columns: dict[str, Floats]

    def merge(self, other: "Gathered") -> "Gathered":
        return Gathered({k: np.concatenate([v, other.columns[k]]) for k, v in self.columns.items()})


def lottery(positions: Ints) -> Floats:
    """A uniform number for each row of the data, the same however the rows fall into blocks."""
    bits = (np.asarray(positions, np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) / 2.0**53


def sampled_rows(positions: Ints, expected: Floats) -> Ints:
    """Each row as many times as `expected` says, rounded up or down by its lottery number."""
    return np.repeat(np.arange(len(expected)), (expected + lottery(positions)).astype(np.intp))
