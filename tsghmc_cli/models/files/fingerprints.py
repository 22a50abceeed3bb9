"""A hash of all that Numba builds into a function: its code, and every value that it reads from outside itself."""

import contextlib
import hashlib
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from tsghmc_cli.compiled.compiler import source_hash
from tsghmc_cli.models.files.loading import UserFile

_NEED_PYTHON = {"print", "objmode"}  # code with these holds on to objects of its own process


class _Unhashable(Exception):
    """A value whose effect on the compiled code cannot be told."""


def fingerprint(function: Any, file: UserFile) -> str | None:
    """Of a function that calls into this file. None if it reads anything that is not understood."""
    digest = hashlib.sha256(repr([source_hash(function.__module__), *sorted(file.hashes.values())]).encode())
    try:
        for part in _Walk().of_function(function):
            digest.update(b"%d:" % len(part) + part)
    except (_Unhashable, RecursionError):
        return None
    return digest.hexdigest()


def constants_in(functions: list[Any]) -> list[Any]:
    """The numbers and arrays that Numba would build into these functions from outside their code."""
    walk = _Walk()
    with contextlib.suppress(_Unhashable, RecursionError):
        for _ in walk.parts(functions, set()):
            pass
    return walk.constants


class _Walk:
    def __init__(self) -> None:
        self.seen: dict[tuple[int, frozenset[str]], int] = {}
        self.constants: list[Any] = []

    def parts(self, value: Any, names: set[str]) -> Iterator[bytes]:
        """`names` are those that the reading function uses, which may be attributes of a module."""
        yield type(value).__name__.encode()
        if isinstance(value, int | float | np.ndarray | np.generic) and np.asarray(value).dtype.kind in "biuf":
            self.constants.append(value)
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

    def of_function(self, function: Any) -> Iterator[bytes]:
        used = _names_in(function.__code__)
        if used & _NEED_PYTHON:
            raise _Unhashable
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = [function.__defaults__, sorted((function.__kwdefaults__ or {}).items())]
        read = [(name, function.__globals__[name]) for name in sorted(used) if name in function.__globals__]
        yield from self.parts([function.__code__, defaults, enclosed, read], used)

    def _of_code(self, value: Any, names: set[str]) -> Iterator[bytes]:
        key = (id(value), frozenset(names if isinstance(value, types.ModuleType) else ()))
        if key in self.seen:
            yield b"%d" % self.seen[key]
            return
        self.seen[key] = len(self.seen)
        if isinstance(value, Dispatcher):
            declared = [] if value._can_compile else value.nopython_signatures
            yield repr((sorted(value.targetoptions.items()), value.locals, declared)).encode()
            yield from self.of_function(value.py_func)
        elif isinstance(value, types.CodeType):
            count = len(self.constants)
            yield from self.parts([value.co_code, value.co_consts, value.co_names, value.co_varnames], names)
            del self.constants[count:]  # the code's own, which differ between versions of Python
        elif isinstance(value, types.ModuleType):
            yield from self.parts(
                [(name, getattr(value, name)) for name in sorted(names) if hasattr(value, name)], names
            )
        else:  # a plain function too, since what Numba compiles in its place is defined elsewhere
            raise _Unhashable


def _names_in(code: types.CodeType) -> set[str]:
    inner = [_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    return set(code.co_names).union(*inner)


def _name_in_a_library(value: Any) -> str | None:
    """For what Numba knows by its name alone, such as np.sum, and for this package's own helpers.

    Any other library's constants and compiled functions are walked like the user's. They can change under one version.
    """
    if isinstance(value, np.ufunc):
        return f"{value.__name__} {np.__version__}"
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    name = getattr(value, "__name__", None)
    if module is None or name is None or getattr(module, name, None) is not value:
        return None
    top = module.__name__.partition(".")[0]
    if top == "tsghmc_cli":
        return f"{name} {source_hash(module.__name__)}"
    if top in ("numpy", "numba") or top in sys.stdlib_module_names:
        return f"{module.__name__}.{name} {np.__version__} {sys.version}"
    return None
