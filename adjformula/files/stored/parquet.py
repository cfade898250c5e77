"""Parquet files that are the parts of one table, and the types that they have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.common.wording import is_stored_index
from adjformula.errors import DataError, import_optional
from adjformula.files.file_table import FileTable, Span, check_same_columns
from adjformula.files.options import ReadOptions, check_size, naming, reading
from adjformula.files.stored.arrow import from_arrow, pandas_categories
from adjformula.files.stored.columns import with_options
from adjformula.numerics.parallel import parallel_map


@dataclass(frozen=True)
class Parts:
    """`groups` has the sizes of each file's row groups.

    `types` has the columns in the table's order, of which those in `widened` differ between the
    files. Dictionaries are sorted, unless their order was `chosen` in pandas, Polars or R.
    """

    paths: Sequence[Path]
    groups: list[list[int]]
    types: dict[str, Any]
    widened: set[str]
    chosen: set[str]

    @classmethod
    def of(cls, paths: Sequence[Path]) -> "Parts":
        parquet = import_optional("pyarrow.parquet", "Reading Parquet files")
        footers, schemas = [], []
        for path in paths:
            with naming(path), reading("Parquet"), parquet.ParquetFile(path) as file:
                footers.append(file.metadata)
                schemas.append(file.schema_arrow)
        names = [[n for n in schema.names if not is_stored_index(n)] for schema in schemas]
        check_same_columns(dict(zip(map(str, paths), names, strict=True)))
        index = (schemas[0].pandas_metadata or {}).get("index_columns", ())
        types, widened = {}, set()
        for name in sorted(names[0], key=lambda name: name not in index):
            types[name], *others = kinds = [schema.field(name).type for schema in schemas]
            if any(kind != types[name] for kind in others):
                holders = zip(paths, kinds, footers, strict=True)
                filled = {kind: path for path, kind, own in holders if _has_values(own, name)}
                types[name] = _common_type(name, filled or {kinds[0]: paths[0]})
                widened.add(name)
        is_from_r = b"r" in (schemas[0].metadata or {})
        chosen = set(types) if is_from_r else set().union(*map(_chosen_orders, schemas))
        groups = [[f.row_group(i).num_rows for i in range(f.num_row_groups)] for f in footers]
        return cls(paths, groups, types, widened, chosen)

    @property
    def rows(self) -> int:
        return sum(map(sum, self.groups))


def _chosen_orders(schema: Any) -> set[str]:
    """Older Polars marks an Enum only in the field's metadata, and not as ordered."""
    enums = {field.name for field in schema if b"_PL_ENUM_VALUES" in (field.metadata or {})}
    return pandas_categories(schema) | enums


def conformed(values: Any, kind: Any, name: str) -> Any:
    """Returns one file's column in the type that all files have in common."""
    import pyarrow as pa

    if values.type == kind:
        return values
    if values.null_count == len(values):
        return pa.chunked_array([pa.nulls(len(values), kind)])
    try:
        return values.cast(kind)
    except pa.ArrowInvalid as error:
        raise DataError(
            f"The column {name!r} is {values.type} here, but other files make it {kind}, which "
            f"cannot hold these values ({error}). Give it one type throughout."
        ) from None


def read_parquet(paths: Sequence[Path], options: ReadOptions, is_single: bool) -> FileTable:
    """A single file keeps the labels that pandas gave its rows."""
    parts = Parts.of(paths)
    import pyarrow as pa
    import pyarrow.parquet

    names = [name for name in parts.types if options.needs(name)]
    is_whole = is_single and options.columns is None

    def read(path: Path) -> Any:
        with naming(path), reading("Parquet"), pyarrow.parquet.ParquetFile(path) as file:
            table = file.read(None if is_whole else names)
            if len(paths) == 1:
                return table
            columns = {name: conformed(table[name], parts.types[name], name) for name in names}
            return pa.table(columns, metadata=table.schema.metadata)

    with naming(paths[0]):
        options.check_columns(parts.types)
        check_size(8 * parts.rows * len(names), "Unpacked, it")
    tables = parallel_map(read, paths)
    with naming(paths[0]), reading("Parquet"):
        frame = _as_pandas(pa.concat_tables(tables), parts) if names else pd.DataFrame()
        frame = with_options(_index_as_columns(frame, is_single), options)
    return FileTable(frame, [Span(sum(groups)) for groups in parts.groups])


