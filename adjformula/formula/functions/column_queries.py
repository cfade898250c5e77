"""How a term learns something of a whole column, such as its mean or its levels.

A function asks by handing over a summary of the rows that it has. If those are all the rows, the
summary answers at once. On a partition it is kept to be merged with the others', the evaluation
stops with `Pending`, and the next pass finds the answer waiting.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, TypeVar

Item = TypeVar("Item")
# An expression's source, the place of a call in it, and the number of that call's question.
Key = tuple[str, tuple[int, int | None], int]


class Summary(Protocol):
    def merge(self, other: Self) -> Self: ...

    def answer(self) -> Any: ...


class Pending(Exception):
    """The answer needs a pass over all partitions."""


@dataclass
class Inquiry:
    """One partition's part in a pass: what is known so far, and what it has to ask."""

    answers: Mapping[Key, Any]
    questions: dict[Key, Summary] = field(default_factory=dict)


@dataclass
class _Call:
    inquiry: Inquiry
    keys: Iterator[Key]
    is_last: bool


_current: ContextVar[_Call | None] = ContextVar("call", default=None)


@contextmanager
def asking(inquiry: Inquiry | None, source: str, place: Any, is_last: bool) -> Iterator[None]:
    """Around one call. `is_last` says that nothing is computed from its result."""
    keys = ((source, place, number) for number in itertools.count())
    token = _current.set(None if inquiry is None else _Call(inquiry, keys, is_last))
    try:
        yield
    finally:
        _current.reset(token)


def has_all_rows() -> bool:
    return _current.get() is None


def ask(summarise: Callable[[], Summary], optional: bool = False) -> Any:
    """With `optional`, a last call gets None instead of waiting, which saves a pass."""
    call = _current.get()
    if call is None:
        return summarise().answer()
    key, inquiry = next(call.keys), call.inquiry
    if key in inquiry.answers:
        return inquiry.answers[key]
    if key not in inquiry.questions:
        inquiry.questions[key] = summarise()
    if optional and call.is_last:
        return None
    raise Pending


def each(work: Callable[[Item], Any], items: Iterable[Item]) -> list[Any]:
    """`work` on every item, so that all their questions share a pass."""
    results, waiting = [], False
    for item in items:
        try:
            results.append(work(item))
        except Pending:
            waiting = True
    if waiting:
        raise Pending
    return results
