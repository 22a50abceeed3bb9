"""Compiles a kernel at its first use, or loads it from the disk cache."""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from filelock import FileLock
from numba.core import event

from tsghmc_cli.compiled.checksums import checked_folder
from tsghmc_cli.compiled.structs import Kernel, Struct
from tsghmc_cli.messages import log
from tsghmc_cli.storage import cache_folder

CFunction = ctypes.CFUNCTYPE(None, ctypes.c_void_p)

# No fast-math: it would hide divergence, and let results depend on the width of a block.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "forceinline": True}
# The kernels' loops are short and already vectors. Unrolling them costs a tenth of the speed, and compile time.
llvmlite.binding.set_option("", "-unroll-runtime=false")
_ONE_THREAD_AT_A_TIME = threading.RLock()  # Numba's cache folder is a setting of the whole process


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper of kernels. It is compiled into its callers, and cannot be called from Python."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


class Compiled:
    """Machine code that takes one struct. A call from Python releases the GIL."""

    def __init__(self, function: Any, address: int | None = None) -> None:
        self.function = function  # whatever owns the code
        self.address: int = address or function.address
        self._entry = CFunction(self.address)

    def __call__(self, struct: Struct) -> None:
        self._entry(struct.address)


def compiled(kernel: Kernel | Compiled) -> Compiled:
    """One of the package's kernels as machine code. The annotation of its argument names the struct."""
    if isinstance(kernel, Compiled):
        return kernel
    with _ONE_THREAD_AT_A_TIME:
        return _load_or_compile(kernel)


def compile_afresh(kernel: Kernel) -> Compiled:
    """A kernel that calls a user's code. It may use NumPy."""
    log.debug("Compiling with Numba.")
    return Compiled(numba.cfunc(_signature(kernel), error_model="numpy")(kernel))


@functools.cache
def _load_or_compile(kernel: Kernel) -> Compiled:
    folder = cache_folder()
    own_folder = folder / f"{kernel.__module__}.{kernel.__name__}"
    try:
        # Under the lock, parallel workers compile a kernel once between them.
        with FileLock(folder / "compile.lock"), checked_folder(own_folder), _caching_in(own_folder):
            return Compiled(numba.cfunc(_signature(kernel), cache=True, **_OPTIONS)(kernel))
    except (OSError, EOFError, ValueError) as error:
        log.debug("The compile cache is not usable: %s", error)
        return Compiled(numba.cfunc(_signature(kernel), **_OPTIONS)(kernel))


@contextlib.contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        with event.install_listener("numba:compile", _Announcer()):
            yield
    finally:
        numba.config.CACHE_DIR = usual


def _signature(kernel: Kernel) -> Any:
    struct = next(iter(kernel.__annotations__.values()), None)
    assert struct, f"The argument of {kernel.__module__}.{kernel.__name__} must be annotated, as Points or Chains."
    return numba.void(struct.numba_type)


class _Announcer(event.Listener):
    """Tells the user why the first run is slow."""

    def on_start(self, _: Any) -> None:
        _announce_once()

    def on_end(self, _: Any) -> None:
        return


@functools.cache
def _announce_once() -> None:
    log.info("Compiling what this run needs. Later runs load it from the cache.")
