"""Finding the units that a user names, and naming their verdicts."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from adjformula.arguments import direction
from adjformula.errors import DataError
from adjformula.numerics.arrays import Ints
from adjformula.wording import count, listing, nearest, plain


def unit_positions(labels: pd.Index, units: Any) -> Ints:
    """The positions of a list of distinct labels, or of all units for None."""
    if units is None:
        return np.arange(len(labels))
    if isinstance(units, str) or not isinstance(units, Iterable):
        raise DataError(f"units must be a list of unit labels, not {units!r}.")
    positions = []
    for unit in units:
        try:
            position = labels.get_loc(unit)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            hint = nearest(unit, labels[:5000]) or f" The units are {listing(labels, quote=True)}."
            raise DataError(f"There is no unit {plain(unit)!r}.{hint}") from None
        if not isinstance(position, int | np.integer):
            raise DataError(f"The label {plain(unit)!r} belongs to more than one unit.")
        positions.append(position)
    if len(set(positions)) < len(positions):
        raise DataError("units names a unit more than once.")
    return np.array(positions, np.intp)


def interval_flags(lower: Any, upper: Any, better: str) -> np.ndarray:
    """Each interval's verdict: "better" or "worse" if it lies to one side of zero."""
    side = np.asarray(lower > 0, int) - np.asarray(upper < 0, int)
    return np.array(["unclear", "better", "worse"], dtype=object)[side * direction(better)]


def name_units(labels: pd.Index, chosen: Any) -> tuple[str, list[Any]]:
    """'3 units (a, b and c)', and their labels."""
    units = labels[chosen].tolist()
    return f"{count(len(units), 'unit')} ({listing(units)})", units
