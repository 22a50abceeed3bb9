"""Compiles a kernel at its first use, or loads it from the disk cache."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from filelock import FileLock
from numba.core import event

from tsghmc_cli.compiled.structs import Kernel, Struct
from tsghmc_cli.messages import log
from tsghmc_cli.storage import cache_folder

# No fast-math: it would hide divergence, and let results depend on the width of a block.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "forceinline": True}
# The kernels' loops are short and already vectors. Unrolling them costs a tenth of the speed, and compile time.
llvmlite.binding.set_option("", "-unroll-runtime=false")
CFunction = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper of kernels. It is compiled into its callers, and cannot be called from Python."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return numba.njit(**options)(function)


class Compiled:
    """Machine code that takes one struct. A call from Python releases the GIL."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.address: int = function.address
        self._entry = CFunction(self.address)

    def __call__(self, struct: Struct) -> None:
        self._entry(struct.address)


@functools.cache
def _announce() -> None:
    log.info("Compiling what this run needs. Later runs load it from the cache.")


class _Announcer(event.Listener):
    def on_start(self, _: Any) -> None:
        _announce()

    def on_end(self, _: Any) -> None:
        return


def _signature(function: Kernel) -> Any:
    return numba.void(next(iter(function.__annotations__.values())).numba_type)


@functools.cache
def compiled(function: Kernel | Compiled) -> Compiled:
    """One of the package's kernels. The annotation of its argument gives the struct."""
    if isinstance(function, Compiled):
        return function
    folder, usual = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        # Under the lock, parallel workers compile a kernel once between them.
        with FileLock(folder / "compile.lock"), event.install_listener("numba:compile", _Announcer()):
            return Compiled(numba.cfunc(_signature(function), cache=True, **_OPTIONS)(function))
    except (OSError, EOFError, ValueError) as error:
        log.debug("The compile cache is not usable: %s", error)
        return Compiled(numba.cfunc(_signature(function), **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def compile_afresh(function: Kernel) -> Compiled:
    """A kernel that calls a user's code. It may use NumPy, and is never cached, so it is never stale."""
    return Compiled(numba.cfunc(_signature(function), error_model="numpy")(function))
