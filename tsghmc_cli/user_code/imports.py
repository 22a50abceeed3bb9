"""The modules that a user's file imports from beside it.

Python keeps one module of each name, so two models with a helper.py each would share the first. Here each file gets
its own, inside a package that stands for its folder. They are read from source at every load, and so never stale.
"""

import builtins
import contextlib
import hashlib
import sys
import types
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

from tsghmc_cli.user_code.recursion import compile_guarded

_PREFIX = "tsghmc_user_"


class OwnModules:
    def __init__(self, path: str) -> None:
        self.package = types.ModuleType(_PREFIX + hashlib.sha256(path.encode(errors="replace")).hexdigest()[:12])
        self.package.__path__ = [str(Path(path).parent)]
        vars(self.package)["owner"] = self
        self.builtins = vars(builtins) | {"__import__": self._import}
        self.sources: dict[str, bytes] = {}  # of each file that has been run, by its path
        self._is_own: dict[str, bool] = {}
        self._usual_path: list[str] | None = None

    def run(self, path: str, module: types.ModuleType) -> None:
        """Run a file in the module, where its import statements come here."""
        self.sources[path] = Path(path).read_bytes()
        vars(module)["__builtins__"] = self.builtins
        exec(compile_guarded(self.sources[path], path), vars(module))

    @contextlib.contextmanager
    def loading(self) -> Iterator[None]:
        """While the user's file runs. Folders that it adds to sys.path count as its own."""
        folder = self.package.__path__[0]
        self._install()
        earlier_modules = set(sys.modules)
        sys.path.append(folder)  # for importlib and pickle, which use no import statement
        self._usual_path = list(sys.path)
        try:
            yield
        finally:
            self._adopt_added_folders()
            sys.path[:] = self._usual_path[:-1]
            self._usual_path = None
            self._take_back(set(sys.modules) - earlier_modules)

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> types.ModuleType:
        top = name.partition(".")[0]
        if level or not self._owns(top):
            return builtins.__import__(name, globals, locals, fromlist, level)
        self._install()
        module = builtins.__import__(f"{self.package.__name__}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.package.__name__}.{top}"]

    def _owns(self, name: str) -> bool:
        """A library that is installed wins over a file of the same name."""
        if self._usual_path is not None:
            self._adopt_added_folders()
        if name not in self._is_own:
            is_library = name in sys.stdlib_module_names or name == "tsghmc_cli" or _is_installed(name)
            self._is_own[name] = not is_library and PathFinder.find_spec(name, self.package.__path__) is not None
        return self._is_own[name]

    def _adopt_added_folders(self) -> None:
        folders = self.package.__path__
        for entry in map(str, sys.path):
            if entry not in (self._usual_path or ()) and entry not in folders:
                folders.append(entry)
                self._is_own.clear()

    def _install(self) -> None:
        """Take the place of the modules from an earlier load of the same file."""
        package = self.package.__name__
        if sys.modules.get(package) is not self.package:
            for name in [name for name in list(sys.modules) if name.startswith(package + ".")]:
                del sys.modules[name]
            sys.modules[package] = self.package
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)

    def _take_back(self, new_modules: set[str]) -> None:
        """Remove the user's modules that were imported under their plain names, but keep watch on their files."""
        for name in new_modules:
            if self._owns(name.partition(".")[0]):
                file = getattr(sys.modules.pop(name), "__file__", None)
                if file:
                    self.sources[file] = Path(file).read_bytes()


def _is_installed(name: str) -> bool:
    libraries = [entry for entry in map(str, sys.path) if Path(entry).name in ("site-packages", "dist-packages")]
    return PathFinder.find_spec(name, libraries) is not None


class _Finder:
    """Has the source files within a user's package run by its owner."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: types.ModuleType) -> None:
        sys.modules[self.name.partition(".")[0]].owner.run(self.path, module)