def _has_values(footer: Any, name: str) -> bool:
    """pandas gives a column without any value some type or other, which must not count."""
    chunks = (
        footer.row_group(i).column(j)
        for i in range(footer.num_row_groups)
        for j in range(footer.num_columns)
        if footer.schema.column(j).path.partition(".")[0] == name.partition(".")[0]
    )
    return any(c.statistics.num_values if c.is_stats_set else c.num_values for c in chunks)


def _common_type(name: str, holders: dict[Any, Path]) -> Any:
    """`holders` has a file for each of the column's types."""
    import pyarrow as pa

    def plain(kind: Any) -> Any:
        if pa.types.is_dictionary(kind):
            return kind.value_type
        if pa.types.is_date(kind):
            return pa.timestamp("us")
        return pa.int8() if pa.types.is_boolean(kind) else kind

    first, *others = kinds = [kind for kind in holders if not pa.types.is_null(kind)] or [*holders]
    common = plain(first) if others else first
    for other in others:
        try:
            both = [pa.schema({name: kind}) for kind in (common, plain(other))]
            common = pa.unify_schemas(both, promote_options="permissive")[0].type
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            raise DataError(
                f"The column {name!r} is {first} in {holders[first]}, but {other} in "
                f"{holders[other]}. Give it one type throughout."
            ) from None
    if others and all(map(pa.types.is_dictionary, kinds)):
        return pa.dictionary(pa.int32(), common, any(kind.ordered for kind in kinds))
    return common


def _as_pandas(table: Any, parts: Parts) -> pd.DataFrame:
    """pandas' own notes restore its types, but for dates, dictionaries and widened columns."""
    import pyarrow as pa

    index = (table.schema.pandas_metadata or {}).get("index_columns", ())
    stored = [name for name in table.column_names if name not in index]
    special = [
        name
        for name in stored
        if name in parts.widened
        or pa.types.is_dictionary(table[name].type)
        or pa.types.is_date(table[name].type)
    ]
    frame = table.drop_columns(special).to_pandas()
    for name in special:
        values = from_arrow(table[name], name in parts.chosen)
        frame.insert(stored.index(name), name, values.array)
    for name, column in zip(table.column_names, table.columns, strict=True):
        # As floats, long identifiers would merge.
        is_long = pa.types.is_integer(column.type) and name in frame and frame[name].dtype == float
        if is_long and frame[name].abs().max() >= 2**53:
            dtype = pd.UInt64Dtype() if column.type == pa.uint64() else pd.Int64Dtype()
            frame[name] = column.to_pandas(types_mapper={column.type: dtype}.get).array
    return frame


def _index_as_columns(frame: pd.DataFrame, is_whole: bool) -> pd.DataFrame:
    """A named index becomes columns, unless the file has them as columns too."""
    if all(name in (None, "__null_dask_index__") for name in frame.index.names):
        return (
            frame.rename_axis([None] * frame.index.nlevels)
            if is_whole
            else frame.reset_index(drop=True)
        )
    index, frame = frame.index, frame.reset_index(drop=True)
    for position, name in reversed(list(enumerate(index.names))):
        level = pd.Series(index.get_level_values(position))
        name = f"level_{position}" if name is None else name
        if name not in frame:
            frame.insert(0, name, level)
        elif not level.astype(object).equals(frame[name].astype(object)):
            frame.insert(0, f"{name}_index", level)
    return frame
