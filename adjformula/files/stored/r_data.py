"""Data frames in R's .rds and .RData files.

rdata parses the file. Its converter is not used: it leaves dates as numbers, and fails on a whole
workspace for one object in it, such as a function.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.findings import warn
from adjformula.common.wording import listing
from adjformula.errors import DataError, import_optional
from adjformula.files.options import MOST_BYTES, ReadOptions, check_size, option, reading
from adjformula.files.stored.columns import from_seconds, with_options
from adjformula.files.stored.sheets import chosen_part

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_VECTORS = ("STR", "VEC", "LGL", "INT", "REAL", "CPLX")
# Bits of a string's flags.
_LATIN_1, _UTF_8 = 1 << 2, 1 << 3


def is_r_data(start: bytes) -> bool:
    return start.startswith((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0"))


def read_r_data(path: Path, options: ReadOptions) -> pd.DataFrame:
    parser = import_optional("rdata.parser", "Reading R's files")
    check_size(path.stat().st_size, "Unpacked, it", MOST_BYTES)
    with reading("R"):
        raw = path.read_bytes()
        with warnings.catch_warnings(action="ignore"):
            parsed = parser.parse_data(raw, extension=".rda" if raw.startswith(b"RD") else ".rds")
        encoding = options.encoding or parsed.extra.encoding
        frame = _chosen_frame(_Object(parsed.object, encoding), options.sheet)
        columns: dict[str, Any] = {}
        labels = {}
        if (row_names := frame.attributes["row.names"]).kind == "STR":
            columns["column1"] = row_names.values()
        for name, column in _flat_columns(frame):
            if name in columns:
                raise DataError(f"Two columns are named {name!r}. Rename one.")
            columns[name] = _column_values(column)
            if (codes := column.attributes.get("labels")) and codes.kind in ("INT", "REAL"):
                labels[name] = dict(zip(codes.values(), codes.texts("names"), strict=False))
        table = pd.DataFrame(columns).infer_objects()
    return with_options(table, options, labels)


class _Object:
    """An R object, as rdata's parser leaves it."""

    def __init__(self, node: Any, encoding: str | None) -> None:
        self.node, self.encoding = _resolved(node), encoding
        self.kind: str = self.node.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return dict(self._pairs(self.node.attributes))

    def texts(self, attribute: str) -> list[Any]:
        return list(self.attributes[attribute].values()) if attribute in self.attributes else []

    def items(self) -> list[tuple[str, "_Object"]]:
        """Of a list, or of a workspace."""
        if self.kind != "VEC":
            return list(self._pairs(self.node))
        parts = [_Object(node, self.encoding) for node in self.node.value]
        names = self.texts("names") or [""] * len(parts)
        return [
            (name or str(j), p) for j, (name, p) in enumerate(zip(names, parts, strict=True), 1)
        ]

    def values(self) -> Any:
        if self.kind == "STR":
            return np.array([self._text(node) for node in self.node.value], object)
        if self.kind == "VEC":
            return pd.Series([part.values() for _, part in self.items()], dtype=object).to_numpy()
        if self.kind not in _VECTORS:
            return None
        values, is_missing = np.ma.getdata(self.node.value), np.ma.getmaskarray(self.node.value)
        if self.kind == "LGL" and is_missing.any():
            return pd.arrays.BooleanArray(values.astype(bool), is_missing)
        if self.kind == "INT":
            return np.where(is_missing, np.nan, values) if is_missing.any() else values.astype(int)
        return values

    def _pairs(self, node: Any) -> Iterator[tuple[str, "_Object"]]:
        while node is not None and node.info.type.name == "LIST":
            yield str(self._text(_resolved(node.tag).value)), _Object(node.value[0], self.encoding)
            node = node.value[1]

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        declared = "utf-8" if node.info.gp & _UTF_8 else "cp1252" if node.info.gp & _LATIN_1 else ""
        # In the C locale R names ASCII, whatever the bytes are.
        native = "utf-8" if self.encoding in (None, "ANSI_X3.4-1968", "ASCII") else self.encoding
        try:
            return str(node.value, declared or native or "")
        except UnicodeDecodeError:
            raise DataError(
                f"Its text {node.value!r} is not {declared or native}. Name the encoding, as in "
                f"{option('encoding', 'cp1252')}."
            ) from None


def _resolved(node: Any) -> Any:
    return node.referenced_object if node.info.type.name == "REF" else node


def _is_frame(item: _Object) -> bool:
    return item.kind == "VEC" and "data.frame" in item.texts("class")


def _chosen_frame(top: _Object, sheet: str | int | None) -> _Object:
    if _is_frame(top):
        return top
    frames = {} if top.texts("class") else {name: o for name, o in top.items() if _is_frame(o)}
    if not frames:
        raise DataError(
            "It holds no data frame. In R, save one with saveRDS(as.data.frame(x), ...)."
        )
    if sheet is not None:
        return frames[chosen_part(list(frames), sheet, "data frame")]
    if len(frames) > 1:
        raise DataError(
            f"It holds several data frames: {listing(frames, quote=True)}. Choose one, as in "
            f"{option('sheet', next(iter(frames)))}."
        )
    return next(iter(frames.values()))


def _flat_columns(frame: _Object) -> Iterator[tuple[str, _Object]]:
    for name, column in frame.items():
        shape = column.texts("dim")
        if _is_frame(column):
            yield from ((f"{name}.{inner}", part) for inner, part in _flat_columns(column))
        elif (
            column.kind not in _VECTORS
            or np.prod(shape[1:]) > 1
            or "POSIXlt" in column.texts("class")
        ):
            warn(f"The column {name!r} is left out, as it is not one value for each row.")
        else:
            yield name, column


def _column_values(column: _Object) -> Any:
    values, classes = column.values(), column.texts("class")
    if column.kind == "REAL" and "integer64" not in classes:
        values = np.where(np.isnan(values), np.nan, values)  # R's NA is a signalling NaN
    if "factor" in classes:
        levels = pd.Series(column.texts("levels"), dtype=object)
        codes, distinct = pd.factorize(levels)  # a level may be NA
        positions = np.nan_to_num(values, nan=0).astype(int)
        ordered = "ordered" in classes
        return pd.Categorical.from_codes(np.r_[-1, codes][positions], list(distinct), ordered)
    if "Date" in classes:
        return from_seconds(86400 * values, "datetime64[us]")
    if "POSIXct" in classes:
        timestamps = pd.Series(from_seconds(values, "datetime64[us]")).dt.tz_localize("UTC")
        with suppress(
            KeyError, ValueError, IndexError, OverflowError
        ):  # no zone, or an unknown one
            timestamps = timestamps.dt.tz_convert(column.texts("tzone")[0] or "UTC")
        return timestamps.dt.tz_localize(None).array
    if "difftime" in classes:
        return from_seconds(_SECONDS[column.texts("units")[0]] * values, "timedelta64[us]")
    if "integer64" in classes:
        whole = np.ascontiguousarray(values, float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == -(2**63))
    return values
