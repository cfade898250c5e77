"""Array types, blocks and the memory limit."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

# numpy's stubs call a weighted bincount whole numbers, so a narrower type would need casts.
Floats = NDArray[Any]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Numbers in one working block: with its temporaries it stays in a core's cache.
BLOCK_SIZE = 2**17


def blocks(total: int, size: int) -> list[slice]:
    size = max(1, size)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def row_blocks(rows: int, columns: int) -> list[slice]:
    return blocks(rows, BLOCK_SIZE // max(1, columns))


def take_rows(values: Any, rows: Any) -> Any:
    """Returns `values[rows]`. Many rows of a matrix that is stored by column stay so stored."""
    is_many = isinstance(rows, np.ndarray) and rows.ndim == 1 and rows.dtype.kind == "i"
    if not (
        is_many and len(rows) > 1000 and values.ndim == 2 and values.strides[0] == values.itemsize
    ):
        return values[rows]
    result = np.empty((len(rows), values.shape[1]), values.dtype, order="F")
    for column, taken in zip(values.T, result.T, strict=True):
        taken[:] = column.take(rows)
    return result


def row_dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)


def cross_product(matrix: Floats) -> Floats:
    """Returns matrix' matrix. With `@`, so small a result would keep other threads waiting."""
    return np.dot(matrix.T, matrix)


def squared_distances(left: Floats, right: Floats) -> Floats:
    """Between every row of `left` and every row of `right`."""
    result = (-2 * left) @ right.T
    result += row_dots(left, left)[:, None]
    result += row_dots(right, right)
    return np.maximum(result, 0, out=result)


@cache
def memory_limit() -> int:
    """Bytes that one array may take: a third of the memory, which leaves room to work on it."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = 16 * 2**30
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text())) // 3
    except (OSError, ValueError):
        return total // 3
