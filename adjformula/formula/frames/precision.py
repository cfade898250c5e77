"""How finely a column's numbers were stored, which bounds what can be told apart in them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

EXACT = 0.0
DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)
_FIRST_LOOK = 64


def rounding_of(column: pd.Series) -> float:
    """The machine epsilon of the type that rounded the values, or `EXACT` if none did.

    It goes by the values too: whole numbers are exact in any type, and float32 numbers stay as
    coarse as they were when a reader widens them, as those of Stata files are.
    """
    if column.dtype.kind != "f":
        return EXACT
    stored = getattr(column.dtype, "numpy_dtype", getattr(column.dtype, "subtype", column.dtype))
    epsilon = float(np.finfo(stored).eps)
    for part in (column.iloc[:_FIRST_LOOK], column):
        values = part.to_numpy(stored, na_value=np.nan)
        with np.errstate(all="ignore"):
            whole = not (np.abs(values - np.rint(values)) > 0).any()
            if whole:
                continue
            if epsilon > DOUBLE:
                return epsilon
            if (np.abs(values - values.astype(np.float32)) > 0).any():
                return DOUBLE
    if whole:
        return epsilon if epsilon > DOUBLE and (np.abs(values) > 2 / epsilon).any() else EXACT
    with np.errstate(all="ignore"):
        # Halves and quarters fit a float32 without having been rounded to one.
        return SINGLE if (values * 256 % 1 > 0).any() else EXACT


def joint_rounding(parts: Iterable[float]) -> float:
    """Of a whole column, from its parts': one that needs doubles shows that none was rounded."""
    found = set(parts)
    return DOUBLE if DOUBLE in found else max(found, default=EXACT)


def as_written(values: pd.Series, constants: Any) -> pd.Series:
    """A float32's 0.1 is 0.10000000149 once widened; beside a written 0.1 it is 0.1 again."""
    written = np.asarray(constants, float)
    with np.errstate(all="ignore"):
        written = written[written.astype(np.float32) * 256 % 1 > 0]
    originals = {float(np.float32(c)): c for c in written if float(str(np.float32(c))) == c}
    if not originals or not (rounded := values.isin(originals)).any():
        return values
    return values.mask(rounded, values.map(originals))
