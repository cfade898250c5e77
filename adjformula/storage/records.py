"""Results remember the call that made them, and that is all that their pickle holds."""

import copy
import functools
import inspect
import os
import pickle
import re
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd

from adjformula.common.arguments import seed_number
from adjformula.common.caller import caller_names, with_names
from adjformula.common.choices import Assumed
from adjformula.common.freezing import FrozenNames
from adjformula.common.immutable import Immutable
from adjformula.pickles import Function, reduced, restores
from adjformula.storage.copies import own_copy, seal
from adjformula.storage.snapshots import Elsewhere, Scratch, snapshot
from adjformula.version import __version__

_TABLES = ("data", "past")
_kept: ContextVar[dict[str, Any] | None] = ContextVar("kept", default=None)


@dataclass(frozen=True)
class Record:
    """`names` is the reason, as text, if the caller's objects cannot be pickled.

    `sources` is for `update`, and enters no pickle: each table as it was given, a whole copy of a
    DataFrame as it then was, and the caller's objects. `inputs` are the paths that were given as
    data. `seals` has checksums of the tables that may still share memory with the caller's.
    """

    call: str
    arguments: Mapping[str, Any]
    names: bytes | str = b""
    steps: tuple[tuple[str, Mapping[str, Any]], ...] = ()
    sources: Mapping[str, Any] = field(default_factory=Scratch, compare=False)
    inputs: tuple[str, ...] = ()
    seals: Mapping[str, tuple[int, ...]] = field(default_factory=dict)


class Recorded(Immutable):
    """What a `@recorded` function or a `@step` method returns."""

    _record: Record

    def __reduce__(self) -> tuple[Any, ...]:
        record = self._record
        if isinstance(record.names, str):
            raise pickle.PicklingError(record.names)
        if isinstance(data := record.arguments.get("data"), Elsewhere):
            return snapshot(self, data)
        if any(seal(record.arguments[role]) != old for role, old in record.seals.items()):
            raise pickle.PicklingError(
                "The data have been edited since the fit, through an array whose memory they "
                "share, so this pickle would open as another fit. Fit again, on a copy."
            )
        more: dict[str, Any] = {"names": record.names, "steps": record.steps}
        if record.names and hasattr(self, "params"):
            more["figures"] = (__version__, self.params.tolist())
        return reduced(record.call, record.arguments, **more)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self


Result = TypeVar("Result", bound=Recorded)


def with_record(result: Result, record: Record) -> Result:
    vars(result)["_record"] = record
    return result


def with_same_record(result: Result, original: Recorded) -> Result:
    """For another view of the same fit. Results from the oldest pickles have no record."""
    return with_record(result, original._record) if "_record" in vars(original) else result


def recorded(call: str) -> Callable[[Function], Function]:
    """For a function of `formula`, `data` and options that returns something `Recorded`.

    Of its tables, the record holds the columns that the call mentions, unless it uses `keep`.
    """

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def recording(*positional: Any, **keywords: Any) -> Any:
            arguments, names = _bind(function, positional, keywords), FrozenNames(caller_names())
            kept: dict[str, Any] = {}
            token = _kept.set(kept)
            try:
                result = with_names(names, lambda: function(**arguments))
            finally:
                _kept.reset(token)
            options = {
                name: copy.copy(value)
                for name, value in arguments.items()
                if name not in _TABLES and not isinstance(value, Assumed)
            }
            tables, sources = {}, Scratch(names=names.used)
            for role in (role for role in _TABLES if role in arguments):
                table, whole = kept.get(role, (arguments[role], False))
                tables[role] = table if whole else _mentioned_columns(table, options)
                sources[role] = given = arguments[role]
                if isinstance(given, pd.DataFrame) and not whole:
                    sources[f"copy of {role}"] = own_copy(given)
            record = Record(
                call,
                options | tables,
                freeze(names.used),
                sources=sources,
                inputs=_paths(arguments[role] for role in tables),
                seals={role: seal(table) for role, table in tables.items()},
            )
            return with_record(result, record)

        return restores(call)(cast(Function, recording))

    return decorate


