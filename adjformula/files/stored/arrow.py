"""Arrow's columns as pandas series that mean the same, from a file or from a table in memory."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.level_order import joint_order, keeps_order
from adjformula.common.wording import listing
from adjformula.errors import DataError


def pandas_categories(schema: Any) -> set[str]:
    """Returns the columns that were categories in pandas, whose order somebody chose."""
    columns = (schema.pandas_metadata or {}).get("columns", ())
    return {column["field_name"] for column in columns if column["pandas_type"] == "categorical"}


def from_arrow(values: Any, keep_order: bool = False) -> pd.Series:
    """An unordered dictionary is in order of appearance, which must not pick the baseline."""
    import pyarrow as pa

    kind = values.type
    if pa.types.is_dictionary(kind):
        chunks = getattr(values, "chunks", [values]) or [pa.array([], kind)]
        parts = [pd.Series(from_arrow(chunk.dictionary).array, copy=False) for chunk in chunks]
        return _from_dictionary(chunks, parts, kind.ordered, keep_order)
    if pa.types.is_integer(kind) and values.null_count:
        nullable = pd.UInt64Dtype() if kind == pa.uint64() else pd.Int64Dtype()
        return values.to_pandas(types_mapper={kind: nullable}.get)
    if pa.types.is_date(kind):
        values = values.cast(pa.timestamp("us"))
    return values.to_pandas()


def _from_dictionary(
    chunks: Sequence[Any], entries: Sequence[pd.Series], ordered: bool, keep_order: bool
) -> pd.Series:
    """Each chunk has its own `entries`, which may repeat a label or hold a null."""
    if ordered or keep_order:
        parts = [pd.Index(own.dropna().unique()) for own in entries]
        levels = functools.reduce(joint_order, parts)
        for part in (part for part in parts if ordered and not keeps_order(levels, part)):
            raise DataError(
                f"An ordered column has the levels {listing(levels, quote=True)} in one part but "
                f"{listing(part, quote=True)} in another. Give every part the same categories."
            )
        positions = levels.get_indexer(pd.concat(entries))
    else:
        positions, levels = pd.factorize(pd.concat(entries), sort=True)
    codes, start = [], 0
    for chunk, own in zip(chunks, entries, strict=True):
        lookup = np.append(positions[start : start + len(own)], -1)
        codes.append(lookup[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
        start += len(own)
    category = pd.Series(pd.Categorical.from_codes(np.concatenate(codes), levels, ordered))
    is_text = pd.api.types.is_string_dtype(levels) and not (ordered or keep_order)
    return category.astype(levels.dtype) if is_text else category
