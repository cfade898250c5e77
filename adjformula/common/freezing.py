"""Copies of the caller's values and functions, which keep the meaning that they had at the fit."""

import contextlib
import copy
import dis
import functools
import sys
import sysconfig
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from adjformula.common.caller import CallerNames


class FrozenNames(CallerNames):
    """Gives a frozen copy of each name, and the same one every time."""

    def __getitem__(self, name: str) -> Any:
        if name not in self.used:
            self.used[name] = frozen(super().__getitem__(name))
        return self.used[name]


def frozen(value: Any, done: dict[int, Any] | None = None) -> Any:
    """Returns a copy where one can be made. A function gets copies of the variables that it reads.

    Modules, classes and the functions of installed libraries stay as they are.
    """
    done = {} if done is None else done
    if id(value) in done:
        return done[id(value)]
    if isinstance(value, functools.partial):
        keywords = {name: frozen(item, done) for name, item in value.keywords.items()}
        given = [frozen(item, done) for item in value.args]
        return functools.partial(frozen(value.func, done), *given, **keywords)
    if isinstance(value, FunctionType):
        return value if is_from_library(value) else _frozen_function(value, done)
    if isinstance(value, ModuleType | type):
        return value
    try:
        return copy.deepcopy(value)
    except Exception:  # a lock or a connection, say
        return value


def is_from_library(value: Any) -> bool:
    """Whether a function or a module is part of Python or of an installed package."""
    if isinstance(value, FunctionType):
        return value.__code__.co_filename.startswith(_library_folders())
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    name = name or type(value).__module__
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name in sys.builtin_module_names or file.startswith(_library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    installed = (path for path in sys.path if path.endswith(("site-packages", "dist-packages")))
    return sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), *installed


def _frozen_function(function: FunctionType, done: dict[int, Any]) -> FunctionType:
    """One that reads only modules is kept, so that a pickle can still name it by its import."""
    names = dict(function.__globals__)
    read = [name for name in set(_names_in(function.__code__)) if name in names]
    cells = tuple(CellType() for _ in function.__closure__ or ())
    result = FunctionType(function.__code__, names, function.__name__, None, cells)
    done[id(function)] = result  # it may call itself
    names.update({name: frozen(names[name], done) for name in read})
    for new, old in zip(cells, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            new.cell_contents = frozen(old.cell_contents, done)
    defaults, keywords = function.__defaults__ or (), function.__kwdefaults__ or {}
    result.__defaults__ = tuple(frozen(item, done) for item in defaults)
    result.__kwdefaults__ = {name: frozen(item, done) for name, item in keywords.items()}
    vars(result).update(vars(function))
    if not (cells or defaults or keywords) and all(isinstance(names[n], ModuleType) for n in read):
        done[id(function)] = function
    return done[id(function)]


def _names_in(code: CodeType) -> Iterator[str]:
    """The global names that it reads, but not the attributes, which `co_names` holds too."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
