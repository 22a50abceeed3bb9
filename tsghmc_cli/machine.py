"""The cores and the memory that this process may use. A container or a cluster limits them through cgroups."""

import contextlib
import functools
import math
import os
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")

_lock = threading.Lock()
_borrowers: list[int] = []  # a thread for each call under way
_restore = contextlib.ExitStack()


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, _cpu_quotas())])


def usable_memory() -> int:
    """In bytes."""
    import psutil

    return min([int(psutil.virtual_memory().total), *_memory_limits()])


@functools.cache
def _cpu_quotas() -> list[float]:
    """In cores. Version 2 of cgroups has the quota and its period in one file, and version 1 in two."""
    quotas = []
    for folder in _cgroups("cpu"):
        numbers = _numbers(folder / "cpu.max")
        numbers = numbers or _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        if len(numbers) == 2:
            quotas.append(numbers[0] / numbers[1])
    return quotas


@functools.cache
def _memory_limits() -> list[int]:
    files = [folder / name for folder in _cgroups("memory") for name in ("memory.max", "memory.limit_in_bytes")]
    return [limit for file in files for limit in _numbers(file)]


def _cgroups(controller: str) -> list[Path]:
    """This process's cgroup and all those above it, since a limit on any of them binds."""
    folders = [CGROUPS, CGROUPS / controller]
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, place = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        root = CGROUPS / controller if controllers else CGROUPS  # version 2 names no controller
        own = Path(place.lstrip("/"))
        folders += [root / level for level in (own, *own.parents)]
    return folders


def _numbers(file: Path) -> list[int]:
    """The positive numbers in a file. The absence of a limit is written as "max" or as −1."""
    return [int(word) for word in _text(file).split() if word.isdecimal() and int(word) > 0]


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads would compete with the engine's, and their number would change the last bits of a measure.

    Calls in several threads overlap. The first to start saves the settings, and the last to end restores them.
    """
    with _lock:
        if not _borrowers:
            _restore.enter_context(threadpool_limits(1))
            _restore.enter_context(warnings.catch_warnings())
        _borrowers.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _borrowers.remove(threading.get_ident())
            if not _borrowers:
                _restore.close()
