"""Settings of JAX that hold for as long as a user's model runs, and no longer."""

import contextlib
import functools
import itertools
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from tsghmc_cli.machine import one_blas_thread
from tsghmc_cli.threads import one_call_at_a_time

_VARIABLE = "JAX_ENABLE_X64"
_calls = itertools.count()


def double_precision() -> contextlib.AbstractContextManager[Any]:
    """For this thread alone, and only if JAX has been imported. It is quick enough for every call of a model."""
    jax = sys.modules.get("jax")
    return jax.enable_x64(True) if jax else contextlib.nullcontext()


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


def tracing_afresh() -> contextlib.AbstractContextManager[Any]:
    """JAX would reuse an earlier trace of a function under `jit` or `scan`, with the values that it captured then."""
    return _trace_key()(next(_calls))


@functools.cache
def _trace_key() -> Any:
    return sys.modules["jax"].make_user_context()


@contextlib.contextmanager
def running_a_model() -> Iterator[None]:
    """Round any call that does so. Its searches try points that overflow, and its checks judge the outcome."""
    with (
        one_call_at_a_time(),
        one_blas_thread(),
        double_precision(),
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore"),
    ):
        yield
