"""A hash of all that Numba builds into a function: its code, and every value that it reads from outside itself."""

import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from tsghmc_cli.user_code.files import UserFile
from tsghmc_cli.user_code.watching import is_a_users

_NEED_PYTHON = {"print", "objmode"}  # code with these holds on to objects of its own process


class _Unknown(Exception):
    """A value whose effect on the compiled code cannot be told."""


def fingerprint(function: Any, file: UserFile) -> str | None:
    """Of a function that calls into this file. None if it reads anything that is not understood."""
    digest = hashlib.sha256(repr(sorted(file.hashes().values())).encode())
    try:
        for part in _Walk().parts(function, set()):
            digest.update(b"%d:" % len(part) + part)
    except (_Unknown, RecursionError):
        return None
    return digest.hexdigest()


class _Walk:
    def __init__(self) -> None:
        self.seen: dict[tuple[int, frozenset[str]], int] = {}

    def parts(self, value: Any, names: set[str]) -> Iterator[bytes]:
        """`names` are those that the reading function uses, which may be attributes of a module."""
        yield type(value).__name__.encode()
        if value is None or value is ... or isinstance(value, int | float | complex | str | bytes | np.dtype):
            yield repr(value).encode()
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            yield repr((value.dtype, value.shape, value.flags.f_contiguous)).encode()
            for field in value.dtype.names or [None]:  # by field, since the padding between them is arbitrary
                yield np.asarray(value if field is None else value[field]).tobytes()  # type: ignore[index]
        elif isinstance(value, tuple | list):
            yield repr((len(value), getattr(value, "_fields", None))).encode()
            for item in value:
                yield from self.parts(item, names)
        elif isinstance(value, frozenset):
            yield repr(sorted(map(repr, value))).encode()
        elif name := _name_in_a_library(value):
            yield name.encode()
        else:
            yield from self._of_code(value, names)

    def _of_code(self, value: Any, names: set[str]) -> Iterator[bytes]:
        key = (id(value), frozenset(names if isinstance(value, types.ModuleType) else ()))
        if key in self.seen:
            yield b"%d" % self.seen[key]
            return
        self.seen[key] = len(self.seen)
        if isinstance(value, Dispatcher):
            declared = [] if value._can_compile else value.nopython_signatures
            yield repr((sorted(value.targetoptions.items()), value.locals, declared)).encode()
            yield from self.parts(value.py_func, names)
        elif isinstance(value, types.FunctionType):
            used = _names_in(value.__code__)
            if used & _NEED_PYTHON:
                raise _Unknown
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            defaults = [value.__defaults__, sorted((value.__kwdefaults__ or {}).items())]
            yield from self.parts([value.__code__, defaults, enclosed, _chosen(value.__globals__, used)], used)
        elif isinstance(value, types.CodeType):
            yield from self.parts([value.co_code, value.co_consts, value.co_names, value.co_varnames], names)
        elif isinstance(value, types.ModuleType):
            yield from self.parts(_chosen(vars(value), names), names)
        else:
            raise _Unknown


def _chosen(namespace: dict[str, Any], names: set[str]) -> list[tuple[str, Any]]:
    return [(name, namespace[name]) for name in sorted(names) if name in namespace]


def _names_in(code: types.CodeType) -> set[str]:
    inner = [_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    return set(code.co_names).union(*inner)


def _name_in_a_library(value: Any) -> str | None:
    """With the library's version. This package counts as one, since the cache's folder is named after its source."""
    if isinstance(value, np.ufunc):
        return f"{value.__name__} {np.__version__}"
    is_module = isinstance(value, types.ModuleType)
    module = value if is_module else sys.modules.get(getattr(value, "__module__", None) or "")
    name = "" if is_module else getattr(value, "__name__", None)
    if module is None or name is None or (not is_module and getattr(module, name, None) is not value):
        return None
    top = module.__name__.partition(".")[0]
    file = getattr(module, "__file__", None)
    is_installed = top in sys.stdlib_module_names or (file and Path(file).is_file() and not is_a_users(Path(file)))
    if top != "tsghmc_cli" and not is_installed:
        return None
    return f"{module.__name__}.{name} {getattr(sys.modules.get(top), '__version__', sys.version)}"
