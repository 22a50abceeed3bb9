"""The modules that a user's file imports from beside it.

Python keeps one module of each name, so two models with a helper.py each would share the first. Here each file gets
its own, inside a package that stands for its folder. They are read from source at every load, and so never stale.
"""

import ast
import builtins
import contextlib
import hashlib
import importlib
import sys
import types
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

from tsghmc_cli.user_code import watching
from tsghmc_cli.user_code.recursion import add_guards

_PREFIX = "tsghmc_user_"
_NUMBA_DECORATORS = ("njit", "jit", "vectorize", "guvectorize", "cfunc")


class OwnModules:
    def __init__(self, path: str) -> None:
        self.package = types.ModuleType(_PREFIX + hashlib.sha256(path.encode(errors="replace")).hexdigest()[:12])
        self.package.__path__ = [str(Path(path).parent)]
        vars(self.package)["owner"] = self
        self.builtins = vars(builtins) | {"__import__": self._import}
        self.sources: dict[str, bytes] = {}  # of each file that has been run, by its path
        self.other_hashes: dict[str, str] = {}  # of the data and the shared modules that those files use
        self._seen_imports: set[tuple[str, ...]] = set()
        self._is_own: dict[str, bool] = {}
        self._usual_path: list[str] | None = None

    def run(self, path: str, module: types.ModuleType) -> None:
        """Run a file in the module, where its import statements come here."""
        self.sources[path] = Path(path).read_bytes()
        vars(module)["__builtins__"] = self.builtins
        exec(_compiled(self.sources[path], path), vars(module))

    @contextlib.contextmanager
    def loading(self) -> Iterator[None]:
        """While the user's file runs. Folders that it adds to sys.path count as its own."""
        folder = self.package.__path__[0]
        self._install()
        earlier_modules = set(sys.modules)
        sys.path.append(folder)  # for pickle and the like, which use no import statement
        self._usual_path = list(sys.path)
        opened: dict[str, bool] = {}
        try:
            with watching.noting_opens(opened):
                yield
            self.other_hashes |= watching.data_hashes(opened)
        finally:
            self._adopt_added_folders()
            sys.path[:] = self._usual_path[:-1]
            self._usual_path = None
            self._take_back(set(sys.modules) - earlier_modules)

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> types.ModuleType:
        top = name.partition(".")[0]
        if level:
            return builtins.__import__(name, globals, locals, fromlist, level)
        if not self._owns(top):
            module = self._import_shared(name, fromlist or ())
            return _Importlib(self) if module is importlib else module
        self._install()
        module = builtins.__import__(f"{self.package.__name__}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.package.__name__}.{top}"]

    def import_module(self, name: str, package: str | None = None) -> types.ModuleType:
        """Stands in for importlib's own, which would bypass `_import`."""
        if name.startswith("."):
            return importlib.import_module(name, package)
        return self._import(name, fromlist=["__name__"])

    def _import_shared(self, name: str, fromlist: Sequence[str]) -> types.ModuleType:
        """In the usual way. A module of the user's from elsewhere on the path is watched."""
        top = name.partition(".")[0]
        if (name, *fromlist) in self._seen_imports or top == "tsghmc_cli":
            return builtins.__import__(name, fromlist=fromlist)
        earlier = set(sys.modules)
        with watching.noting_opens(None):
            module = builtins.__import__(name, fromlist=fromlist)
            if not _is_library(top):
                used = {each for each in list(sys.modules) if each not in earlier or each.partition(".")[0] == top}
                self.other_hashes |= watching.module_hashes(used)
        self._seen_imports.add((name, *fromlist))
        return module

    def _owns(self, name: str) -> bool:
        """A library that is installed wins over a file of the same name."""
        if self._usual_path is not None:
            self._adopt_added_folders()
        if name not in self._is_own:
            self._is_own[name] = not _is_library(name) and PathFinder.find_spec(name, self.package.__path__) is not None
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


def _compiled(source: bytes, path: str) -> types.CodeType:
    tree = ast.parse(source, path)
    _switch_off_numbas_cache(tree)
    add_guards(tree)
    return compile(ast.fix_missing_locations(tree), path, "exec", dont_inherit=True)


def _switch_off_numbas_cache(tree: ast.Module) -> None:
    """Its files would name our private copy of the module, and then fail to load in the user's own programs."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in _NUMBA_DECORATORS:
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != "cache"]


def _is_library(name: str) -> bool:
    folders = [entry for entry in map(str, sys.path) if Path(entry).name in watching.LIBRARY_FOLDERS]
    return name in sys.stdlib_module_names or name == "tsghmc_cli" or PathFinder.find_spec(name, folders) is not None


class _Importlib(types.ModuleType):
    """importlib as a user's file sees it."""

    def __init__(self, owner: OwnModules) -> None:
        super().__init__("importlib")
        self.import_module = owner.import_module

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib, name)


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
