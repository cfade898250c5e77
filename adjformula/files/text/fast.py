"""The fast path: the careful path's table, with Python looking only at the cells that need it."""

import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from adjformula.errors import DataError
from adjformula.files.file_table import FileTable, Span
from adjformula.files.grid import cells
from adjformula.files.grid.column import Column
from adjformula.files.grid.column_types import Types, holds_labels
from adjformula.files.grid.footer import Footer, find_footer
from adjformula.files.grid.layout import Faults, Layout
from adjformula.files.grid.table import Grid, used_columns
from adjformula.files.options import naming
from adjformula.files.text import bulk
from adjformula.files.text.blocks import Block, parse_block, row_end
from adjformula.files.text.delimited import split_rows
from adjformula.files.text.head import Head
from adjformula.numerics.arrays import Ints
from adjformula.numerics.parallel import parallel_map

BLOCK_BYTES = 2**22
# The end of the file, which is searched for notes.
TAIL_BYTES = 2**16
# Each column of each block has a fixed cost, so wide files get larger blocks.
_USUAL_WIDTH, _MOST_BLOCK_BYTES = 50, 2**26


class IrregularError(Exception):
    """The text cannot be read in blocks. The careful path reads it, or says what is wrong."""


@dataclass(frozen=True)
class _Gathered:
    """A column's pieces. `codes` find its odd cells, row by row, among `column`'s."""

    reader: bulk.Coded
    pieces: list[bulk.Piece]
    column: Column
    codes: Ints
    has_plain_cells: bool


def fast_table(parts: Sequence["Body | Grid"], names: Sequence[str]) -> FileTable:
    """`parts` are the files of these `names`. Those with few rows come as grids."""
    if not (heads := [part.head for part in parts if isinstance(part, Body)]):
        raise IrregularError
    head, layout = heads[0], parts[0].layout
    sample = [
        Column.of(name, [""], head.options)[0] if j is None else head.columns[j]
        for name, j in zip(layout.names, head.layout.places(layout), strict=True)
    ]
    wanted = [j for j, column in enumerate(sample) if head.options.wants(column.name)]
    gather = partial(_gather_all, parts, sample)
    gathered, found = gather({j: _reader(sample[j], head.point) for j in wanted})
    for name, part, (_, faults) in zip(names, parts, found, strict=True):
        with naming(name):
            faults.announce(part.layout)
        part.footer.announce()
    with naming(names[0]):
        frame, notes = _typed(gathered, gather, sample, layout, head.sep)
    return FileTable(frame, [span for span, _ in found], notes, is_grid=True)


def _typed(
    gathered: dict[int, _Gathered], gather: Any, sample: list[Column], layout: Layout, sep: str
) -> tuple[pd.DataFrame, dict[Hashable, list[str]]]:
    # Where later rows belie the first ones, a column is read again, in the end cell by cell.
    for attempt in itertools.count():
        columns = [gathered[j].column if j in gathered else c for j, c in enumerate(sample)]
        used = used_columns(columns, layout)
        types = Types([columns[j] for j in used], sep)
        again = {j: _other_reader(gathered[j], types, attempt) for j in used if j in gathered}
        if not (readers := {j: reader for j, reader in again.items() if reader}):
            break
        gathered |= gather(readers)[0]
    typed = {j: types.values(gathered[j].column) for j in used if j in gathered}
    notes: dict[Hashable, list[str]] = {sample[j].name: gathered[j].column.notes for j in typed}

    def fill(j: int) -> Any:
        own = gathered.pop(j)  # so that its pieces are freed
        return own.reader.fill(own.pieces, typed[j].take(own.codes))

    names = [sample[j].name for j in typed]
    filled = dict(zip(names, parallel_map(fill, list(typed)), strict=True))
    return pd.DataFrame(filled, copy=False), notes


def _reader(sample: Column, point: str) -> bulk.Coded:
    if holds_labels(sample):
        return bulk.Labels(sample.present, sample.options)
    if sample.points:
        return bulk.Numbers(point if point in sample.points else sample.points[0], sample.options)
    is_timestamp = re.compile(bulk.MOMENT).match
    if all(map(is_timestamp, sample.present)) and not any(
        map(is_timestamp, sample.options.na or ())
    ):
        return bulk.Timestamps()
    return bulk.Coded()


