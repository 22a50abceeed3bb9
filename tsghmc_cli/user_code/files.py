"""A user's Python file, loaded as a module of its own."""

import sys
import types
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba

from tsghmc_cli.user_code.errors import blaming
from tsghmc_cli.user_code.params import Params, as_record


@dataclass(frozen=True, eq=False)
class UserFile:
    path: str
    source: bytes
    namespace: dict[str, Any]  # its globals

    def jitted(self) -> dict[str, Any]:
        """A copy of the file's globals, in which each of its plain functions is a Numba function."""
        copy = dict(self.namespace)
        if isinstance(copy["params"], Params):  # the file may use that name for something of its own
            copy["params"] = as_record(copy["params"])
        for name, value in self.namespace.items():
            if isinstance(value, types.FunctionType) and value.__globals__ is self.namespace:
                twin = types.FunctionType(value.__code__, copy, name, value.__defaults__, value.__closure__)
                copy[name] = numba.njit(error_model="numpy", boundscheck=True)(twin)
        return copy


def load_file(path: str, params: Params, **given: Any) -> UserFile:
    """Run the file with these globals. It is read from source: bytecode can outlive an edit made within a second."""
    module = types.ModuleType("tsghmc_user_file")
    vars(module).update(given, params=params, __file__=path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    folder = str(Path(path).parent)
    if folder not in sys.path:
        sys.path.append(folder)  # for the modules beside it
    with blaming(path):
        source = Path(path).read_bytes()
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return UserFile(path, source, vars(module))