def step(method: Function) -> Function:
    """For a method with plain arguments that returns new `Recorded` results, as a bootstrap."""

    @functools.wraps(method)
    def recording(*positional: Any, **keywords: Any) -> Any:
        options = _bind(method, positional, keywords)
        parent = options.pop("self")
        result, record = method(parent, **options), parent._record
        steps = (*record.steps, (method.__name__, options))
        return with_record(result, replace(record, steps=steps))

    return cast(Function, recording)


def keep(table: Any, role: str = "data", whole: bool = True) -> Any:
    """Makes this the table in the record, and returns it, safe from the caller's later edits.

    Unless `whole`, the record takes only the columns that the call mentions.
    """
    if isinstance(table, pd.DataFrame):
        table = own_copy(table)
    if (kept := _kept.get()) is not None:
        kept[role] = table, whole
    return table


def input_paths(results: Any) -> tuple[str, ...]:
    """Returns the absolute paths or patterns that were given as the data of these results."""
    record = vars(results).get("_record")
    return () if record is None else record.inputs


def _paths(tables: Iterable[Any]) -> tuple[str, ...]:
    paths = (table for table in tables if isinstance(table, str | os.PathLike))
    return tuple(os.path.abspath(os.path.expanduser(path)) for path in paths)


def _bind(function: Callable[..., Any], positional: Any, keywords: Any) -> dict[str, Any]:
    """Defaults are spelt out, in case they change, and a Generator is drawn from now."""
    try:
        bound = inspect.signature(function).bind(*positional, **keywords)
    except TypeError as error:
        raise TypeError(f"{function.__name__}() {error}") from None
    bound.apply_defaults()
    if isinstance(bound.arguments.get("seed"), np.random.Generator):
        bound.arguments["seed"] = seed_number(bound.arguments["seed"])
    return bound.arguments


def freeze(names: Mapping[str, Any]) -> bytes | str:
    """Done at the fit, since the caller may change a value, or a function's globals, later."""
    if not names:
        return b""
    import cloudpickle  # plain pickle refuses modules, lambdas and local functions

    try:
        return cloudpickle.dumps(dict(names))
    except Exception as error:
        return (
            f"The formula uses {', '.join(names)}, which cannot be pickled ({error}). "
            "Compute that term as a column before fitting."
        )


def _mentioned_columns(table: Any, options: Mapping[str, Any]) -> Any:
    """A copy, without columns that may be private, large or impossible to pickle."""
    formula = options["formula"]
    if isinstance(subset := options.get("subset"), str):
        formula += f" {subset}"
    named = {str(value) for value in options.values() if np.isscalar(value) or type(value) is tuple}
    everything = re.search(r"(?<![\w.])\.(?![\w.])|\\", formula) is not None

    def is_used(label: Any) -> bool:
        name = str(label)
        whole_word = rf"(?<!\w){re.escape(name)}(?!\w)"
        return (
            everything
            or name in named
            or (name in formula and bool(re.search(whole_word, formula)))
        )

    if table is None:
        return None
    if isinstance(table, pd.DataFrame):
        return own_copy(table.loc[:, [is_used(label) for label in table.columns]])
    if isinstance(table, dict):
        return _mentioned_columns(pd.DataFrame(table), options)
    import narwhals as nw

    frame = nw.from_native(table, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return table
    notes = (
        getattr(getattr(table, "schema", None), "pandas_metadata", None)
        if isinstance(frame, nw.DataFrame)
        else None
    )
    named |= set(map(str, (notes or {}).get("index_columns", ())))  # Arrow's copy of an index
    frame = frame.select([name for name in frame.collect_schema().names() if is_used(name)])
    native = (frame.collect() if isinstance(frame, nw.LazyFrame) else frame).to_native()
    try:  # their own copies would go on sharing memory with a numpy array
        return pickle.loads(pickle.dumps(native))
    except Exception:  # a column of Python objects
        return native
