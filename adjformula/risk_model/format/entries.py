"""Taking values from parsed JSON, so that whatever is wrong is refused with its place."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from adjformula.errors import DataError
from adjformula.formula.syntax.limits import abridged
from adjformula.numerics.arrays import Floats

MOST_ITEMS = 2_000
MOST_CHARACTERS = 10_000
_LARGEST = 1e130
# JSON has no word for infinity, so R's is written as text.
_INFINITIES = {"Inf": math.inf, "-Inf": -math.inf}


def written(values: Any) -> Any:
    """Returns a number, or an array of them, as JSON can hold it."""
    if np.ndim(values):
        return [written(value) for value in values]
    return {math.inf: "Inf", -math.inf: "-Inf"}.get(float(values), float(values))


@dataclass(frozen=True)
class Entry:
    """A value in a document, and the `place` where it stands."""

    value: Any
    place: str = ""

    def wrong(self, problem: str) -> DataError:
        return DataError(f"{self.place or 'The content'} {problem}.")

    def having(self, *required: str, optional: Collection[str] = ()) -> "Entry":
        """Returns itself, if it has these keys and no others."""
        keys = self.named()
        if lacking := [key for key in required if key not in keys]:
            raise self.wrong(f"lacks the entry {lacking[0]!r}")
        if unknown := [key for key in keys if key not in required and key not in optional]:
            raise self.wrong(f"has the unknown entry {abridged(unknown[0])!r}")
        return self

    def __contains__(self, key: object) -> bool:
        return isinstance(self.value, dict) and key in self.value

    def __getitem__(self, key: str) -> "Entry":
        if key not in self:
            raise self.wrong(f"lacks the entry {key!r}")
        return Entry(self.value[key], f"{self.place}/{abridged(key)}")

    def get(self, key: str, default: Any) -> "Entry":
        return self[key] if key in self else Entry(default, f"{self.place}/{key}")

    def named(self) -> dict[str, "Entry"]:
        if not isinstance(self.value, dict):
            raise self.wrong("must be a set of named entries")
        self._check_length(MOST_ITEMS)
        return {Entry(key, f"A name in {self.place}").text(): self[key] for key in self.value}

    def items(self, length: int | None = None) -> list["Entry"]:
        self._check_list(length)
        return [Entry(value, f"{self.place}/{at}") for at, value in enumerate(self.value, 1)]

    def text(self, most: int = MOST_CHARACTERS) -> str:
        if not isinstance(self.value, str):
            raise self.wrong("must be text")
        self._check_length(most)
        try:
            self.value.encode()
        except UnicodeEncodeError:
            raise self.wrong("is not valid Unicode") from None
        return self.value

    def texts(self) -> list[str]:
        """Returns texts that all differ."""
        texts = [item.text() for item in self.items()]
        if len(set(texts)) < len(texts):
            raise self.wrong("lists something twice")
        return texts

    def choice(self, choices: Collection[str]) -> str:
        if self.text() not in choices:
            known = abridged(", ".join(map(repr, choices)))
            raise self.wrong(f"is {abridged(self.value)!r}, which is not one of {known}")
        return self.value

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.wrong("must be true or false")
        return self.value

    def number(self, *, above: float = -math.inf, infinite: bool = False) -> float:
        value = self.value
        if infinite and isinstance(value, str) and _INFINITIES.get(value, math.nan) >= above:
            return _INFINITIES[value]
        if type(value) not in (int, float) or not abs(value) < _LARGEST:
            raise self.wrong("must be a finite number")
        if not value > above:
            raise self.wrong(f"must be above {above:g}")
        return float(value)

    def whole(self, most: float = 2**53) -> int:
        """Returns a whole number from 1."""
        if (value := self.number(above=0)) % 1 or value > most:
            raise self.wrong(f"must be a whole number from 1 to {most:,}")
        return int(value)

    def numbers(self, length: int | None = None, **limits: Any) -> Floats:
        self._check_list(length)
        if not limits and all(type(item) is float and abs(item) < _LARGEST for item in self.value):
            return np.array(self.value, float)
        return np.array([item.number(**limits) for item in self.items()], float)

    def ascending(self, least: int, **limits: Any) -> Floats:
        """Returns at least so many numbers, none below the one before."""
        values = self.numbers(**limits)
        if len(values) < least or (values[1:] < values[:-1]).any():
            raise self.wrong(f"must list at least {least} numbers in ascending order")
        return values

    def _check_list(self, length: int | None) -> None:
        if not isinstance(self.value, list):
            raise self.wrong("must be a list")
        self._check_length(MOST_ITEMS)
        if length is not None and len(self.value) != length:
            raise self.wrong(f"must have {length:,} items, not {len(self.value):,}")

    def _check_length(self, most: int) -> None:
        if len(self.value) > most:
            raise self.wrong(f"is too long: {len(self.value):,}, where the limit is {most:,}")
