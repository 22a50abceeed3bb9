"""Runs a user's Python file as Python would, and keeps the modules beside it apart from every other file's.

Python keeps one module of each name, so two models with a helper.py each would share the first. Here a file's own
modules are in `sys.modules`, and its folder on `sys.path`, only while its code runs.
"""

import contextlib
import functools
import importlib
import sys
import sysconfig
import tempfile
import threading
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

from tsghmc_cli.models.errors import blaming
from tsghmc_cli.models.files.params import Params
from tsghmc_cli.storage import file_sha256

_MODULE_NAME = "tsghmc_user_file"  # not "__main__", so that the file's own script does not start
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}

PROCESS_LOCK = threading.RLock()  # running a file borrows settings of the whole process, such as sys.path


class UserFile:
    """`given` holds globals that the file finds without an import."""

    def __init__(self, path: str, params: Params, given: dict[str, Any]) -> None:
        self.path = path
        self.params = params
        self.hashes = {path: file_sha256(path)}  # of the file, and of the user's modules that it has imported so far
        module = types.ModuleType(_MODULE_NAME)
        self.namespace = vars(module)
        self.namespace.update(given, params=params, __file__=path)
        self._modules: dict[str, types.ModuleType] = {_MODULE_NAME: module}
        self._folders = [str(Path(path).parent)]  # and any that the file adds to sys.path
        self._neighbours = {entry.stem for entry in Path(path).parent.iterdir()}
        self._is_running = False
        # Under cache=True, Numba would reuse code into which it has built an earlier value of a global.
        self._numba_cache = tempfile.TemporaryDirectory(prefix="tsghmc-", ignore_cleanup_errors=True)

        importlib.invalidate_caches()
        with self.running(), blaming(path):
            exec(compile(Path(path).read_bytes(), path, "exec", dont_inherit=True), self.namespace)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Round any call of the file's code, since a function may import a module too."""
        with PROCESS_LOCK, contextlib.ExitStack() as stack:
            if not self._is_running:
                stack.enter_context(self._as_the_main_script())
            yield

    def bound(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """One of the file's functions, for a caller that knows nothing of the file."""

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            with self.running():
                return function(*arguments, **keywords)

        return call

    def global_values(self) -> list[Any]:
        """Of the file and of its own modules."""
        return [value for module in self._modules.values() for value in vars(module).values()]

    def defines(self, function: Any) -> bool:
        """Whether this function was written in the file or in one of its own modules."""
        return getattr(function, "__module__", None) in self._modules

    @contextlib.contextmanager
    def _as_the_main_script(self) -> Iterator[None]:
        names = self._modules.keys() | (self._neighbours & sys.modules.keys())
        hidden = _take_out_packages({name for name in names if name in sys.modules and not _is_library(name)})
        usual_path, usual_bytecode, usual_cache = sys.path[:], sys.dont_write_bytecode, numba.config.CACHE_DIR
        sys.modules.update(self._modules)
        sys.path[:0] = self._folders
        sys.dont_write_bytecode = True  # a .pyc file misses an edit that is made within the same second
        numba.config.CACHE_DIR = self._numba_cache.name
        imported = sys.modules.copy()
        self._is_running = True
        try:
            yield
        finally:
            self._is_running = False
            self._folders += [str(entry) for entry in sys.path if entry not in usual_path + self._folders]
            sys.path[:], sys.dont_write_bytecode, numba.config.CACHE_DIR = usual_path, usual_bytecode, usual_cache
            if len(sys.modules) != len(imported):
                self._note_imports(sys.modules.keys() - imported.keys())
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)

    def _note_imports(self, names: set[str]) -> None:
        """A module of the user's from elsewhere on the path stays imported, as in any program. It is only hashed."""
        for name in sorted(names):
            package = name.partition(".")[0]
            if package not in sys.modules or _is_library(package):
                continue
            if any(str(place.parent) in map(_absolute, self._folders) for place in _locations(package)):
                self._modules[name] = sys.modules[name]
            if (file := getattr(sys.modules[name], "__file__", None)) and Path(file).is_file():
                self.hashes.setdefault(_absolute(file), file_sha256(file))


def _take_out_packages(packages: set[str]) -> dict[str, types.ModuleType]:
    """Remove these from sys.modules, with the modules inside them."""
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages] if packages else []
    return {name: sys.modules.pop(name) for name in names}


def _is_library(name: str) -> bool:
    if name in ("__main__", "tsghmc_cli") or name in sys.builtin_module_names:
        return True
    return any(
        _LIBRARY_FOLDERS & set(place.parts) or place.is_relative_to(sysconfig.get_path("stdlib"))
        for place in _locations(name)
    )


def _locations(name: str) -> list[Path]:
    """An imported module's file, or a package's folders."""
    attributes = getattr(sys.modules[name], "__dict__", {})
    return [Path(_absolute(each)) for each in attributes.get("__path__") or [attributes.get("__file__")] if each]


def _absolute(path: str) -> str:
    return str(Path(path).resolve())
