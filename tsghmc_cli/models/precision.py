"""JAX in double precision, for as long as a user's model runs and no longer."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any

_VARIABLE = "JAX_ENABLE_X64"


def double_precision() -> contextlib.AbstractContextManager[Any]:
    """For this thread alone, and only if JAX has been imported. It is quick enough for every call of a model."""
    jax = sys.modules.get("jax")
    if jax is None:
        return contextlib.nullcontext()
    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(True)
    from jax.experimental import enable_x64  # where it is before JAX 0.8

    return enable_x64(True)


@contextlib.contextmanager
def double_precision_from_import_on() -> Iterator[None]:
    """For code that may be the first to import JAX, and make an array at once. JAX reads the variable on import."""
    if "jax" in sys.modules or os.environ.get(_VARIABLE, "").lower() in ("1", "true"):
        with double_precision():
            yield
        return
    usual = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = "1"
    try:
        yield
    finally:
        os.environ.pop(_VARIABLE, None)
        if usual is not None:
            os.environ[_VARIABLE] = usual
        if "jax" in sys.modules:
            sys.modules["jax"].config.update("jax_enable_x64", False)
