"""Finding the units that a user names, and naming their verdicts."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.arguments import direction
from adjformula.common.wording import count, label_text, listing, nearest, plain
from adjformula.errors import DataError
from adjformula.numerics.arrays import Ints


def unit_positions(labels: pd.Index, units: Any) -> Ints:
    """The positions of a list of distinct labels, or of all units for None."""
    if units is None:
        return np.arange(len(labels))
    if isinstance(units, str) or not isinstance(units, Iterable):
        raise DataError(f"units must be a list of unit labels, not {units!r}.")
    positions = []
    for unit in units:
        if isinstance(labels, pd.MultiIndex):
            positions.append(_combination_position(labels, unit))
            continue
        try:
            position = labels.get_loc(unit)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            hint = nearest(unit, labels[:5000]) or f" The units are {listing(labels, quote=True)}."
            raise DataError(f"There is no unit {plain(unit)!r}.{hint}") from None
        if not isinstance(position, int | np.integer):
            raise DataError(f"The label {plain(unit)!r} belongs to more than one unit.")
        positions.append(int(position))
    if len(set(positions)) < len(positions):
        raise DataError("units names a unit more than once.")
    return np.array(positions, np.intp)


def unit_position(labels: pd.Index, unit: Any) -> int:
    """The position of one label."""
    if isinstance(unit, list | set) and not isinstance(labels, pd.MultiIndex):
        raise DataError(f"unit takes the label of one unit, not {unit!r}.")
    return int(unit_positions(labels, [unit])[0])


def chosen_units(labels: pd.Index, units: Any) -> Ints:
    """The positions of one label, or of a list of them."""
    is_combination = isinstance(units, tuple) and not all(isinstance(u, tuple) for u in units)
    is_one = isinstance(units, str) or not isinstance(units, Iterable)
    if is_one or (is_combination and isinstance(labels, pd.MultiIndex)):
        units = [units]
    return unit_positions(labels, units)


def label_typed(labels: pd.Index, text: str) -> Any:
    """The label that prints as this text, as on a command line: '7' for 7, or 'a / 2020'."""
    texts = [label_text(label) for label in labels]
    if text not in texts:
        hint = nearest(text, texts[:5000]) or f" The units are {listing(texts, quote=True)}."
        raise DataError(f"There is no unit {text!r}.{hint}")
    return labels[texts.index(text)]


def _combination_position(labels: pd.MultiIndex, unit: Any) -> int:
    if not isinstance(unit, tuple | list) or len(unit) != labels.nlevels:
        raise DataError(
            f"A unit is a combination of {listing(labels.names)}, such as "
            f"{plain_label(labels[0])}, and {plain_label(unit)} is not."
        )
    is_it = np.ones(len(labels), bool)
    for part, level, codes in zip(unit, labels.levels, labels.codes, strict=True):
        try:
            # Part of a date, such as "2020", gives a slice.
            is_it &= np.isin(codes, np.arange(len(level))[level.get_loc(part)])
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            raise DataError(
                f"There is no unit {plain_label(unit)}: no {level.name} is {plain(part)!r}."
                f"{nearest(part, level[:5000])}"
            ) from None
    if not is_it.any():
        raise DataError(f"There is no unit {plain_label(unit)}: that combination has no cases.")
    if is_it.sum() > 1:
        raise DataError(f"The label {plain_label(unit)} belongs to more than one unit.")
    return int(is_it.argmax())


def plain_label(label: Any) -> str:
    """As it would be typed."""
    return repr(tuple(map(plain, label)) if isinstance(label, tuple) else plain(label))


def interval_flags(lower: Any, upper: Any, better: str) -> np.ndarray:
    """Each interval's verdict: "better" or "worse" if it lies to one side of zero."""
    side = np.asarray(lower > 0, int) - np.asarray(upper < 0, int)
    return np.array(["unclear", "better", "worse"], dtype=object)[side * direction(better)]


def name_units(labels: pd.Index, chosen: Any) -> tuple[str, list[Any]]:
    """'3 units (a, b and c)', and their labels."""
    units = labels[chosen].tolist()
    return f"{count(len(units), 'unit')} ({listing(units)})", units


def few_in_units(labels: pd.Index, chosen: Any, sizes: Any, piece: str) -> tuple[str, list[Any]]:
    """'3 units (a, b and c) have only 1 to 4 cases each', and their labels."""
    (named, units), own = name_units(labels, chosen), np.asarray(sizes)[chosen]
    least, most = round(own.min()), round(own.max())
    few = f"only {f'{least:,} to ' * (least < most)}{count(most, piece)}"
    return f"{named} has {few}" if len(units) == 1 else f"{named} have {few} each", units
