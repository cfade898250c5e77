"""The exception tree, and the warning category."""

import importlib
from types import ModuleType

from adjformula.remedies import Part, Text


class Message(Exception):
    """Made from strings and remedies, which `text` keeps apart for the front ends."""

    def __init__(self, *parts: Part) -> None:
        self.text = Text(*parts)
        super().__init__(str(self.text))


class AdjformulaError(Message, ValueError):
    """Base of every error that adjformula raises for bad input."""


class FormulaError(AdjformulaError):
    """The formula cannot be read, or names something that does not exist."""


class DataError(AdjformulaError):
    """The data, a file or an argument cannot be used as asked."""


class MissingDependencyError(AdjformulaError, ImportError):
    """An optional library is needed and not installed."""


class AdjustmentWarning(Message, UserWarning):
    """What was fitted or read is not quite what was asked for."""


def import_optional(module: str, purpose: str, package: str | None = None) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = package or module.partition(".")[0]
        raise MissingDependencyError(
            f"{purpose} needs {package}. Install it with: pip install {package}"
        ) from None
