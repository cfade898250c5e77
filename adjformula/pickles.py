"""The format of pickles: `restore(FORMAT, record)`, where the record is plain data.

Pickles name `restore` and, for findings, the classes in `remedies`, so none of these may move.
A record is a dict:

call       a name given to `restores`
arguments  its keyword arguments: formula, data and options
names      the caller's functions and values that the formula uses, as cloudpickle's bytes
steps      (method, arguments) pairs, called in turn on the result
figures    the writer's version and some results, to notice names that have changed meaning
"""

import importlib
import pickle
import warnings
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, TypeVar

from adjformula.common.caller import CallerNames, calling_frame, with_names
from adjformula.errors import AdjustmentWarning, DataError
from adjformula.version import __version__

FORMAT = 1
Function = TypeVar("Function", bound=Callable[..., Any])

_CALLS: dict[str, Callable[..., Any]] = {}
# True during a refit, whose warnings the user has had before.
restoring: ContextVar[bool] = ContextVar("restoring", default=False)


def restores(name: str) -> Callable[[Function], Function]:
    """Makes a function the one that records of this name call. The name is kept for good."""

    def register(function: Function) -> Function:
        _CALLS[name] = function
        return function

    return register


def reduced(call: str, arguments: Mapping[str, Any], **more: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns."""
    return restore, (FORMAT, {"call": call, "arguments": dict(arguments), **more})


def restore(number: int, record: Mapping[str, Any]) -> Any:
    if record["call"] not in _CALLS:
        _register_all()
    if number > FORMAT or record["call"] not in _CALLS:
        news = f"format {number}" if number > FORMAT else f"the call {record['call']!r}"
        raise DataError(
            f"This pickle was written by a newer adjformula: version {__version__} does not know "
            f"{news}. Upgrade adjformula to open it."
        )
    arguments = dict(record["arguments"])
    names = pickle.loads(record["names"]) if record.get("names") else {}

    def refit() -> Any:
        result = _CALLS[record["call"]](**arguments)
        for method, options in record.get("steps", ()):
            result = getattr(result, method)(**options)
        return result

    token = restoring.set(True)
    try:
        result = with_names(CallerNames(names), refit)
    finally:
        restoring.reset(token)
    if record.get("figures"):
        version, saved = record["figures"]
        _compare(version, saved, result, names)
    return result


def _register_all() -> None:
    """The package imports its parts only when they are used, and they register as they come."""
    package = importlib.import_module("adjformula")
    for name in package.__all__:
        getattr(package, name)
    importlib.import_module("adjformula.storage.legacy")


def _compare(version: str, saved: list[float], result: Any, names: Mapping[str, Any]) -> None:
    now = result.params.tolist()
    slack = 1e-6 * max(map(abs, saved), default=0)
    same = len(now) == len(saved) and not any(
        abs(a - b) > slack for a, b in zip(now, saved, strict=True)
    )
    if version == __version__ and not same:
        message = (
            "Opening a pickle fits the model again, and the coefficients now differ from those "
            f"that were saved. What the formula takes from outside the data ({', '.join(names)}) "
            "is random or has changed. Compute such terms as columns before fitting."
        )
        warnings.warn(AdjustmentWarning(message), stacklevel=calling_frame()[1])
