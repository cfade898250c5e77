"""Tables of any library, and files, as pandas frames that mean the same."""

import glob
import os
import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.files.atomic import as_path
from adjformula.files.reading import file_kind, naming, read_columns

# Codes that would survive being turned into integers.
WHOLE_NUMBER = re.compile("0|-?[1-9][0-9]{0,14}")


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def is_from_dask(value: Any) -> bool:
    return type(value).__module__.startswith(("dask.", "dask_expr."))


def is_dask(data: Any) -> bool:
    return is_from_dask(data) and hasattr(data, "columns")


def is_dask_series(value: Any) -> bool:
    return is_from_dask(value) and hasattr(value, "to_frame")


def as_frame(data: Any, role: str = "data", labels: Sequence[Hashable] = ()) -> pd.DataFrame:
    """Every column that a formula could use. `labels` are a file's columns of codes."""
    return Table(data, role, labels).frame()


class Table:
    """A table whose column names are known before any column is converted."""

    def __init__(self, data: Any, role: str = "data", labels: Sequence[Hashable] = ()) -> None:
        self._role = role
        if is_dask(data):
            raise DataError(
                f"{role} is a Dask frame, which only two_way and its predict take as it is. Here "
                "all rows must be in memory: if they fit, call .compute() on it first."
            )
        if is_path(data):
            data = read_with_labels(data, labels)
        self._table = data if isinstance(data, pd.DataFrame) else _wrap(data, role)
        if isinstance(self._table, pd.DataFrame):
            self.columns = self._table.columns
        else:
            hidden = _pandas_notes(self._table.to_native()).get("index_columns", ())
            self.columns = pd.Index([n for n in self._table.collect_schema() if n not in hidden])
        if self.columns.has_duplicates:
            repeated = self.columns[self.columns.duplicated()].unique()
            raise DataError(
                f"{role} has repeated column names: {listing(repeated, quote=True)}. "
                "Rename or drop the copies."
            )

    @property
    def rows(self) -> int | None:
        """None for a query that has not been run."""
        return len(self._table) if hasattr(self._table, "__len__") else None

    def frame(self, needed: Collection[Hashable] = (), others: bool = True) -> pd.DataFrame:
        """The `needed` columns; with `others`, also whichever else hold plain values."""
        if isinstance(self._table, pd.DataFrame):
            return _without_arrow(self._table, needed, others)
        schema = self._table.collect_schema()
        for name in needed:
            if not _is_plain(schema[name]):
                raise DataError(
                    f"The column {name!r} of {self._role} holds {schema[name]}, not one number or "
                    "label for each row."
                )
        names = [n for n in self.columns if n in needed or (others and _is_plain(schema[n]))]
        table = self._table
        if self.rows is None:
            table = (table.select(names) if names else table).collect()
        native = table.to_native()
        categorical = {
            column["field_name"]
            for column in _pandas_notes(native).get("columns", ())
            if column["pandas_type"] == "categorical"
        }
        columns = {name: _convert(table[name], name in categorical) for name in names}
        frame = pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)
        if index := _pandas_notes(native).get("index_columns"):
            stored = native.select([name for name in native.column_names if name in index])
            frame.index = stored.to_pandas().index
        return frame


def matching_files(path: Path) -> list[Path]:
    """The path itself, or the matches of a pattern such as cases-*.csv, in numerical order."""
    if path.exists() or not re.search(r"[*?\[]", str(path)):
        return [path]
    if not (names := glob.glob(str(path), recursive=True)):
        raise DataError(f"No file matches {path}.")
    names.sort(key=lambda name: re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name))
    paths = [Path(name) for name in names]
    return [match for match in paths if not _holds_no_rows(match)] or paths


def _holds_no_rows(path: Path) -> bool:
    """As Spark's _SUCCESS, or the CSV file of an empty partition."""
    if path.suffix.lower() not in (".csv", ".tsv") or not path.is_file():
        return path.name.startswith("_")
    with naming(path):
        return path.stat().st_size < 2**16 and len(path.read_bytes().strip().splitlines()) < 2


