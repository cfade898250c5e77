"""What a message tells the user to do, kept as data so that each front end can word it.

`str()` of anything here is its wording for Python. The command's is in `cli/wording.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from adjformula.common.wording import plain


@dataclass(frozen=True)
class Option:
    """A keyword argument. Without a value, it is for the user to choose one."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is ... else repr(plain(self.value))}"


@dataclass(frozen=True, init=False)
class Options:
    """Keyword arguments to be given together."""

    options: tuple[Option, ...]

    def __init__(self, **values: Any) -> None:
        object.__setattr__(self, "options", tuple(Option(*item) for item in values.items()))

    def __str__(self) -> str:
        return ", ".join(map(str, self.options))


@dataclass(frozen=True)
class Call:
    """A function, or a method of the results."""

    name: str
    arguments: str | Option | Options = ""

    def __str__(self) -> str:
        return f"{self.name}({self.arguments})"


@dataclass(frozen=True)
class Phrase:
    """Advice that differs between the front ends by more than a name."""

    python: str
    command: str

    def __str__(self) -> str:
        return self.python


Remedy = Option | Options | Call | Phrase
Part = str | Remedy
# How a front end words a remedy. Python's is `str`.
Voice = Callable[[Remedy], str]


class Text(str):
    """A string in Python's wording that remembers its remedies. `+` keeps them; f"" does not."""

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> "Text":
        text = super().__new__(cls, "".join(map(str, parts)))
        text.parts = tuple(p for part in parts for p in getattr(part, "parts", [part]))
        return text

    def __add__(self, other: Part) -> "Text":
        return Text(self, other)

    def __radd__(self, other: Part) -> "Text":
        return Text(other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Text, self.parts


def worded(text: str, voice: Voice) -> str:
    if not isinstance(text, Text):
        return text
    return "".join(part if isinstance(part, str) else voice(part) for part in text.parts)
