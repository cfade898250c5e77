"""Passes over the cases. Only the implementations of `Cases` know where blocks come from."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from adjformula.case_level.cases.summaries import Summary
from adjformula.numerics.arrays import Floats, Ints

Part = TypeVar("Part", covariant=True)
Derived = TypeVar("Derived")


class Cases(Protocol[Part]):
    """All the cases, in parts: `Block`s at first, and later whatever is derived from them.

    `work` may be sent to another process, so it must not hold a `Cases`. A part may be empty.
    """

    @property
    def is_resident(self) -> bool:
        """Whether a pass is cheap, because the parts stay in memory."""

    def summarise(self, name: str, work: Callable[[Part], Summary]) -> Summary:
        """One pass: `work` on each part, merged. `name` says what it is for."""

    def derive(self, work: Callable[[Part], Derived]) -> "Cases[Derived]":
        """The same cases, each part changed by `work`, which may spoil the old part."""

    def regroup(self, join: Callable[[list[Any]], Derived]) -> "Cases[Derived]":
        """In as few parts as memory allows, each made by `join` from consecutive ones."""

    def per_case(self, name: str, work: Callable[[Part], tuple[Ints | range, Floats]]) -> Any:
        """A series on the data's index, from each part's positions and values."""
