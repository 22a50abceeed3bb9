"""The other files that a user's file depends on: data that it reads as it loads, and shared modules of the user's."""

import contextlib
import functools
import os
import sys
import sysconfig
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tsghmc_cli.messages import BadInput
from tsghmc_cli.storage import file_sha256

LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr/share", sysconfig.get_path("stdlib"))
_CODE = (".py", ".pyc", ".nbi", ".nbc")
_this_thread = threading.local()


@contextlib.contextmanager
def noting_opens(opened: dict[str, bool] | None) -> Iterator[None]:
    """Fill `opened` with each path that this thread opens, and whether it was only read. None pauses that."""
    _listen()
    usual = getattr(_this_thread, "opened", None)
    _this_thread.opened = opened
    try:
        yield
    finally:
        _this_thread.opened = usual


def data_hashes(opened: dict[str, bool]) -> dict[str, str]:
    read = [Path(path) for path, is_only_read in opened.items() if is_only_read]
    return {str(path): file_sha256(path) for path in read if path.suffix not in _CODE and is_a_users(path)}


def module_hashes(names: set[str]) -> dict[str, str]:
    """Of those modules that are no library's. Python keeps them for the life of the process, so they can be stale."""
    hashes = {}
    for module in filter(None, map(sys.modules.get, sorted(names))):
        spec = getattr(module, "__spec__", None)
        if spec and spec.has_location and is_a_users(Path(spec.origin)):
            hashes[spec.origin] = file_sha256(spec.origin)
            if vars(spec).setdefault("tsghmc_sha256", hashes[spec.origin]) != hashes[spec.origin]:
                raise BadInput(
                    f"{spec.origin} has changed since Python imported it. Restart Python, or call importlib.reload."
                )
    return hashes


def is_a_users(path: Path) -> bool:
    is_installed = set(path.parts) & set(LIBRARY_FOLDERS) or any(map(path.is_relative_to, _SYSTEM_FOLDERS))
    return not is_installed and path.is_file()


@functools.cache
def _listen() -> None:
    """Python cannot remove such a hook, so there is one for the whole process."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (opened := getattr(_this_thread, "opened", None)) is None:
        return
    path, _, flags = arguments
    if not isinstance(path, int):
        name = os.path.abspath(os.fsdecode(path))
        opened[name] = opened.get(name, True) and not flags & (os.O_WRONLY | os.O_RDWR)
