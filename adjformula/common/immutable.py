"""A base for objects whose public face cannot be changed."""

from typing import Any


class Immutable:
    """Public attributes cannot be set; private ones only once."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") or name in vars(self):
            raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name!r}.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot delete {name!r}.")