def read_with_labels(
    path: Any, labels: Sequence[Hashable], columns: Sequence[str] | None = None, **settings: Any
) -> pd.DataFrame:
    """Codes are read as text, so that 1.1 and 1.10 stay two; plain whole numbers stay numbers."""
    paths, asked = matching_files(as_path(path)), list(settings.pop("text", None) or ())
    with naming(path):
        # The other formats store their columns' types, so a code cannot be mistaken for a number.
        is_typed = all(file_kind(file) in ("parquet", "r", "statistics") for file in paths)
    names = [] if is_typed else [n for n in dict.fromkeys(map(str, labels)) if n not in asked]
    frames = [read_columns(file, columns, text=[*asked, *names], **settings) for file in paths]
    for file, other in zip(paths, frames, strict=True):
        if differing := sorted({*other.columns} ^ {*frames[0].columns}):
            raise DataError(
                f"{paths[0]} and {file} are not parts of one table: only one of them has "
                f"{listing(differing, quote=True)}."
            )
    filled = [frame for frame in frames if len(frame)] or frames
    frame = filled[0] if len(filled) == 1 else pd.concat(filled, ignore_index=True)
    for name in names:
        codes, distinct = pd.factorize(frame[name])
        if all_whole_numbers(distinct):
            numbers = pd.array([*map(int, distinct)], "Int64").take(codes, allow_fill=True)
            frame[name] = numbers if (codes < 0).any() else numbers.to_numpy("int64")
    return frame


def all_whole_numbers(codes: Iterable[str]) -> bool:
    return all(map(WHOLE_NUMBER.fullmatch, codes))


def _wrap(data: Any, role: str) -> Any:
    import narwhals as nw

    try:
        if isinstance(data, dict):
            return pd.DataFrame({name: _from_list(values) for name, values in data.items()})
        return nw.from_native(data)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{role} must be a pandas, polars or pyarrow table, or the path of a file; "
            f"this {type(data).__name__} cannot be used as one ({str(error).splitlines()[0]})."
        ) from None


def _from_list(values: Any) -> Any:
    """pandas would make floats of whole numbers that have a None among them."""
    whole = isinstance(values, list) and set(map(type, values)) == {int, type(None)}
    return pd.array(values) if whole else values


def _pandas_notes(native: Any) -> dict[str, Any]:
    """What an Arrow table remembers of the pandas frame that it was made from."""
    is_arrow = type(native).__module__.startswith("pyarrow")
    return (native.schema.pandas_metadata if is_arrow else None) or {}


def _is_plain(kind: Any) -> bool:
    return not kind.is_nested()


def _convert(column: Any, keep_order: bool) -> pd.Series:
    import narwhals as nw

    if column.dtype in (nw.Int128, nw.UInt128):
        numbers = column.to_list()
        fits = all(number is None or abs(number) < 2**63 for number in numbers)
        return pd.Series(numbers, dtype="Int64" if fits else object)
    if column.dtype != nw.Object and find_spec("pyarrow"):
        native = column.to_native()
        values = native if column.implementation.is_pyarrow() else column.to_arrow()
        result = from_arrow(values, keep_order or column.dtype == nw.Enum)
    else:
        result = pd.Series(_from_list(column.to_list()))
    if column.dtype == nw.Enum:
        return result.astype("category").cat.set_categories(column.dtype.categories, ordered=True)
    return result


def _without_arrow(frame: pd.DataFrame, needed: Collection[Hashable], others: bool) -> pd.DataFrame:
    names = [
        name
        for name, kind in frame.dtypes.items()
        if isinstance(kind, pd.ArrowDtype) and (others or name in needed)
    ]
    if names:
        import pyarrow as pa

        frame = frame.copy(deep=False)
        for name in names:
            if not pa.types.is_nested(frame[name].dtype.pyarrow_dtype):
                frame[name] = from_arrow(pa.array(frame[name].array)).set_axis(frame.index)
    return frame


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
    return values.to_pandas(date_as_object=False)


def _from_dictionary(
    chunks: Sequence[Any], entries: Sequence[pd.Series], ordered: bool, keep_order: bool
) -> pd.Series:
    """Each chunk has its own `entries`, which may repeat a label or hold a null."""
    positions, levels = pd.factorize(pd.concat(entries), sort=not (ordered or keep_order))
    codes, start = [], 0
    for chunk, own in zip(chunks, entries, strict=True):
        lookup = np.append(positions[start : start + len(own)], -1)
        codes.append(lookup[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
        start += len(own)
    category = pd.Series(pd.Categorical.from_codes(np.concatenate(codes), levels, ordered))
    is_text = pd.api.types.is_string_dtype(levels) and not (ordered or keep_order)
    return category.astype(levels.dtype) if is_text else category
