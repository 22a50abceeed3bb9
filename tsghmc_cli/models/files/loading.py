"""A user's Python file, loaded as a module of its own, with the modules that it imports from beside it.

Python keeps one module of each name, so two models with a helper.py each would share the first. Here each file gets
its own, inside a package that stands for its folder. They are read from source at every load, and so never stale.
"""

import ast
import builtins
import contextlib
import hashlib
import importlib
import sys
import threading
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

import numba

from tsghmc_cli.compiled.compiler import NUMBA_OPTIONS
from tsghmc_cli.models.errors import blaming
from tsghmc_cli.models.files import watching
from tsghmc_cli.models.files.params import Params, as_record
from tsghmc_cli.models.files.recursion import add_guards, unguarded_names

_PREFIX = "tsghmc_user_"
# Modules that a release documented for use in kernels, and where they are now.
_MOVED = {
    "settings.validation": "validation",
    "targets": "engine",
    "targets.frame": "engine.frame",
    "targets.kernels": "problems.kernels",
    "targets.laws": "inference.measures.laws",
    "targets.points": "compiled.points",
    "targets.target": "engine.target",
}
_NUMBA_DECORATORS = ("njit", "jit", "vectorize", "guvectorize", "cfunc")

LOADING = threading.RLock()  # loading borrows settings of the whole process, such as sys.path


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
        earlier_modules = set(sys.modules)
        sys.path.append(folder)  # for pickle and the like, which use no import statement
        self._usual_path = list(sys.path)
        opened: dict[str, bool] = {}
        try:
            with self._installed(), watching.noting_opens(opened):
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
            with self._installed():
                return builtins.__import__(name, globals, locals, fromlist, level)
        if name.startswith(("tsghmc_cli.settings", "tsghmc_cli.targets")):
            _serve_earlier_names()
        if not self._owns(top):
            module = self._import_shared(name, fromlist or ())
            return _Importlib(self) if module is importlib else module
        with self._installed():
            module = builtins.__import__(f"{self.package.__name__}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.package.__name__}.{top}"]

    def import_module(self, name: str, package: str | None = None) -> types.ModuleType:
        """Stands in for importlib's own, which would bypass `_import`."""
        if name.startswith("."):
            with self._installed():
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

    @contextlib.contextmanager
    def _installed(self) -> Iterator[None]:
        """Let Python find this package's modules, in place of those from an earlier load of the same file."""
        package = self.package.__name__
        if sys.modules.get(package) is not self.package:
            for name in [name for name in list(sys.modules) if name.startswith(package + ".")]:
                del sys.modules[name]
            sys.modules[package] = self.package
        sys.meta_path.insert(0, _Finder)
        try:
            yield
        finally:
            sys.meta_path.remove(_Finder)

    def _take_back(self, new_modules: set[str]) -> None:
        """Remove the user's modules that were imported under their plain names, but keep watch on their files."""
        for name in new_modules:
            if self._owns(name.partition(".")[0]):
                file = getattr(sys.modules.pop(name), "__file__", None)
                if file:
                    self.sources[file] = Path(file).read_bytes()


def _serve_earlier_names() -> None:
    for earlier, present in _MOVED.items():
        module = sys.modules[f"tsghmc_cli.{earlier}"] = importlib.import_module(f"tsghmc_cli.{present}")
        parent, _, last = f"tsghmc_cli.{earlier}".rpartition(".")
        setattr(importlib.import_module(parent), last, module)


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


@dataclass(frozen=True, eq=False)
class UserFile:
    path: str
    namespace: dict[str, Any]  # its globals
    modules: OwnModules

    @property
    def source(self) -> bytes:
        return self.modules.sources[self.path]

    def defines(self, name: str) -> bool:
        """Whether the file has a function of its own by this name."""
        return getattr(self.namespace.get(name), "__globals__", None) is self.namespace

    def hashes(self) -> dict[str, str]:
        """Of the file, and of the user's modules and data that it has used so far, as they were when they were read."""
        own = {path: hashlib.sha256(source).hexdigest() for path, source in self.modules.sources.items()}
        return own | self.modules.other_hashes

    def global_values(self) -> list[Any]:
        """Of the file and of its own modules."""
        prefix = self.modules.package.__name__ + "."
        helpers = [vars(module) for name, module in list(sys.modules.items()) if name.startswith(prefix)]
        return [value for namespace in (self.namespace, *helpers) for value in namespace.values()]

    def syntax_nodes(self) -> list[ast.AST]:
        """Of the file and of its own modules."""
        sources = [source for path, source in self.modules.sources.items() if path.endswith(".py")]
        return [node for source in sources for node in ast.walk(ast.parse(source))]

    def jitted(self) -> dict[str, Any]:
        """A copy of the file's globals, in which each of its plain functions is a Numba function."""
        copy = dict(self.namespace)
        if isinstance(copy["params"], Params):  # the file may use that name for something of its own
            copy["params"] = as_record(copy["params"])
        for name, value in self.namespace.items():
            if isinstance(value, types.FunctionType) and value.__globals__ is self.namespace:
                twin = types.FunctionType(value.__code__, copy, name, value.__defaults__, value.__closure__)
                copy[name] = numba.njit(boundscheck=True, **NUMBA_OPTIONS)(twin)
        for name in unguarded_names(self.source):
            copy[name] = self.namespace.get(name)
        return copy


def load_file(path: str, params: Params, **given: Any) -> UserFile:
    """Run the file with these globals."""
    module = types.ModuleType("tsghmc_user_file")
    vars(module).update(given, params=params, __file__=path)
    modules = OwnModules(path)
    with LOADING, modules.loading(), blaming(path):
        sys.modules[module.__name__] = module  # dataclasses look their module up
        modules.run(path, module)
    return UserFile(path, vars(module), modules)
