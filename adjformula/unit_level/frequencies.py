"""Frequency weights, by repeating the rows: then even knots and ranks are as if they had been."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from adjformula.errors import DataError
from adjformula.formula.frames.columns import as_numbers, normalise
from adjformula.formula.frames.model_frame import ModelFrame, model_frame
from adjformula.numerics.arrays import Ints, memory_limit
from adjformula.remedies import Option

_MOST_ROWS = 10_000_000
_BYTES_A_CELL = 40


def repeated(
    frame: ModelFrame,
    data: pd.DataFrame,
    past: pd.DataFrame | None,
    unit: Hashable | None,
    weights: Hashable,
) -> tuple[ModelFrame, Ints]:
    """The repeated frame, and which unit each of its rows, except those of `past`, is a copy of.

    One copy of each unit comes first, in their order.
    """
    data, positions = data.iloc[frame.chosen], np.arange(len(data))
    tables = [data] if past is None else [data, past]
    counts = [_counts(table, weights) for table in tables]
    total = sum(part.sum() for part in counts)
    most = min(_MOST_ROWS, memory_limit() // (_BYTES_A_CELL * (frame.matrix.shape[1] + 4)))
    if total > most:
        raise DataError(
            f"As frequencies, the weights in {weights!r} stand for {total:,.0f} units, and at most "
            f"{most:,} can be ranked. If each row is one unit, ",
            Option("weight_type", "precision"),
            " and ",
            Option("weight_type", "sampling"),
            " give the same residuals.",
        )
    sources = [_sources(part.astype(np.intp)) for part in counts]
    data, *earlier = (
        table.loc[
            :, [c in frame.used_columns or str(c) in frame.formula for c in table.columns]
        ].iloc[rows]
        for table, rows in zip(tables, sources, strict=True)
    )
    past = earlier[0] if earlier else None
    result = model_frame(frame.formula, data, unit=unit, weights=weights, past=past)
    owners = np.searchsorted(
        positions[frame.rows], positions[frame.chosen][sources[0][result.rows]]
    )
    return replace(result, weights=None, findings=frame.findings, subset=frame.subset), owners


def _counts(table: pd.DataFrame, weights: Hashable) -> np.ndarray:
    """Rows that are left out anyway may hold anything."""
    if len(table) == 0:
        return np.zeros(0)
    values = as_numbers(normalise(table[weights]), str(weights)).to_numpy()
    return np.rint(np.nan_to_num(values, posinf=0, neginf=0)).clip(min=0)


def _sources(counts: Ints) -> Ints:
    rows = np.arange(len(counts))
    return np.concatenate([rows[counts > 0], np.repeat(rows, np.maximum(counts - 1, 0))])
