"""Smooth functions that are known on an even grid, by the quintic through the six nearest nodes."""

from collections.abc import Callable

import numpy as np

from adjformula.numerics.arrays import BLOCK_SIZE, Floats, blocks

# The nodes that serve a value, counted from the one just below it.
POINTS = np.arange(-2, 4)
# Powers by points: the coefficients of Lagrange's polynomials.
LAGRANGE = np.rint(120 * np.linalg.inv(np.vander(POINTS, increasing=True))) / 120


def interpolated(smooth: Callable[[Floats], Floats], values: Floats, step: float) -> Floats:
    """Returns `smooth` at these values, from its own values at multiples of `step`.

    The error is at most step^6 / 200 times the sixth derivative. `smooth` may add leading axes.
    """
    first, last = np.floor(values.min() / step), np.floor(values.max() / step)
    known = smooth(np.arange(first + POINTS[0], last + POINTS[-1] + 1) * step)
    around = np.lib.stride_tricks.sliding_window_view(known, len(POINTS), axis=-1)
    highest, *others = np.moveaxis(around @ LAGRANGE.T, -1, 0)[::-1].copy()
    flat, result = values.ravel(), np.empty((*known.shape[:-1], values.size))
    for rows in blocks(len(flat), BLOCK_SIZE // 4):
        steps = flat[rows] / step
        below = np.floor(steps)
        cells, steps = (below - first).astype(np.intp), steps - below
        part = highest.take(cells, axis=-1)
        for coefficients in others:
            part *= steps
            part += coefficients.take(cells, axis=-1)
        result[..., rows] = part
    return result.reshape(*known.shape[:-1], *values.shape)
