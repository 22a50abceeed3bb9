"""A user's Python file, loaded as a module of its own."""

import ast
import hashlib
import sys
import threading
import types
from dataclasses import dataclass
from typing import Any

import numba

from tsghmc_cli.user_code.errors import blaming
from tsghmc_cli.user_code.imports import OwnModules
from tsghmc_cli.user_code.params import Params, as_record
from tsghmc_cli.user_code.recursion import unguarded_names

LOADING = threading.RLock()  # loading borrows settings of the whole process, such as sys.path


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
                copy[name] = numba.njit(error_model="numpy", boundscheck=True)(twin)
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
