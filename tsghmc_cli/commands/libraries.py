"""Settings of the whole process that a command changes, and puts back for a caller in Python."""

import contextlib
import threading
import warnings
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_borrowers: list[int] = []  # a thread for each command under way
_restore = contextlib.ExitStack()


@contextlib.contextmanager
def borrowed_libraries() -> Iterator[None]:
    """Commands in several threads overlap. The first to start saves the settings, and the last to end restores them."""
    with _lock:
        if not _borrowers:
            # BLAS threads would compete with the engine's, and their number would change the last bits of a measure.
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
