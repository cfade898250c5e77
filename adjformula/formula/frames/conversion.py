"""Tables of any library, and files, as pandas frames that mean the same."""

import os
from collections.abc import Collection, Hashable, Sequence
from importlib.util import find_spec
from typing import Any

import pandas as pd

from adjformula.common.row_names import Names
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.files.file_table import FileTable
from adjformula.files.reading import read_files
from adjformula.files.stored.arrow import from_arrow, pandas_categories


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
    table = Table(data, role, labels)
    if table.file is not None and is_path(data):
        table.file.announce()
        table.file.announce_totals()
    return table.frame()


def opened(data: Any, labels: Sequence[Hashable] = ()) -> Any:
    """Returns what a path holds, so that it need be read only once, and any table as it is."""
    return read_files(data, labels) if is_path(data) else data


class Table:
    """A table whose column names are known before any column is converted.

    `file` is None unless it was read here, and then holds back the warnings about its columns.
    """

    def __init__(self, data: Any, role: str = "data", labels: Sequence[Hashable] = ()) -> None:
        self._role = role
        if is_dask(data):
            raise DataError(
                f"{role} is a Dask frame, which only two_way and its predict take as it is. Here "
                "all rows must be in memory: if they fit, call .compute() on it first."
            )
        data = opened(data, labels)
        self.file = data if isinstance(data, FileTable) else None
        data = data if self.file is None else self.file.frame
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

    def row_names(self, frame: pd.DataFrame) -> Names:
        """Returns how messages name the rows of its `frame`."""
        return frame.index if self.file is None else self.file.row_names

    def announce(self, columns: Collection[Hashable]) -> None:
        if self.file is not None:
            self.file.announce(columns)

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
        categorical = pandas_categories(native.schema) if _pandas_notes(native) else ()
        columns = {name: _convert(table[name], name in categorical) for name in names}
        frame = pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)
        if index := _pandas_notes(native).get("index_columns"):
            stored = native.select([name for name in native.column_names if name in index])
            frame.index = stored.to_pandas().index
        return frame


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
