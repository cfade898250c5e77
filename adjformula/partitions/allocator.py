"""Let a task on a Dask worker use its memory again, instead of asking the system for each array."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

# glibc's names for the settings, and its default for the second.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _USUAL_MMAP_THRESHOLD = -1, -3, 2**17


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Dask starts its workers with a setting under which glibc maps every array anew.

    A pass makes many short-lived ones, whose page faults then take as long as all its arithmetic.
    The setting is back in force, and the memory returned, when the task ends.
    """
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not setting.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_TRIM_THRESHOLD, 2**27)
    libc.mallopt(_M_MMAP_THRESHOLD, 2**25)
    try:
        yield
    finally:
        libc.mallopt(_M_TRIM_THRESHOLD, int(setting))
        usual = os.environ.get("MALLOC_MMAP_THRESHOLD_", "")
        libc.mallopt(_M_MMAP_THRESHOLD, int(usual) if usual.isdecimal() else _USUAL_MMAP_THRESHOLD)
        libc.malloc_trim(0)
