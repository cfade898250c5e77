"""Blocks from a table in partitions: as they come, or sorted into whole clusters."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block, cluster_order
from adjformula.case_level.cases.loading import make_block
from adjformula.case_level.cases.summaries import Summary, merge
from adjformula.formula.frames.model_frame import ModelFrame
from adjformula.formula.partitioned.recipe import Recipe
from adjformula.formula.partitioned.source import Partition, located
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.parallel import single_threaded_blas
from adjformula.partitions import scheduling, shuffling
from adjformula.partitions.pieces import SLICE_CELLS
from adjformula.partitions.table import DaskTable, numbered

PerCase = Callable[[Block], tuple[Ints | range, Floats]]
# Odd, so that no two units' clusters of one label get the same key.
_UNIT_STRIDE = 0x1F3D5B79A2C4E681


@dataclass(frozen=True)
class Encoder:
    """All that a worker needs to turn a partition into a block. `read` gives its response."""

    recipe: Recipe
    read: Callable[[ModelFrame], Any]
    weight_type: str | None

    def block(self, frame: ModelFrame, first: int = 0) -> Block:
        return make_block(frame, self.read(frame), self.weight_type, first)

    def each(self, partitions: Iterator[Partition]) -> Iterator[Block]:
        """Partitions without any kept rows are left out."""
        for partition in partitions:
            frame, positions = (
                self.recipe.encode(partition),
                self.recipe.positions(partition.number),
            )
            if positions:
                with located(partition.place):
                    block = self.block(frame, positions.start)
                yield block


class TableBlocks:
    def __init__(self, table: DaskTable, encoder: Encoder) -> None:
        self.table, self.encoder = table, encoder
        self.columns = encoder.recipe.reading.used_columns

    def summarise(self, name: str, work: Callable[[Block], Summary]) -> Summary:
        each = partial(_summary_of_partition, self.encoder, work)
        return self.table.summarise(name, self.columns, each, _merge)

    def per_case(self, name: str, work: PerCase) -> Any:
        recipe = self.encoder.recipe
        starts = None if self.table.source.has_index else recipe.first_rows
        values = partial(_values, self.encoder, work, starts)
        return self.table.lazy_series(name, self.columns, values)


class ClusterBlocks(TableBlocks):
    """A case's own values need no other case of its cluster, so `per_case` needs no sorting."""

    _shuffled: shuffling.Shuffled | None = None

    def summarise(self, name: str, work: Callable[[Block], Summary]) -> Summary:
        parts, empty = self._parts(), self._empty
        tasks = scheduling.for_each(partial(_summary_of_rows, empty, work), parts, name)
        return scheduling.merged(tasks, _merge, self.table.label(name))

    def per_case(self, name: str, work: PerCase) -> Any:
        return super().per_case(name, lambda block: work(_in_clusters(block)))

    def count_labels(self) -> int:
        """Of the clusters. A label that several units use may lie in several parts."""
        parts = self._parts()
        empty = pd.DataFrame({shuffling.KEY: np.empty(0, np.int64)})

        def each_part(work: Callable[[shuffling.Frames], Any]) -> list[Any]:
            return scheduling.for_each(lambda _, part: work(_labels(part)), parts, "labels")

        shuffled = shuffling.Shuffled(each_part, empty, len(parts), "Counting clusters")
        counts = scheduling.for_each(lambda _, part: part.nunique().sum(), shuffled.parts, "count")
        return int(scheduling.merged(counts, operator.add, "Counting clusters"))

    @cached_property
    def _empty(self) -> Block:
        return self.encoder.block(self.encoder.recipe.outline())

    def _parts(self) -> list[Any]:
        if self._shuffled is None or not self._shuffled.is_at_hand:
            encoder, empty = self.encoder, _as_table(self._empty)

            def each_piece(work: Callable[[shuffling.Frames], Any]) -> list[Any]:
                return self.table.each_piece(
                    "clusters", self.columns, partial(_tables, encoder, work)
                )

            count = -(-encoder.recipe.rows * empty.shape[1] // SLICE_CELLS)
            self._shuffled = shuffling.Shuffled(
                each_piece, empty, count, self.table.label("clusters")
            )
        return self._shuffled.parts


def _merge(first: Any, second: Any) -> Any:
    """None is the summary of no cases."""
    with single_threaded_blas():
        return first if second is None else merge(first, second)


def _summary_of_partition(encoder: Encoder, work: Any, partition: Partition) -> Any:
    return next(map(work, encoder.each(iter([partition]))), None)


def _values(
    encoder: Encoder, work: PerCase, starts: Any, partitions: Iterator[Partition]
) -> Iterator[pd.Series]:
    for partition in partitions:
        frame = encoder.recipe.encode_as_it_comes(partition)
        if len(values := np.empty(len(frame.matrix))):
            with located(partition.place):
                block = encoder.block(frame)
            positions, found = work(block)
            values[slice(None) if isinstance(positions, range) else positions] = found
            yield pd.Series(values, numbered(partition, starts)[frame.rows], copy=False)


def _in_clusters(block: Block) -> Block:
    """From labels in any order to clusters in consecutive rows."""
    assert block.clusters is not None
    order, numbers = cluster_order(block.codes, block.clusters)
    block = block.take(order)
    return replace(block, matrix=np.asfortranarray(block.matrix), clusters=numbers)


def _tables(encoder: Encoder, work: Any, partitions: Iterator[Partition]) -> Any:
    return work(map(_as_table, encoder.each(partitions)))


def _as_table(block: Block) -> pd.DataFrame:
    assert block.clusters is not None
    columns = {shuffling.KEY: block.codes.astype(np.int64) * _UNIT_STRIDE + block.clusters}
    for field in fields(block := replace(block, positions=block.row_numbers)):
        value = getattr(block, field.name)
        if isinstance(value, tuple) or np.ndim(value) == 2:
            several = value if isinstance(value, tuple) else value.T
            columns.update({f"{field.name} {j}": column for j, column in enumerate(several)})
        elif value is not None:
            columns[field.name] = value
    wide = {
        n: c.astype(np.int64 if c.dtype.kind == "i" else float, copy=False)
        for n, c in columns.items()
    }
    return pd.DataFrame(wide, copy=False)


def _summary_of_rows(like: Block, work: Any, _: int, table: pd.DataFrame) -> Any:
    """The rows are first put in the data's order, since they arrive in any."""
    if not len(table):
        return None
    arrival = np.argsort(table["positions"].to_numpy())
    codes, labels = (table[name].to_numpy()[arrival] for name in ("codes", "clusters"))
    order, numbers = cluster_order(codes, labels)
    order = arrival[order]

    def column(name: str) -> Any:
        return table[name].to_numpy()[order]

    matrix = np.empty((len(table), like.matrix.shape[1]), order="F")
    for j in range(matrix.shape[1]):
        matrix[:, j] = column(f"matrix {j}")
    further = tuple(column(f"further {j}") for j in range(len(like.further)))
    plain: dict[str, Any] = {
        field.name: column(field.name) for field in fields(like) if field.name in table
    }
    plain.update(matrix=matrix, further=further, clusters=numbers)
    with single_threaded_blas():
        return work(Block(**plain))


def _labels(table: pd.DataFrame) -> shuffling.Frames:
    yield pd.DataFrame({shuffling.KEY: table["clusters"].unique()})
