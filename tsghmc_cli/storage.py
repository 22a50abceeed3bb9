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
_NUMERICAL_LAYERS = ("compiled", "targets", "user_code", "translator", "samplers", "problems", "models", "engine")
_MOST_KEPT = 1000  # files of users' compiled models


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


def kept_bytes(name: str) -> bytes | None:
    """What `keep_bytes` has put in the cache. None if it is absent or damaged."""
    try:
        stored = (_kept_folder() / name).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == checksum else None


def keep_bytes(name: str, content: bytes) -> None:
    """The oldest files make room. A cache that cannot be written to only costs time."""
    folder = _kept_folder()
    with contextlib.suppress(OSError):
        folder.mkdir(exist_ok=True)
        with atomic(folder / name) as file:
            file.write(hashlib.sha256(content).digest() + content)
        files = list(folder.iterdir())
        if len(files) > _MOST_KEPT:
            for old in sorted(files, key=lambda path: path.stat().st_mtime)[: _MOST_KEPT // 4]:
                old.unlink()


def _kept_folder() -> Path:
    return cache_folder() / "kept"


def _numerical_source_hash() -> str:
    digest = hashlib.sha256()
    for layer in _NUMERICAL_LAYERS:
        for source in sorted((Path(__file__).parent / layer).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
