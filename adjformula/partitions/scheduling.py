"""Run a pass on Dask: on the user's client if there is one, and on local threads if not."""

import functools
import os
import sys
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from adjformula.errors import DataError, import_optional
from adjformula.numerics.parallel import thread_count

_MERGED_AT_ONCE = 4
# Each thread holds a slice, so by default their number is what bounds the memory.
_LOCAL_THREADS = 4
_CONNECT_SECONDS = 10


class Sealed:
    """Dask takes dataclasses and containers apart to look for tasks. This it leaves whole."""

    def __init__(self, content: Any) -> None:
        self.content, self._token = content, uuid.uuid4().hex
        self._pickled = b""

    def __dask_tokenize__(self) -> str:
        return self._token

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # plain pickle refuses lambdas and local functions

        self._pickled = self._pickled or cloudpickle.dumps(self.content)
        return _unseal, (self._pickled, self._token)


@dataclass(frozen=True)
class Failed:
    """A task's result that stops the pass. Raised in a worker, it would be logged as a crash."""

    error: Exception


def _unseal(content: bytes, token: str) -> Sealed:
    import cloudpickle

    sealed = Sealed(cloudpickle.loads(content))
    sealed._pickled, sealed._token = content, token
    return sealed


def current_client() -> Any:
    """None also if the user has told Dask to use another scheduler."""
    import dask.base

    if "distributed" not in sys.modules:
        return None
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


def connect(address: str) -> Any:
    """A client, to be used in a `with` statement, on which the passes then run."""
    distributed = import_optional("distributed", "A Dask scheduler", '"adjformula[dask]"')
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def for_each(work: Callable[[int, Any], Any], parts: Sequence[Any], name: str) -> list[Any]:
    """Lazily, `work` on each part and its number. The graph holds `work` only once."""
    import dask

    is_lazy = dask.is_dask_collection(parts[0])
    shared = dask.delayed(Sealed((work, () if is_lazy else parts)), traverse=False)
    run, group = dask.delayed(_run), f"{name.replace(' ', '_')}-{uuid.uuid4().hex}"
    return [
        run(shared, number, part if is_lazy else None, dask_key_name=(group, number))
        for number, part in enumerate(parts)
    ]


def _run(shared: Sealed, number: int, part: Any) -> Any:
    work, parts = shared.content
    return work(number, parts[number] if parts else part)


def merged(tasks: Sequence[Any], merge: Callable[[Any, Any], Any], label: str) -> Any:
    """In a fixed tree, so that neither memory nor rounding depends on who finishes first."""
    import dask
    from tqdm import tqdm

    level = list(tasks)
    while len(level) > 1:
        groups = [level[i : i + _MERGED_AT_ONCE] for i in range(0, len(level), _MERGED_AT_ONCE)]
        level = [dask.delayed(_merge)(merge, *group) for group in groups]
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(
        None, label, len(tasks), leave=False, delay=1, disable=None, bar_format=layout
    ) as bar:
        if client := current_client():
            return _on_cluster(client, level[0], tasks, bar)
        counted = {task.key for task in tasks}

        def note(key: Any, result: Any, *_: Any) -> None:
            bar.update(key in counted)
            unless_failed(result)

        callbacks = [(None, None, None, note, None)]
        threads = (
            thread_count()
            if "ADJFORMULA_THREADS" in os.environ
            else min(thread_count(), _LOCAL_THREADS)
        )
        return unless_failed(level[0].compute(num_workers=threads, callbacks=callbacks))


def unless_failed(result: Any) -> Any:
    if isinstance(result, Failed):
        raise result.error
    return result


def _failure(*parts: Any) -> Failed | None:
    return next((part for part in parts if isinstance(part, Failed)), None)


def _merge(merge: Callable[[Any, Any], Any], *parts: Any) -> Any:
    try:
        return _failure(*parts) or functools.reduce(merge, parts)
    except DataError as error:
        return Failed(error)


def _on_cluster(client: Any, root: Any, tasks: Sequence[Any], bar: Any) -> Any:
    """Waiting on the tasks themselves would keep all their results in the workers' memory."""
    import dask
    from distributed import as_completed

    marks = [dask.delayed(_failure)(task) for task in tasks]
    result, *marks = client.compute([root, *marks])
    try:
        for _, failure in as_completed(marks, with_results=True):
            unless_failed(failure)
            bar.update()
        return unless_failed(result.result())
    finally:
        client.cancel([result, *marks])
