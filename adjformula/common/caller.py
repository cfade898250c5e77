"""The code that called us: where warnings point, and whose names a formula may use."""

import sys
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from types import FrameType
from typing import Any


def calling_frame() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and its stack level seen from our caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "adjformula":
        frame, level = frame.f_back, level + 1
    return frame, level


class CallerNames(Mapping[str, Any]):
    """`names[name]` notes the name in `used`, for pickles. `in` and `get` only look."""

    def __init__(self, names: Mapping[str, Any]) -> None:
        self._names = names
        self.used: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        self.used[name] = self._names[name]
        return self.used[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def get(self, name: str, default: Any = None) -> Any:
        return self._names.get(name, default)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


_in_force: ContextVar[tuple[FrameType, CallerNames] | None] = ContextVar("names", default=None)


def caller_names() -> CallerNames:
    frame, current = calling_frame()[0], _in_force.get()
    if current and current[0] is frame:  # else a function in a formula has called us in turn
        return current[1]
    return CallerNames(ChainMap(dict(frame.f_locals), frame.f_globals))


def with_names(names: CallerNames, work: Callable[[], Any]) -> Any:
    """Does the work with these as the caller's names."""
    token = _in_force.set((calling_frame()[0], names))
    try:
        return work()
    finally:
        _in_force.reset(token)
