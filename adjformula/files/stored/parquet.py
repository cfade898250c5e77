"""A Parquet file, or a folder of them."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from adjformula.common.wording import listing
from adjformula.errors import DataError, import_optional
from adjformula.files.options import ReadOptions, check_size, reading
from adjformula.files.stored.columns import with_options


def read_parquet(path: Path, options: ReadOptions) -> pd.DataFrame:
    import_optional("pyarrow.parquet", "Reading Parquet files")
    with reading("Parquet"):
        source = (
            parquet_dataset(parquet_files(path), path) if path.is_dir() else _dataset(str(path))
        )
        names = source.schema.names
        if options.columns is not None:
            options.check_columns(names)
            names = [name for name in names if options.needs(name)]
        check_size(8 * source.count_rows() * len(names), "Unpacked, it")
        frame = _as_pandas(source.to_table(columns=names), is_whole=not path.is_dir())
    return with_options(frame, options)


def parquet_files(folder: Path) -> list[Path]:
    """In the order of their numbers, and without the hidden files that Spark and Dask leave."""
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
        and (path.suffix.lower() in (".parquet", ".parq", ".pq") or _starts_as_parquet(path))
    ]
    if not files:
        raise DataError("It is a folder with no Parquet files, not a regular file.")
    return sorted(files, key=lambda path: re.sub("[0-9]+", lambda n: n[0].zfill(20), str(path)))


def _starts_as_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _dataset(source: Any, **settings: Any) -> Any:
    import pyarrow.dataset

    return pyarrow.dataset.dataset(source, format="parquet", **settings)


def parquet_dataset(paths: list[Path], folder: Path) -> Any:
    """pyarrow would go by the first file's columns, and drop those that only others have."""
    import pyarrow as pa
    import pyarrow.dataset
    import pyarrow.parquet

    files = list(map(str, paths))
    schemas = [pyarrow.parquet.read_schema(file) for file in files]
    for file, schema in zip(files, schemas, strict=True):
        differing = {*schema.names} ^ {*schemas[0].names}
        if differing := {name for name in differing if not name.startswith("__index_level_")}:
            raise DataError(
                f"Its files {Path(files[0]).name} and {Path(file).name} are not parts of one "
                f"table: only one of them has {listing(sorted(differing), quote=True)}."
            )
    try:
        schema = pa.unify_schemas(schemas, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise DataError(f"Its files differ in a column's type ({error}).") from None
    keys = _partition_keys(files, folder, schema)
    for key in keys:
        schema = schema if key.name in schema.names else schema.append(key)
    partitioning = pyarrow.dataset.partitioning(pa.schema(keys), flavor="hive")
    return _dataset(files, schema=schema, partitioning=partitioning, partition_base_dir=str(folder))


def _partition_keys(files: list[str], folder: Path, schema: Any) -> list[Any]:
    """Folders such as year=2024 are columns. pyarrow would make the code 007 a number."""
    import pyarrow as pa

    values: dict[str, set[str]] = {}
    for part in (part for file in files for part in Path(file).relative_to(folder).parts[:-1]):
        name, equals, value = part.partition("=")
        if equals:
            values.setdefault(unquote(name), set()).add(value)
    whole = re.compile("0|-?[1-9][0-9]{0,17}|__HIVE_DEFAULT_PARTITION__")
    return [
        schema.field(name)
        if name in schema.names
        else pa.field(name, pa.int64() if all(map(whole.fullmatch, seen)) else pa.string())
        for name, seen in values.items()
    ]


def _as_pandas(table: Any, is_whole: bool) -> pd.DataFrame:
    """A named index becomes columns, unless the file has them as columns too."""
    import pyarrow as pa

    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        # As floats, long identifiers would merge.
        is_long = pa.types.is_integer(column.type) and name in frame and frame[name].dtype == float
        if is_long and frame[name].abs().max() >= 2**53:
            dtype = pd.UInt64Dtype() if column.type == pa.uint64() else pd.Int64Dtype()
            frame[name] = column.to_pandas(types_mapper={column.type: dtype}.get).array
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
