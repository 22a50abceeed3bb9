"""Errors in a user's file, told with the user's own line."""

import contextlib
import functools
import inspect
import linecache
import re
import traceback
from collections.abc import Iterator
from typing import Any

from tsghmc_cli.messages import BadInput, BadModel

# In place of JAX's own messages, which run to twenty lines.
_NO_NUMBER_YET = "JAX traces this function, so a value that depends on the parameters"
_ADVICE = {
    "TracerBoolConversionError": f"{_NO_NUMBER_YET} cannot decide an `if`. Use jnp.where.",
    "TracerArrayConversionError": f"{_NO_NUMBER_YET} cannot go into NumPy. Use jax.numpy.",
    "TracerIntegerConversionError": f"{_NO_NUMBER_YET} cannot be a size, or index a list. Use jax.numpy's arrays.",
    "ConcretizationTypeError": f"{_NO_NUMBER_YET} cannot go into float(), int() or math. Use jax.numpy.",
}


@contextlib.contextmanager
def blaming(path: str, kind: type[Exception] = BadModel) -> Iterator[None]:
    """Turn whatever the user's code raises into `kind`."""
    try:
        yield
    except BadInput:
        raise
    except (Exception, SystemExit) as error:
        raise kind(explain(error, path)) from error


def explain(error: BaseException, path: str) -> str:
    """The error, with the deepest line of the user's file that led to it."""
    if isinstance(error, SyntaxError) and error.filename == path:
        return _at_line(path, error.lineno, f"SyntaxError: {error.msg}")
    lines = lines_reached(error, path)
    return _at_line(
        path, lines[-1] if lines else None, _ADVICE.get(type(error).__name__) or f"{type(error).__name__}: {error}"
    )


def lines_reached(error: BaseException | None, path: str) -> list[int]:
    """The lines of the user's file that led to an error, the outermost first. A later error has the greater list."""
    frames = traceback.extract_tb(error.__traceback__) if error else []
    return [frame.lineno or 0 for frame in frames if frame.filename == path]


def explain_compiling(error: Exception, path: str) -> str:
    """The gist of one of Numba's long messages."""
    text = re.sub(r"\x1b\[[0-9;]*m|Failed in nopython mode.*\n", "", str(error)).strip()
    cause = re.split(r"\n\n|\nDuring: ", text)[0][:400]
    return _at_line(path, line_named_by_numba(error, path), f"Numba cannot compile this. {cause}")


def line_named_by_numba(error: Exception, path: str) -> int | None:
    name = re.escape(re.split(r"[/\\]", path)[-1])
    text = str(error)
    found = re.search(rf'File "[^"]*{name}", line (\d+)', text) or re.search(rf"{name} \((\d+)\)", text)
    return int(found[1]) if found else None


def _at_line(path: str, line: int | None, cause: str) -> str:
    if line is None:
        return f"{path}: {cause}"
    linecache.checkcache(path)
    return f"{path}, line {line}: {cause}\n    {linecache.getline(path, line).strip()}"


def under_handlers(function: Any) -> Any:
    """One of NumPyro's handlers, as a decorator, keeps the model in `fn`."""
    return under_handlers(function.fn) if callable(getattr(function, "fn", None)) else function


def name_and_file(function: Any) -> tuple[str, str]:
    """Of a user's function, under any decorators or partial application."""
    inner = inspect.unwrap(under_handlers(function))
    if isinstance(inner, functools.partial):
        return name_and_file(inner.func)
    name = getattr(inner, "__name__", type(inner).__name__)
    code = getattr(inner, "__code__", None) or getattr(inner.__call__, "__code__", None)
    return name, code.co_filename if code else name
