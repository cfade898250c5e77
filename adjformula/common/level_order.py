"""The order of a category's levels, where the parts of a table each have their own."""

import numpy as np
import pandas as pd


def sorting_order(levels: pd.Index) -> np.ndarray:
    try:
        return levels.argsort()
    except TypeError:
        return np.argsort([str(level) for level in levels], kind="stable")


def joint_order(first: pd.Index, second: pd.Index) -> pd.Index:
    """Returns all levels: sorted if each part is, and otherwise as the longer part has them."""
    longer, shorter = sorted((first, second), key=len, reverse=True)
    levels = longer.append(shorter).unique() if len(shorter) else longer
    if first.is_monotonic_increasing and second.is_monotonic_increasing:
        return levels[sorting_order(levels)]
    return levels


def keeps_order(joint: pd.Index, part: pd.Index) -> bool:
    return joint[joint.isin(part)].equals(part) or not len(part)
