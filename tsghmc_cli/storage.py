"""Files that are whole or absent, and the per-user cache."""

import contextlib
import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import platformdirs
from filelock import FileLock

PARTIAL = ".partial"  # ends the name of a file that is still being written
_MOST_KEPT = 4000  # files in the cache


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Write beside `path`, then take its place: a crash or a full disk leaves the old file as it was."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.{threading.get_ident()}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def file_sha256(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_csv_exactly(text: IO[Any], **options: Any) -> Any:
    """A DataFrame in which no word stands for a blank unless `na_values` says so."""
    import pandas as pd

    # Before 3.1, pandas loses a float's last digit unless it is told not to.
    exact = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
    return pd.read_csv(text, keep_default_na=False, **exact, **options)


def cache_path(key: object) -> Path:
    root = os.environ.get("TSGHMC_CACHE") or platformdirs.user_cache_dir("tsghmc")
    return Path(root, "kept", hashlib.sha256(repr(key).encode()).hexdigest())


def cached(key: object, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, kept on disk. The repr of `key` must hold all that it depends on.

    A damaged file is made again, and a cache that cannot be written to only costs time.
    """
    path = cache_path(key)
    with contextlib.ExitStack() as stack:
        content = _read_if_whole(path)
        if content is None:
            with contextlib.suppress(OSError):  # under the lock, parallel workers make it once between them
                stack.enter_context(FileLock(path.with_suffix(".lock")))
            content = _read_if_whole(path)
        if content is None:
            content = make()
            with contextlib.suppress(OSError):
                _keep(path, content)
        with contextlib.suppress(OSError):
            os.utime(path)
        return content


def _read_if_whole(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _keep(path: Path, content: bytes) -> None:
    """The files that have gone unused the longest make room."""
    with atomic(path) as file:
        file.write(hashlib.sha256(content).digest() + content)
    files = [each for each in path.parent.iterdir() if not each.suffix]
    if len(files) > _MOST_KEPT:
        for old in sorted(files, key=lambda each: each.stat().st_mtime)[: _MOST_KEPT // 4]:
            old.unlink()
            old.with_suffix(".lock").unlink(missing_ok=True)
