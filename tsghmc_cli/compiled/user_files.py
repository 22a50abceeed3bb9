"""Loads a user's Python file, and points to their own line when it fails."""

import contextlib
import linecache
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba

from tsghmc_cli.messages import BadInput, BadModel


def explain(error: BaseException, path: str) -> str:
    """The error, with the deepest line of the user's file that led to it."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename == path:
        lines, cause = [error.lineno], f"SyntaxError: {error.msg}"
    if not lines or lines[-1] is None:
        return f"{path}: {cause}"
    linecache.checkcache(path)
    return f"{path}, line {lines[-1]}: {cause}\n    {linecache.getline(path, lines[-1]).strip()}"


@contextlib.contextmanager
def blaming(path: str, kind: type[Exception] = BadModel) -> Iterator[None]:
    try:
        yield
    except BadInput:
        raise
    except (Exception, SystemExit) as error:
        raise kind(explain(error, path)) from error


def load_file(path: str, **given: Any) -> dict[str, Any]:
    """The file's globals. It is read from source, since bytecode can outlive an edit made within a second."""
    module = types.ModuleType("tsghmc_user_file")
    vars(module).update(given, __file__=path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    folder = str(Path(path).parent)
    if folder not in sys.path:
        sys.path.append(folder)  # for the modules beside it
    with blaming(path):
        exec(compile(Path(path).read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return vars(module)


def jitted(namespace: dict[str, Any], **replaced: Any) -> dict[str, Any]:
    """A copy of a file's globals in which each of its plain functions is a lazy Numba function."""
    copy = namespace | replaced
    for name, value in namespace.items():
        if isinstance(value, types.FunctionType) and value.__globals__ is namespace:
            twin = types.FunctionType(value.__code__, copy, name, value.__defaults__, value.__closure__)
            copy[name] = numba.njit(error_model="numpy", boundscheck=True)(twin)
    return copy
