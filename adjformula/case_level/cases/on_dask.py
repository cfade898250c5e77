"""Cases that are read anew in every pass, by Dask."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NoReturn, Protocol

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.source import Derived, Part
from adjformula.case_level.cases.summaries import Summary
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints


class Blocks(Protocol):
    """Each block is made afresh for `work`, which may spoil it."""

    def summarise(self, name: str, work: Callable[[Block], Summary]) -> Summary: ...

    def per_case(self, name: str, work: Callable[[Block], tuple[Ints | range, Floats]]) -> Any: ...


@dataclass(frozen=True)
class OnDask(Generic[Part]):
    """`steps` lead from a block to a part."""

    blocks: Blocks
    steps: tuple[Callable[[Any], Any], ...] = ()

    @property
    def is_resident(self) -> bool:
        return False

    def summarise(self, name: str, work: Callable[[Part], Summary]) -> Summary:
        return self.blocks.summarise(name, functools.partial(_through, (*self.steps, work)))

    def derive(self, work: Callable[[Part], Derived]) -> "OnDask[Any]":
        return OnDask(self.blocks, (*self.steps, work))

    def regroup(self, join: Callable[[list[Any]], Derived]) -> "OnDask[Any]":
        return self.derive(lambda part: join([part]))

    def per_case(self, name: str, work: Callable[[Part], tuple[Ints | range, Floats]]) -> Any:
        return self.blocks.per_case(name, functools.partial(_through, (*self.steps, work)))

    def __reduce__(self) -> tuple[Any, ...]:
        return OnDask, (Absent(),)


def _through(steps: tuple[Callable[[Any], Any], ...], part: Any) -> Any:
    for step in steps:
        part = step(part)
    return part


class Absent:
    """What stands for the data in results that were opened from a pickle."""

    def __init__(self, columns: Any = None) -> None:
        self.columns = columns

    def summarise(self, name: str, work: Any) -> NoReturn:
        raise DataError(
            f"This needs a pass over the cases ({name}), but results of a fit on Dask are pickled "
            "without them. Fit the data again for it."
        )

    per_case = summarise

    def take(self, columns: Any, choose: Any = None) -> NoReturn:
        self.summarise("other columns", None)

    unit_traits = take
