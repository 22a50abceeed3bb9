"""Errors in a user's file, told with the user's own line."""

import contextlib
import linecache
import re
import traceback
from collections.abc import Iterator

from tsghmc_cli.messages import BadInput, BadModel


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
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
    return _at_line(path, lines[-1] if lines else None, f"{type(error).__name__}: {error}")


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
