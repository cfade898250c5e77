"""Pickles of results whose cases are too many to store, and so cannot be fitted again.

They hold the finished model: the summaries that the passes merged, and what follows from them.
That is internal state, so only the version that wrote it can open it.
"""

import contextlib
import functools
import io
import pickle
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from adjformula.errors import AdjformulaError, DataError
from adjformula.pickles import reduced, restores
from adjformula.version import __version__

Value = TypeVar("Value")
_CACHED_FUNCTION = type(functools.cache(len))


@dataclass(frozen=True)
class Elsewhere:
    """Stands for the data in a record. The pickle must serve the attributes in `questions`."""

    questions: tuple[str, ...]


class Once(Generic[Value]):
    """`functools.cache` for a function without arguments, but a snapshot keeps the value.

    What `functools.cache` holds is left out, which is right for rows of cases.
    """

    def __init__(self, compute: Callable[[], Value]) -> None:
        self._compute = compute
        self._values: list[Value] = []

    def __call__(self) -> Value:
        if not self._values:
            self._values.append(self._compute())
        return self._values[0]


def snapshot(results: Any, data: Elsewhere) -> tuple[Any, ...]:
    """What `__reduce__` returns. Any pass that the questions still need is run now."""
    import cloudpickle  # plain pickle refuses lambdas and local functions

    for name in data.questions:
        # One that has no answer for this model has none after the pickle either.
        with contextlib.suppress(AdjformulaError), warnings.catch_warnings(action="ignore"):
            if callable(answer := getattr(results, name, None)):
                answer()

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            return "results" if value is results else None

        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _CACHED_FUNCTION):
                return functools.cache, (value.__wrapped__,)
            return super().reducer_override(value)

    Writer(stream := io.BytesIO()).dump(vars(results))
    kind, state = type(results), zlib.compress(stream.getvalue(), 1)
    return reduced("snapshot", {"version": __version__, "kind": pickle.dumps(kind), "state": state})


@restores("snapshot")
def _restore(version: str, kind: bytes, state: bytes) -> Any:
    if version != __version__:
        raise DataError(
            f"This pickle holds a fit on Dask by adjformula {version}. It has no cases from which "
            f"version {__version__} could fit again: open it with adjformula=={version}, or fit "
            "the data anew."
        )
    results = object.__new__(pickle.loads(kind))

    class Reader(pickle.Unpickler):
        def persistent_load(self, _: Any) -> Any:
            return results

    vars(results).update(Reader(io.BytesIO(zlib.decompress(state))).load())
    return results
