"""The cores and the memory that this process may use. A container or a cluster limits them through cgroups."""

import contextlib
import functools
import gc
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
    from joblib import cpu_count  # slow to import

    return int(cpu_count())


def usable_memory() -> int:
    """In bytes."""
    import psutil

    return min([int(psutil.virtual_memory().total), *_memory_limits()])


@functools.cache
def _memory_limits() -> list[int]:
    """Of this process's cgroup and all those above it. The absence of a limit is written as "max"."""
    folders = [CGROUPS, CGROUPS / "memory"]
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            root = CGROUPS / "memory" if controllers else CGROUPS  # version 2 names no controller
            own = Path(path.lstrip("/"))
            folders += [root / level for level in (own, *own.parents)]
    texts = [_text(folder / name).strip() for folder in folders for name in ("memory.max", "memory.limit_in_bytes")]
    return [int(text) for text in texts if text.isdecimal()]


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """For importing and compiling. They make many small objects that last, so a search for garbage only takes time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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
