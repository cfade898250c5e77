"""Pickles of results whose cases are too many to store, and so cannot be fitted again.

They hold the finished model: the summaries that the passes merged, and what follows from them.
That is internal state, which only the version that wrote it can use. For every later version they
also hold the answers to the usual questions, as plain tables.
"""

import copy
import io
import pickle
import sys
import warnings
import zlib
from dataclasses import dataclass
from typing import Any

from adjformula.common.findings import warn
from adjformula.common.immutable import Immutable
from adjformula.common.wording import listing
from adjformula.errors import AdjformulaError, DataError
from adjformula.pickles import reduced, restores
from adjformula.version import __version__


@dataclass(frozen=True)
class Elsewhere:
    """Stands for the data in a record. The pickle must serve the attributes in `questions`."""

    questions: tuple[str, ...]


class DataChangedError(DataError):
    """The data of a fit in passes have changed or gone since it began."""


class StoredResults(Immutable):
    """The answers that a fit on Dask gave under another version, with the default arguments."""

    def __init__(self, record: dict[str, Any]) -> None:
        self._stored = record

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        values, calls = self._stored["values"], self._stored["calls"]
        if name in values:
            return copy.deepcopy(values[name])
        if name not in calls:
            raise AttributeError(self._refusal(name))

        def answer(*positional: Any, **keywords: Any) -> Any:
            if positional or keywords:
                raise DataError(self._refusal(f"{name}() with other arguments"))
            return copy.deepcopy(calls[name])

        return answer

    def _refusal(self, asked: str) -> str:
        stored = self._stored
        offered = ", ".join([*stored["values"], *(f"{name}()" for name in stored["calls"])])
        return (
            f"This fit on Dask was pickled by {stored['writer']}, and has no cases to fit again. "
            f"It gives {offered}. For {asked}, open it with those versions, or fit the data anew."
        )

    def __repr__(self) -> str:
        return f"<StoredResults of a fit on Dask by {self._stored['writer']}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("snapshot", self._stored)


class Scratch(dict[str, Any]):
    """A cache that a snapshot leaves empty, which is right for rows of cases."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Scratch, ()


def snapshot(results: Any, data: Elsewhere) -> tuple[Any, ...]:
    """What `__reduce__` returns. Any pass that the questions still need is run now."""
    import cloudpickle  # plain pickle refuses lambdas and local functions

    values, calls, lost, cause = {}, {}, [], None
    for name in (name for name in data.questions if hasattr(type(results), name)):
        try:
            with warnings.catch_warnings(action="ignore"):
                if callable(answer := getattr(results, name)):
                    calls[name] = answer()
                else:
                    values[name] = answer
        except (DataChangedError, OSError) as error:
            lost.append(name)
            cause = error
        except AdjformulaError:  # it has no answer for this model, with or without a pickle
            continue
    if lost:
        warn(
            f"This pickle lacks {listing(lost, 10)}, since the data cannot be read as they were "
            f"in the fit. Pickle a fit on Dask while its data are there. ({cause})"
        )

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            if value is results:
                return "results"
            # A mask on Dask would bring its whole frame along.
            return "absent" if hasattr(type(value), "__dask_graph__") else None

    Writer(stream := io.BytesIO()).dump(vars(results))
    kind, state = type(results), zlib.compress(stream.getvalue(), 1)
    internal = {"kind": pickle.dumps(kind), "state": state}
    return reduced("snapshot", {"writer": _writer(), "values": values, "calls": calls, **internal})


def _writer() -> str:
    """The state holds functions, which open only under the same Python."""
    return f"adjformula {__version__} on Python {sys.version_info[0]}.{sys.version_info[1]}"


@restores("snapshot")
def _restore(**record: Any) -> Any:
    if record["writer"] != _writer():
        return StoredResults(record)
    results = object.__new__(pickle.loads(record["kind"]))

    class Reader(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Any:
            return results if name == "results" else None

    vars(results).update(Reader(io.BytesIO(zlib.decompress(record["state"]))).load())
    return results
