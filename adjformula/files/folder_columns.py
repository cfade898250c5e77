"""Folders such as year=2024, as Hive, Spark and Dask write them, are columns of the table."""

from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import unquote

import pandas as pd

from adjformula.common.wording import label_text
from adjformula.files.grid.column import Column
from adjformula.files.grid.column_types import Types, as_codes
from adjformula.files.locating import Located
from adjformula.files.options import ReadOptions

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def folder_columns(located: Located, options: ReadOptions) -> dict[str, pd.Series]:
    """Returns each column's value for each file, typed as the cells of a CSV file would be."""
    if located.is_single:
        return {}
    keys = []
    for path in located.paths:
        parts = (part.partition("=") for part in path.relative_to(located.root).parts[:-1])
        keys.append({unquote(name): unquote(value) for name, equals, value in parts if equals})
    return {
        name: _typed(name, [own.get(name, "").replace(_NO_VALUE, "") for own in keys], options)
        for name in dict.fromkeys(name for own in keys for name in own)
    }


def _typed(name: str, cells: Sequence[str], options: ReadOptions) -> pd.Series:
    """Numbers stay text if that would merge two folders, or respell a label such as 1.10."""
    column, codes = Column.of(name, cells, replace(options, labels=(), decimal="."))
    values = Types([column], ",").values(column)
    if values.dtype.kind in "if":
        pairs = [(c, v) for c, v in zip(column.distinct, values, strict=True) if pd.notna(v)]
        respelt = any(cell not in (label_text(value), str(value)) for cell, value in pairs)
        if values.nunique() < len(pairs) or (respelt and name in options.labels):
            return _typed(name, cells, replace(options, text=(name,)))
    values = as_codes(values) if name in options.labels else values
    return values.take(codes).reset_index(drop=True)
