"""Value labels, as Stata, SPSS and haven have them: categories that remember their codes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


class ValueLabel(str):
    """The code is kept on the label, since that survives a renamed column, a subset or a merge."""

    code: float


def labelled(codes: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """A category of the labels that occur, in the order of their codes."""
    used = np.sort(codes.dropna().unique())
    levels = [ValueLabel(labels[code]) for code in used]
    for level, code in zip(levels, used, strict=True):
        level.code = float(code)
    values = pd.Categorical.from_codes(
        pd.Index(used).get_indexer(codes), pd.Index(levels, dtype=object)
    )
    return pd.Series(values, codes.index, name=codes.name)


def value_codes(values: Any) -> pd.Series | None:
    """The codes behind a column of value labels, or None for anything else."""
    if not isinstance(values, pd.Series) or not isinstance(values.dtype, pd.CategoricalDtype):
        return None
    levels = values.cat.categories
    if not len(levels) or not all(isinstance(level, ValueLabel) for level in levels):
        return None
    codes = np.array([*(level.code for level in levels), np.nan])
    return pd.Series(codes[values.cat.codes.to_numpy()], values.index, name=values.name)
