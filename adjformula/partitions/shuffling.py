"""Bring together the rows that share a key, once, and keep them so for later passes."""

import functools
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adjformula.partitions import scheduling

KEY = "key"
Frames = Iterator[pd.DataFrame]
# Given what to do with one piece's frames, the lazy results for all pieces.
EachPiece = Callable[[Callable[[Frames], Any]], Sequence[Any]]


class Shuffled:
    """`parts` are `Delayed` frames like `empty`, and equal values of `KEY` lie in the same one.

    A cluster keeps them in its workers, which spill to disk and make good what one of them loses.
    Without a cluster they are in a temporary folder, since Dask's own would buffer gigabytes.
    """

    def __init__(self, each_piece: EachPiece, empty: pd.DataFrame, count: int, label: str) -> None:
        import dask
        import dask.dataframe as dd

        self.client = scheduling.current_client()
        if self.client is not None:
            frames = each_piece(lambda parts: pd.concat([empty, *parts], ignore_index=True))
            whole = dd.from_delayed(frames, empty, verify_meta=False)
            shuffled = whole.shuffle(KEY, npartitions=count, ignore_index=True)
            self._kept = shuffled.persist()
            self.parts = self._kept.to_delayed()
            return
        root = dask.config.get("temporary-directory", None)
        folder = Path(tempfile.mkdtemp(prefix="adjformula-", dir=root))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        spread = each_piece(functools.partial(_spread, folder, count))
        stretches = scheduling.merged(spread, _extend, label)
        gather = functools.partial(_gather, folder, empty, stretches)
        gathered = scheduling.for_each(gather, range(count), "gather")
        paths = scheduling.merged(gathered, _extend, label)
        for path, _ in stretches:
            path.unlink()
        self.parts = [dask.delayed(_load)(str(path)) for path in paths]

    @property
    def is_at_hand(self) -> bool:
        """Not once the client that holds it has been closed or replaced."""
        return self.client is scheduling.current_client()


def _extend(first: list[Any], second: list[Any]) -> list[Any]:
    return first + second


def _spread(folder: Path, count: int, frames: Iterable[pd.DataFrame]) -> list[Any]:
    """Each frame goes to a file, sorted by part. Returns the files, and where each part starts."""
    written = []
    for frame in frames:
        parts = (pd.util.hash_array(frame[KEY].to_numpy()) % np.uint64(count)).astype(np.intp)
        order = np.argsort(parts, kind="stable")
        rows = frame.to_records(index=False).view(np.ndarray)[order]
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            rows.tofile(file)
        written.append((Path(file.name), np.searchsorted(parts[order], np.arange(count + 1))))
    return written


def _gather(folder: Path, empty: pd.DataFrame, stretches: Any, part: int, _: Any) -> list[Path]:
    kind = empty.to_records(index=False).dtype
    rows = [
        np.fromfile(
            path, kind, starts[part + 1] - starts[part], offset=starts[part] * kind.itemsize
        )
        for path, starts in stretches
        if starts[part + 1] > starts[part]
    ]
    with (path := folder / f"part-{part}").open("wb") as file:
        pickle.dump(pd.DataFrame(np.concatenate(rows)) if rows else empty, file, protocol=5)
    return [path]


def _load(path: str) -> pd.DataFrame:
    with open(path, "rb") as file:
        return pickle.load(file)
