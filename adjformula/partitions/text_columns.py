"""The cells of one stretch of a large text, typed by the rules that a whole file is read by.

The rules see a few exemplars of each column: its first rows, and any later cells that changed
their verdict. A stretch that has such cells stops the pass, which starts again with them.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from adjformula.common.missing_marks import MISSING_MARKS
from adjformula.files.grid import cells
from adjformula.files.grid.column import WHOLE_NUMBER, Column
from adjformula.files.grid.column_types import (
    DOUBTFUL_MARKS,
    Types,
    as_codes,
    hangs_on_numbers,
    holds_labels,
    missing_numbers,
)
from adjformula.files.options import ReadOptions
from adjformula.files.stored.arrow import from_arrow
from adjformula.files.text.bulk import first_code
from adjformula.files.text.dialect import Dialect
from adjformula.formula.frames.stray_text import MOST_MARKS, words_among
from adjformula.partitions.pieces import BeliedError


@dataclass(frozen=True)
class Typing:
    """`is_surveyed` says that a pass has looked for NA among all of the file's numbers."""

    exemplars: Mapping[str, Column]
    dialect: Dialect
    options: ReadOptions
    is_surveyed: bool = False

    @classmethod
    def of(cls, start: Any, dialect: Dialect, options: ReadOptions) -> "Typing":
        """`start` is an Arrow table of the first rows' cells."""
        columns = (Column.of(name, start[name].to_pylist(), options)[0] for name in dialect.kinds)
        return cls({c.name: replace(c, is_sample=True) for c in columns}, dialect, options)

    @cached_property
    def types(self) -> Types:
        return Types(list(self.exemplars.values()), self.dialect.sep)

    def knowing(self, name: str, exemplars: Sequence[str]) -> "Typing":
        """Returns the typing whose exemplars of this column have these cells too."""
        return replace(self, exemplars={**self.exemplars, name: self._with(name, exemplars)})

    def watched(self, columns: Collection[str]) -> list[str]:
        """Returns the columns of numbers that settle what an NA in these `columns` means."""
        labels = (self.exemplars[name] for name in columns)
        if self.is_surveyed or not any(hangs_on_numbers(c) for c in labels if not c.points):
            return []
        numbers = [column for column in self.exemplars.values() if column.points]
        return [c.name for c in [c for c in numbers if "NA" in c.absent][:1] or numbers]

    def notes(self, name: str) -> list[str]:
        self.types.values(column := replace(self.exemplars[name]))
        return column.notes

    def watch(self, name: str, texts: Any, place: str) -> None:
        self.values(name, texts, place)
        is_news = "NA" not in self.exemplars[name].absent
        if is_news and pc.any(pc.equal(pc.utf8_trim_whitespace(texts), "NA")).as_py():
            raise BeliedError(place, name, ["NA"])

    def values(self, name: str, texts: Any, place: str) -> pd.Series:
        exemplar = self.exemplars[name]
        if exemplar.points and exemplar.present and not exemplar.is_label:
            with suppress(pa.ArrowInvalid):
                return self._plain_numbers(exemplar, texts)
        coded = texts.dictionary_encode()
        distinct = _tidy(coded.dictionary)
        if holds_labels(exemplar):
            return from_arrow(self._labels(name, distinct, place).take(coded.indices))
        if exemplar.is_label and exemplar.points and exemplar.present:
            with suppress(pa.ArrowInvalid):
                return from_arrow(self._plain_codes(distinct).take(coded.indices))
        column = self._tested(name, own := distinct.to_pylist(), place)
        at = pd.Index(column.distinct).drop_duplicates().get_indexer(own)
        values = self.types.values(column)[~pd.Index(column.distinct).duplicated()]
        values = values.take(at[coded.indices.to_numpy()]).reset_index(drop=True)
        return as_codes(values) if exemplar.is_label else values

    def _with(self, name: str, found: Sequence[str]) -> Column:
        exemplar = self.exemplars[name]
        known = set(exemplar.distinct)
        new = [cell for cell in dict.fromkeys(found) if cell not in known]
        counts = np.r_[exemplar.counts, np.ones(len(new), int)]
        return replace(exemplar, distinct=[*exemplar.distinct, *new], counts=counts)

    def _verdict(self, column: Column) -> tuple[Any, ...]:
        """All that the rules decide about a column, which further cells could overturn."""
        values, known = self.types.values(column), len(self.exemplars[column.name].distinct)
        if (kind := values.dtype.kind) in "if":
            return "numbers", column.points, bool(column.present)
        if kind == "O":
            doubtful = {cell for cell in column.absent if cell.casefold() in DOUBTFUL_MARKS}
            return "text", doubtful, hangs_on_numbers(column), holds_labels(column)
        return kind, values[:known].tolist() if kind == "M" else None

    def _tested(self, name: str, found: Sequence[str], place: str) -> Column:
        """Returns the exemplars with these cells, unless they change the verdict."""
        verdict, column = self._verdict(self.exemplars[name]), self._with(name, found)
        if self._verdict(column) == verdict:
            return column
        is_spoilt = verdict[0] == "numbers" and not column.points
        strays = words_among(column.present)[: MOST_MARKS + 1] if is_spoilt else []
        while len(found) > 1:  # a few exemplars are enough, and go to every worker
            halves = found[: len(found) // 2], found[len(found) // 2 :]
            telling = (h for h in halves if self._verdict(self._with(name, h)) != verdict)
            if (half := next(telling, None)) is None:
                break
            found = half
        raise BeliedError(place, name, [*found, *strays], strays)

    def _plain_numbers(self, exemplar: Column, texts: Any) -> pd.Series:
        """ArrowInvalid for anything that needs a closer look, such as 007, 1,234 or 5%."""
        is_mark = pc.is_in(texts, pa.array(self.dialect.missing))
        if pc.any(is_mark).as_py():
            texts = pc.if_else(is_mark, None, texts)
        point = exemplar.points[0] if len(exemplar.points) == 1 else self.dialect.decimal
        if point == ",":
            if pc.any(pc.match_substring(texts, ".")).as_py():
                raise pa.ArrowInvalid
            texts = pc.replace_substring(texts, ",", ".")
        numbers = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
        size = np.abs(numbers)
        padded = pc.and_(pc.starts_with(texts, "0"), pa.array(size >= 1))
        if pc.any(padded).as_py() or (size >= 2**53).any():
            raise pa.ArrowInvalid
        if marks := missing_numbers(self.options, point):
            numbers = np.where(np.isin(numbers, marks), np.nan, numbers)
        return pd.Series(numbers, copy=False)

    def _plain_codes(self, distinct: Any) -> Any:
        """ArrowInvalid unless all are plain whole numbers, or words that mean missing."""
        codes = pc.if_else(pc.is_in(distinct, pa.array(self.dialect.missing)), None, distinct)
        is_whole = pc.match_substring_regex(codes, f"^(?:{WHOLE_NUMBER.pattern})$")
        if not pc.all(is_whole, min_count=0).as_py() or missing_numbers(self.options, "."):
            raise pa.ArrowInvalid
        return codes.cast(pa.int64())

    def _labels(self, name: str, distinct: Any, place: str) -> Any:
        """With nulls for what is missing. The rules see only the cells that could matter."""
        marks = [*MISSING_MARKS, *(mark.lower() for mark in self.options.na or ())]
        is_mark = pc.is_in(pc.utf8_lower(distinct), pa.array(marks))
        code = first_code(distinct.filter(pc.invert(is_mark)))
        column = self._tested(name, [*distinct.filter(is_mark).to_pylist(), *code], place)
        missing = pa.array(self.types.missing_labels(column), pa.string())
        return pc.if_else(pc.is_in(distinct, missing), None, distinct)


def _tidy(distinct: Any) -> Any:
    if pc.all(pc.string_is_ascii(distinct), min_count=0).as_py():
        return pc.ascii_trim_whitespace(distinct)
    return pa.array(map(cells.tidy, distinct.to_pylist()), pa.string())
