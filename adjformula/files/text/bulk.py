"""Convert a column's plain cells in bulk, and set the odd ones aside for the careful rules.

The rules still decide the column's type. They see the odd cells and, in place of the plain ones,
a few exemplars that show all that the plain ones could.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from adjformula.common.missing_marks import MISSING_MARKS
from adjformula.files.grid.column import Column
from adjformula.files.grid.column_types import Types, missing_numbers
from adjformula.files.grid.dates import is_iso_date
from adjformula.files.options import ReadOptions
from adjformula.numerics.arrays import Bools, Ints

_NUMBER = r"^-?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?$"
MOMENT = r"^[12][0-9]{3}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?Z?)?$"
_TO_MICROSECONDS = len("2000-01-01 00:00:00.000000")
_A_DATE = "2000-01-01"
_MINUS, _POINT, _ZERO = b"-.0"


@dataclass(frozen=True)
class Piece:
    """One column of one block. `values` mean nothing where a cell `is_odd`."""

    values: Any
    is_odd: Bools
    odd_cells: Any
    exemplars: Counter[str]


class Coded:
    """Takes no cell for plain."""

    def split(self, cells: Any) -> Piece:
        return self.piece(cells, None, np.ones(len(cells), bool), {})

    def piece(self, cells: Any, values: Any, is_odd: Bools, exemplars: dict[str, Any]) -> Piece:
        odd = _chosen(cells, is_odd).dictionary_encode()
        return Piece(values, is_odd, odd, +Counter(exemplars))

    def exemplars(self, pieces: Sequence[Piece], odd_cells: list[str]) -> Counter[str]:
        return sum((piece.exemplars for piece in pieces), Counter())

    def suits(self, column: Column, types: Types) -> bool:
        """Whether the rules read the plain cells as they were read here."""
        return True

    def fill(self, pieces: Sequence[Piece], odd_values: pd.Series) -> Any:
        """The whole column, from the values of its odd cells, row by row."""
        return odd_values.array


class _InArray(Coded):
    def fill(self, pieces: Sequence[Piece], odd_values: pd.Series) -> Any:
        is_odd = np.concatenate([piece.is_odd for piece in pieces])
        if is_odd.all():
            return odd_values.array
        dtype = getattr(odd_values.dtype, "numpy_dtype", odd_values.dtype)
        values = np.concatenate([piece.values for piece in pieces], dtype=dtype, casting="unsafe")
        if dtype is not odd_values.dtype:
            values = pd.array(values, odd_values.dtype)
        values[is_odd] = odd_values.array
        return values


class Numbers(_InArray):
    """Plain: digits, with at most a minus, the decimal mark `point` and an exponent."""

    def __init__(self, point: str, options: ReadOptions) -> None:
        self.point = point
        self.missing = [float(mark) for mark in missing_numbers(options, point)]
        # Witnesses must not be taken for missing.
        self.whole = next(n for n in itertools.count(1) if not {n, n + 0.5} & {*self.missing})

    def split(self, cells: Any) -> Piece:
        data, ends = _bytes(cells)
        if (data == ord(" ")).any():
            data, ends = _bytes(cells := pc.ascii_trim(cells, " "))
        if not len(data):
            return self.piece(cells, np.zeros(len(cells)), np.ones(len(cells), bool), {})
        if self.point == ",":  # the two marks trade places
            data = data ^ (((data | 2) == _POINT).view(np.uint8) << 1)
        is_odd, lettered = _odd_by_shape(data, ends)
        try:
            is_odd[lettered] |= ~_matches(_strings(data, ends).take(lettered), _NUMBER)
            values = _cast(_strings(data, ends, is_odd), pa.float64())
        except pa.ArrowInvalid:  # such as 1-2 or 1.2.3
            is_odd |= ~_matches(_strings(data, ends), _NUMBER)
            values = _cast(_strings(data, ends, is_odd), pa.float64())
        sizes = np.abs(values)
        is_odd |= sizes >= 2**53
        if self.missing:
            is_odd |= np.isin(values, self.missing)
        values[is_odd] = 0
        odd_cells = _chosen(cells, is_odd)
        marked = int(np.count_nonzero(data == _POINT)) - _count(odd_cells, self.point)
        unmarked = str(self.whole) if is_odd[lettered].all() else f"{self.whole}e0"
        shown = Counter({unmarked: len(cells) - len(odd_cells) - marked})
        if marked:
            # 1.234 could also be a thousand and more; 0.234, 1.2 and 1234.567 could not.
            is_open = (data.take(ends[1:] - 4, mode="clip") == _POINT) & (np.diff(ends) > 4)
            is_open &= (sizes >= 1) & (sizes < 1000) & ~is_odd
            is_open[lettered] = False
            open_rows = int(np.count_nonzero(is_open))
            shown[cells[int(is_open.argmax())].as_py()] += open_rows
            shown[f"{self.whole}{self.point}5"] += marked - open_rows
        return self.piece(cells, values, is_odd, shown)

    def suits(self, column: Column, types: Types) -> bool:
        point = types.decimals.point(column)
        unmarked = len(column.points) == 2 and not column.options.na
        return point == self.point or (unmarked and not {*".,"} & {*"".join(column.written)})


class Timestamps(_InArray):
    """Plain: dates and times as ISO 8601 has them."""

    def split(self, cells: Any) -> Piece:
        data, ends = _bytes(cells)
        lengths, is_odd = np.diff(ends), np.ones(len(cells), bool)
        if len(data):
            # At these lengths pyarrow's parser accepts no more than the pattern does.
            is_usual = (lengths == 10) | (lengths == 16) | (lengths == 19)
            is_odd = ~is_usual | (data.take(ends[:-1], mode="clip") - ord("1") > 1)
            is_odd[is_odd] = ~_matches(_chosen(cells, is_odd), MOMENT)
        try:
            plain = _strings(data, ends, is_odd)
            if _count(cells, "Z"):
                plain = pc.ascii_rtrim(plain, "Z")
            if lengths.max(initial=0) > _TO_MICROSECONDS:
                plain = pc.utf8_slice_codeunits(plain, 0, _TO_MICROSECONDS)
            values = _cast(plain, pa.timestamp("us"))
        except pa.ArrowInvalid:  # such as 30 February
            values, is_odd = np.zeros(len(cells), "datetime64[us]"), np.ones(len(cells), bool)
        return self.piece(cells, values, is_odd, {_A_DATE: np.count_nonzero(~is_odd)})

    def suits(self, column: Column, types: Types) -> bool:
        return all(map(is_iso_date, column.present))


class Labels(Coded):
    """Plain: ASCII, not padded, and no mark for missing. The cells in `proof` make it text."""

    def __init__(self, proof: Sequence[str], options: ReadOptions) -> None:
        self.proof = proof
        self.marks = pa.array({*MISSING_MARKS, *(mark.lower() for mark in options.na or ())})

    def split(self, cells: Any) -> Piece:
        data, ends = _bytes(cells)
        is_odd = _flags(pc.is_in(pc.ascii_lower(cells), self.marks))
        if len(data):
            edges = data.take(ends[:-1], mode="clip"), data.take(ends[1:] - 1, mode="clip")
            is_odd |= np.minimum(*edges) <= ord(" ")
            if data.max() > 127:
                is_odd |= ~_flags(pc.string_is_ascii(cells))
        return self.piece(cells, cells, is_odd, {})

    def exemplars(self, pieces: Sequence[Piece], odd_cells: list[str]) -> Counter[str]:
        shown = list(self.proof)
        # Whether NA is missing depends on whether other labels are codes like it.
        for piece in pieces if "NA" in odd_cells else ():
            shown += first_code(_chosen(piece.values, ~piece.is_odd))
        return Counter(dict.fromkeys(shown, 0))

    def fill(self, pieces: Sequence[Piece], odd_values: pd.Series) -> Any:
        odd = pa.array(odd_values, pa.string(), from_pandas=True)
        odd = odd.combine_chunks() if isinstance(odd, pa.ChunkedArray) else odd
        chunks, done = [], 0
        for piece in pieces:
            own, done = odd.slice(done, len(piece.odd_cells)), done + len(piece.odd_cells)
            chunks.append(
                pc.replace_with_mask(piece.values, pa.array(piece.is_odd), own)
                if len(own)
                else piece.values
            )
        labels = pa.chunked_array(chunks, pa.string())
        if labels.null_count == len(labels):
            return odd_values.array
        dtype = pd.Series(["a"], dtype=object).infer_objects().dtype  # object before pandas 3
        return labels.to_pandas(types_mapper=lambda _: None if dtype == "object" else dtype).array


def first_code(labels: Any) -> list[str]:
    """Returns the first label that is short and in capitals, as EU is, if there is one."""
    is_code = pc.and_(pc.utf8_is_upper(labels), pc.less_equal(pc.utf8_length(labels), 5))
    return labels.filter(is_code)[:1].to_pylist()


def _odd_by_shape(data: np.ndarray, ends: Ints) -> tuple[Bools, Ints]:
    """Cells that are empty, end in no digit or have a leading zero; and those with other bytes."""
    starts = ends[:-1]
    first = starts + (data.take(starts, mode="clip") == _MINUS)
    is_digit = data - _ZERO < 10
    is_odd = (ends[1:] == starts) | ~is_digit.take(ends[1:] - 1, mode="clip")
    is_odd |= (
        (data.take(first, mode="clip") == _ZERO)
        & is_digit.take(first + 1, mode="clip")
        & (first + 1 < ends[1:])
    )
    others = np.flatnonzero(~is_digit & (data - _MINUS > 1))
    lettered = np.zeros(len(starts), bool)
    lettered[np.searchsorted(ends, others, "right") - 1] = True
    return is_odd, np.flatnonzero(lettered & ~is_odd)


def _chosen(cells: Any, is_chosen: Bools) -> Any:
    return cells if is_chosen.all() else cells.take(np.flatnonzero(is_chosen))


def _bytes(cells: Any) -> tuple[np.ndarray, Ints]:
    """The bytes of an array of strings, and where each cell ends, after a first 0."""
    _, offsets, data = cells.buffers()
    if not len(cells) or data is None:
        return np.zeros(0, np.uint8), np.zeros(len(cells) + 1, np.int32)
    ends = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return np.frombuffer(data, np.uint8)[ends[0] : ends[-1]], ends - ends[0]


def _strings(data: np.ndarray, ends: Ints, is_null: Bools | None = None) -> Any:
    valid = None if is_null is None else pa.py_buffer(np.packbits(~is_null, bitorder="little"))
    buffers = [valid, pa.py_buffer(ends), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(ends) - 1, buffers)


def _cast(cells: Any, kind: Any) -> np.ndarray:
    return pc.cast(cells, kind).to_numpy(zero_copy_only=False, writable=True)


def _count(cells: Any, mark: str) -> int:
    return int(np.count_nonzero(_bytes(cells)[0] == ord(mark)))


def _flags(truths: Any) -> Bools:
    return truths.to_numpy(zero_copy_only=False, writable=True)


def _matches(cells: Any, pattern: str) -> Bools:
    return _flags(pc.match_substring_regex(cells, pattern)) if len(cells) else np.zeros(0, bool)