def _other_reader(own: _Gathered, types: Types, attempt: int) -> bulk.Coded | None:
    column = own.column
    if not own.has_plain_cells or own.reader.suits(column, types):
        return None
    if attempt == 0 and holds_labels(column):
        return bulk.Labels(column.present, column.options)
    if attempt == 0 and (point := types.decimals.point(column)):
        return bulk.Numbers(point, column.options)
    return bulk.Coded()


class Body:
    """The rows between the header and the notes, in blocks."""

    def __init__(self, text: memoryview, head: Head) -> None:
        self.text, self.head, self.layout = text, head, head.layout
        size = BLOCK_BYTES * max(1, len(head.columns) // _USUAL_WIDTH)
        size, last = min(size, _MOST_BLOCK_BYTES), len(text) - TAIL_BYTES
        cuts = [head.start]
        while cuts[-1] < last:
            cuts.append(row_end(text, cuts[-1], min(cuts[-1] + size, last)))
        if cuts[-1] == len(text) and len(cuts) > 1:  # rows longer than the tail
            cuts.pop()
        self.spans = list(itertools.pairwise(cuts))
        self.tail, self.footer = self._tail(text[cuts[-1] :])

    def _tail(self, text: memoryview) -> tuple[Block, Footer]:
        try:
            rows: list[cells.Row] = list(split_rows(str(text, "utf-8"), self.head.sep))
        except DataError:
            raise IrregularError from None
        if (footer := find_footer(rows, self.head.first_rows)) is None:
            raise IrregularError
        return Block.of_rows(rows[: footer.start], self.head.layout), footer

    def block(self, span: tuple[int, int] | None) -> Block:
        """Returns the rows in one of its `spans`, or for None the last ones."""
        if span is None:
            return self.tail
        return parse_block(self.text[slice(*span)], self.head.sep, self.layout)


def _gather_all(
    parts: Sequence[Body | Grid], sample: list[Column], readers: Mapping[int, bulk.Coded]
) -> tuple[dict[int, _Gathered], list[tuple[Span, Faults]]]:
    places = [part.layout.places(parts[0].layout) for part in parts]

    def split(task: tuple[int, Any]) -> tuple[dict[int, bulk.Piece], int, int, Faults]:
        part, own = parts[task[0]], places[task[0]]
        if isinstance(part, Body):
            block = part.block(task[1])
        else:
            block = Block([pa.array(cells, pa.string()) for cells in part.cells], 0, Faults())
        blank = pa.repeat("", size := len(block.columns[0]))
        columns = [blank if j is None else block.columns[j] for j in own]
        return {j: r.split(columns[j]) for j, r in readers.items()}, size, block.rows, block.faults

    tasks = [(i, span) for i, p in enumerate(parts) for span in [*getattr(p, "spans", ()), None]]
    try:
        blocks = parallel_map(split, tasks, "Reading")
    except DataError:
        raise IrregularError from None
    faults = [Faults() if isinstance(part, Body) else part.faults for part in parts]
    sizes, above = [0] * len(parts), [part.layout.header for part in parts]
    for (i, _), (_, size, rows, found) in zip(tasks, blocks, strict=True):
        faults[i].add(found, above[i])
        sizes[i], above[i] = sizes[i] + size, above[i] + rows
    gathered = {
        j: _gather(reader, [pieces[j] for pieces, *_ in blocks], sample[j])
        for j, reader in readers.items()
    }
    files = zip(parts, sizes, faults, strict=True)
    return gathered, [(Span(size, p.layout.header, own.blank), own) for p, size, own in files]


def _gather(reader: bulk.Coded, pieces: list[bulk.Piece], sample: Column) -> _Gathered:
    odd = pa.chunked_array([piece.odd_cells for piece in pieces]).unify_dictionaries()
    distinct = list(map(cells.tidy, odd.chunk(0).dictionary.to_pylist()))
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in odd.chunks])
    exemplars = reader.exemplars(pieces, distinct)
    counts = np.array([*np.bincount(codes, minlength=len(distinct)), *exemplars.values()], int)
    column = Column(sample.name, [*distinct, *exemplars], counts, sample.options)
    return _Gathered(reader, pieces, column, codes, not all(p.is_odd.all() for p in pieces))
