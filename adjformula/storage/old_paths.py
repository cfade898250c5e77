"""Notices that a pickle of 0.1.0 is being opened, by the module that it asks for first.

Only then is `legacy` imported, which gives all the old names somewhere to land.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Where 0.1.0 kept its public classes, one of which heads every pickle.
GONE = frozenset(
    {
        "adjformula.case_level.hidden",
        "adjformula.findings",
        "adjformula.formula.design",
        "adjformula.present.summary",
        "adjformula.unit_level.dea_results",
    }
)


def _install(_: ModuleType) -> None:
    importlib.import_module("adjformula.storage.legacy").install()


class OldModules:
    """An import hook for the modules that are no more."""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = cls
        return ModuleSpec(name, loader) if name in GONE else None

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    exec_module = staticmethod(_install)


def old_classes(package: str, *names: str) -> Callable[[str], Any]:
    """Returns a `__getattr__` for a package that was a module with these classes in 0.1.0."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        _install(module := sys.modules[package])
        return vars(module)[name]

    return find
