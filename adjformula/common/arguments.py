"""Checks of the arguments that several functions share."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from adjformula.errors import DataError

Seed = int | np.random.Generator
MOST_REPS = 1_000_000


def is_number(value: Any) -> bool:
    """Whether it is a finite number. True and False are none."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_time(value: Any) -> bool:
    return is_number(value) and value >= 0


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_reps(reps: Any) -> int:
    """Beyond the limit, a run takes hours and its own error is already below a thousandth."""
    if (number := check_count("reps", reps)) > MOST_REPS:
        raise DataError(f"reps must be at most {MOST_REPS:,}, not {number:,}.")
    return number


def direction(better: str) -> int:
    """+1 if high values are good, -1 if low ones are."""
    check_choice("better", better, ("higher", "lower"))
    return 1 if better == "higher" else -1


def seed_number(seed: Seed) -> int:
    """One integer that a report can print and that reproduces the run."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return check_count("seed", seed, least=0)
