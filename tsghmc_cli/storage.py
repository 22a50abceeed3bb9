"""Files that are whole or absent, and the per-user cache."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

PARTIAL = ".partial"  # ends the name of a file that is still being written
_NUMERICAL_LAYERS = ("compiled", "targets", "samplers", "problems", "models", "engine")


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


@functools.cache
def cache_folder() -> Path:
    """A folder named after the numerical source code. Numba's own cache misses edits to a callee; this cannot."""
    import platformdirs

    root = os.environ.get("TSGHMC_CACHE") or platformdirs.user_cache_dir("tsghmc")
    folder = Path(root) / _numerical_source_hash()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:  # it cannot be written to, so this process keeps a cache of its own
        folder = Path(tempfile.mkdtemp(prefix="tsghmc-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _numerical_source_hash() -> str:
    digest = hashlib.sha256()
    for layer in _NUMERICAL_LAYERS:
        for source in sorted((Path(__file__).parent / layer).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
