"""Counts that were published as rounded shares, percentages or rates."""

import numpy as np

from adjformula.case_level.families.responses import is_fractional, refuse_rows
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.numerics.arrays import Floats

_MOST_DECIMALS = 8


def counts_behind(frame: ModelFrame, values: Floats, sizes: Floats, per: int = 1) -> Floats:
    """Returns the one count for which `per` * count / size rounds to each value; NaN if none does.

    A value that several counts fit is an error. Trailing zeros are lost on reading, so a value has
    the column's decimals, and its own only if no count fits those.
    """
    counts = values * sizes / per
    if not (rounded := is_fractional(counts, frame)).any():
        return np.round(counts)
    own = _decimals(values, frame.response_precision)
    column = np.maximum(own, own[np.isfinite(own)].max(initial=0))
    fine, coarse = (_fitting(counts, sizes / per, decimals) for decimals in (column, own))
    fits_column = fine[0] <= fine[1]
    fewest, most = np.where(fits_column, fine, coarse)
    if (unclear := rounded & (fewest < most)).any():
        at, name = np.argmax(unclear), frame.response_name
        exact = f"round({name} * n{f' / {per}' * (per != 1)})"
        refuse_rows(
            frame,
            unclear,
            f"{name} is rounded too far to tell the number of events: {values[at]:g}"
            f"{'%' * (per == 100)} of {sizes[at]:,g} can be {max(fewest[at], 0):,.0f} to "
            f"{most[at]:,.0f}. Give the counts themselves, or accept the rounding with the "
            f'response "I({exact} / n)", where n is the column of weights.',
        )
    return np.where(rounded & (fewest > most), np.nan, np.round(counts))


def _decimals(values: Floats, precision: float) -> Floats:
    """The fewest that write each value; infinite for one that is not rounded."""
    result = np.full(len(values), np.inf)
    for decimals in range(_MOST_DECIMALS, -1, -1):
        slack = (1e-14 + precision) * np.abs(values)
        result[np.abs(np.round(values, decimals) - values) <= slack] = decimals
    return result


def _fitting(counts: Floats, scale: Floats, decimals: Floats) -> Floats:
    """The fewest and the most events that round so."""
    slack = 0.5 * 10.0**-decimals * scale + 1e-9 + 1e-14 * np.abs(counts)
    return np.array([np.ceil(counts - slack), np.floor(counts + slack)])
