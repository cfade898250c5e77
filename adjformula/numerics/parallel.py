"""Run fixed pieces of work on several threads. The pieces never depend on the thread count."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, Generic, TypeVar

from adjformula.errors import DataError

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MOST_THREADS = 8
_lock = threading.Lock()
_active_limits: list[Any] = []


def thread_count() -> int:
    setting = os.environ.get("ADJFORMULA_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise DataError(f"ADJFORMULA_THREADS must be a positive whole number, not {setting!r}.")
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS threads would fight ours. Overlapping users share one limit; the last lifts it."""
    with _lock:
        _active_limits.append(None if _active_limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _active_limits.pop():
                limit.restore_original_limits()


def between_passes(has_large_matrices: bool) -> AbstractContextManager[None]:
    """After the least product, BLAS's threads spin for a while and take the next pass's cores.

    So they are left on only where there are large matrices to factor.
    """
    return nullcontext() if has_large_matrices else single_threaded_blas()


def parallel_map(
    work: Callable[[Piece], Result], pieces: Sequence[Piece], progress: str | None = None
) -> list[Result]:
    """Results in the order of `pieces`. `progress` labels a bar for long runs on a terminal."""
    with single_threaded_blas():
        threads = min(thread_count(), len(pieces))
        if threads <= 1:
            return _collect(map(work, pieces), len(pieces), progress)
        pool = ThreadPoolExecutor(threads)
        try:
            return _collect(pool.map(work, pieces), len(pieces), progress)
        finally:
            pool.shutdown(cancel_futures=True)


def _collect(results: Iterator[Result], total: int, progress: str | None) -> list[Result]:
    if progress is None or total <= 1:
        return list(results)
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return list(
        tqdm(results, progress, total, leave=False, delay=1, disable=None, bar_format=layout)
    )


class lazy(Generic[Result]):
    """A `cached_property` that one thread works out while others wait for it.

    Python 3.11's makes all instances take turns, and later ones let each thread do the work again.
    """

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self._compute = compute
        self._turns: dict[int, Any] = {}

    def __get__(self, instance: Any, owner: Any = None) -> Result:
        if instance is None:
            raise AttributeError(self._compute.__name__)
        name, known = self._compute.__name__, vars(instance)
        try:
            with self._turns.setdefault(id(instance), threading.RLock()):
                if name not in known:
                    known[name] = self._compute(instance)
        finally:
            self._turns.pop(id(instance), None)
        return known[name]
