"""The cells of one stretch of a large text, typed as the start of that text has decided."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from adjformula.common.missing_marks import ALWAYS_MISSING
from adjformula.files.grid import cells
from adjformula.files.grid.column import Column
from adjformula.files.grid.column_types import Types, missing_numbers
from adjformula.files.options import ReadOptions, option
from adjformula.files.text.dialect import Dialect
from adjformula.formula.frames.conversion import WHOLE_NUMBER, from_arrow
from adjformula.formula.frames.stray_text import MOST_MARKS, words_among
from adjformula.partitions.pieces import BeliedError

_DOUBTFUL = ("na", "nan", "null")


@dataclass(frozen=True)
class Typing:
    """`kinds` are `Dialect`'s, or "code" for labels that are all plain whole numbers.

    `exemplars` are the first rows' columns. They are typed along with any stretch that needs the
    reader's full rules, so that those decide alike throughout.
    """

    kinds: Mapping[str, str]
    exemplars: Mapping[str, Column]
    types: Types
    dialect: Dialect
    options: ReadOptions

    @classmethod
    def of(
        cls, start: Any, dialect: Dialect, options: ReadOptions, labels: Sequence[str]
    ) -> "Typing":
        """`start` is an Arrow table of the first rows' cells."""
        exemplars = {n: Column.of(n, start[n].to_pylist(), options)[0] for n in dialect.kinds}
        kinds = dict(dialect.kinds)
        for name in set(labels) & set(kinds) - set(options.text):
            whole = all(map(WHOLE_NUMBER.fullmatch, exemplars[name].present))
            kinds[name] = "code" if whole else "text"
        return cls(kinds, exemplars, Types(list(exemplars.values()), dialect.sep), dialect, options)

    def as_text(self, name: str) -> "Typing":
        return replace(self, kinds={**self.kinds, name: "text"})

    def values(self, name: str, texts: Any, place: str, notes: list[str]) -> pd.Series:
        kind = self.kinds[name]
        if kind in ("integer", "number", "empty"):
            with suppress(pa.ArrowInvalid):
                return self._plain_numbers(texts)
        coded = texts.dictionary_encode()
        distinct = _tidy(coded.dictionary)
        if kind in ("text", "code"):
            labels = self._labels(name, distinct, notes)
            if kind == "code":
                if not pc.all(_matches(labels, WHOLE_NUMBER.pattern), min_count=0).as_py():
                    raise BeliedError(place, name)
                labels = labels.cast(pa.int64())
            return from_arrow(labels.take(coded.indices))
        codes, exemplar = coded.indices.to_numpy(), self.exemplars[name]
        counts = np.r_[np.bincount(codes, minlength=len(distinct)), exemplar.counts]
        column = Column(name, [*distinct.to_pylist(), *exemplar.distinct], counts, self.options)
        values = self.types.values(column)
        if values.dtype.kind == "O":
            raise BeliedError(place, name, words_among(column.present)[: MOST_MARKS + 1])
        return values.take(codes).reset_index(drop=True)

    def _plain_numbers(self, texts: Any) -> pd.Series:
        """ArrowInvalid for anything that needs a closer look, such as 007, 1,234 or 5%."""
        is_mark = pc.is_in(texts, pa.array(self.dialect.missing))
        if pc.any(is_mark).as_py():
            texts = pc.if_else(is_mark, None, texts)
        if self.dialect.decimal == ",":
            if pc.any(pc.match_substring(texts, ".")).as_py():
                raise pa.ArrowInvalid
            texts = pc.replace_substring(texts, ",", ".")
        numbers = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
        size = np.abs(numbers)
        padded = pc.and_(pc.starts_with(texts, "0"), pa.array(size >= 1))
        if pc.any(padded).as_py() or (size >= 2**53).any():
            raise pa.ArrowInvalid
        if marks := missing_numbers(self.options, self.dialect.decimal):
            numbers = np.where(np.isin(numbers, marks), np.nan, numbers)
        return pd.Series(numbers, copy=False)

    def _labels(self, name: str, distinct: Any, notes: list[str]) -> Any:
        """With nulls for what the reader takes as missing among labels."""
        if self.options.na is not None:
            return pc.if_else(pc.is_in(distinct, pa.array(["", *self.options.na])), None, distinct)
        lowered = pc.utf8_lower(distinct)
        is_missing = pc.is_in(lowered, pa.array(ALWAYS_MISSING))
        for cell in distinct.filter(pc.is_in(lowered, pa.array(_DOUBTFUL))).to_pylist():
            codes = any(c.isupper() and len(c) <= 5 for c in self.exemplars[name].present)
            where = f"In the column {name!r}, {cell!r} is"
            if cell == "NA" and self.types.na_marks_numbers and not codes:
                is_missing = pc.or_(is_missing, pc.equal(distinct, cell))
                notes.append(f"{where} read as missing. If it is a label, pass {option('na', '')}.")
            else:
                notes.append(
                    f"{where} kept as a label. If it means missing, pass {option('na', cell)}."
                )
        return pc.if_else(is_missing, None, distinct)


def _matches(texts: Any, pattern: str) -> Any:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$")


def _tidy(distinct: Any) -> Any:
    if pc.all(pc.string_is_ascii(distinct), min_count=0).as_py():
        return pc.ascii_trim_whitespace(distinct)
    return pa.array(map(cells.tidy, distinct.to_pylist()), pa.string())
