"""Turns kernels, and the translator's LLVM text, into machine code that is kept in the cache."""

import contextlib
import ctypes
import functools
import json
import sys
import threading
import types
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
from numba.core.codegen import get_host_cpu_features
from numba.core.dispatcher import Dispatcher
from numba.extending import _Intrinsic

from tsghmc_cli.compiled.pipeline import Pipeline
from tsghmc_cli.compiled.structs import Kernel, Struct
from tsghmc_cli.machine import without_collecting
from tsghmc_cli.messages import log
from tsghmc_cli.storage import cache_path, cached, file_sha256

CFunction = ctypes.CFUNCTYPE(None, ctypes.c_void_p)

# No fast-math: it would hide divergence, and let results depend on the width of a block.
NUMBA_OPTIONS = {"error_model": "numpy", "pipeline_class": Pipeline}
_WITHOUT_ALLOCATION = NUMBA_OPTIONS | {"_nrt": False, "forceinline": True}
_IN_EVERY_KERNEL = [f"{__package__}.{name}" for name in ("compiler", "packs", "pipeline", "stack_limit", "structs")]
_ENTRY = "kernel"
_ONE_THREAD_AT_A_TIME = threading.RLock()


class MissingSymbol(Exception):
    """The code calls a function that this process does not have."""


class Compiled:
    """Machine code that takes one struct. A call from Python releases the GIL."""

    def __init__(self, owner: Any, address: int) -> None:
        self.owner = owner  # which keeps the code alive
        self.address = address
        self._entry = CFunction(address)

    def __call__(self, struct: Struct) -> None:
        self._entry(struct.address)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper of kernels. It is compiled into its callers, and cannot be called from Python."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_WITHOUT_ALLOCATION)(function)


def compiled(kernel: Kernel | Compiled) -> Compiled:
    """One of the package's kernels as machine code. The annotation of its argument names the struct."""
    if isinstance(kernel, Compiled):
        return kernel
    with _ONE_THREAD_AT_A_TIME:
        return _built_in(kernel)


def is_compiled(kernel: Kernel) -> bool:
    """Whether one of the package's kernels is in the cache."""
    return cache_path([_source_of(kernel), *toolchain()]).exists()


def deferred_compilation(kernel: Kernel) -> Callable[[], Any]:
    """For a kernel that calls a user's code: a function that has Numba compile it, at the first call alone."""
    return _by_numba(kernel, NUMBA_OPTIONS, announce=lambda: log.debug("Compiling with Numba."))


def kept_on_disk(function: Callable[[], Any], source: str | None) -> Compiled:
    """`source` stands for all that Numba would build into the code. Without it, the code is compiled each time."""
    if source and (code := cached([source, *toolchain()], lambda: _self_contained(function()))):
        with contextlib.suppress(MissingSymbol):
            return _loaded(code)
    return Compiled(function(), function().address)


def compile_text(text: str) -> Compiled:
    """LLVM's text for a function named `kernel`. Ctrl-C cannot end this call, so give it a thread of its own."""

    def make() -> bytes:
        log.debug("Compiling %d lines for a model.", text.count("\n"))
        return _packed(llvm.parse_assembly(text))

    return _loaded(cached([text, *toolchain()], make))


@functools.cache
def source_hash(module_name: str) -> str:
    """Of a module with kernels, and of each module whose helpers, structs or constants it can build into them."""
    parts = {}
    waiting = [module_name, *_IN_EVERY_KERNEL]
    while waiting:
        module = sys.modules.get(name := waiting.pop())
        if module is None or name in parts or not name.startswith("tsghmc_cli."):
            continue
        values = {key: value for key, value in vars(module).items() if not key.startswith("__")}
        constants = {key: value for key, value in values.items() if isinstance(value, int | float)}
        parts[name] = (file_sha256(str(module.__file__)), constants)
        waiting += [value.__name__ for value in values.values() if isinstance(value, types.ModuleType)]
        waiting += [value.__module__ for value in values.values() if _is_compiled_in(value)]
    return repr(sorted(parts.items()))


@functools.cache
def toolchain() -> tuple[str, str, str, str]:
    """The processor's name and features, as Numba takes them, and the compilers' versions."""
    features = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
    return numba.config.CPU_NAME or llvm.get_host_cpu_name(), features, llvmlite.__version__, numba.__version__


def _is_compiled_in(value: Any) -> bool:
    return isinstance(value, Dispatcher | _Intrinsic) or (isinstance(value, type) and issubclass(value, Struct))


@functools.cache
def _built_in(kernel: Kernel) -> Compiled:
    with without_collecting():
        return kept_on_disk(_by_numba(kernel, _WITHOUT_ALLOCATION, _announce_once), _source_of(kernel))


def _source_of(kernel: Kernel) -> str:
    return f"{kernel.__module__}.{kernel.__name__} {source_hash(kernel.__module__)}"


@functools.cache
def _announce_once() -> None:
    log.info("Compiling what this run needs. Later runs load it from the cache.")


def _by_numba(kernel: Kernel, options: dict[str, Any], announce: Callable[[], None]) -> Callable[[], Any]:
    struct = next(iter(kernel.__annotations__.values()), None)
    assert struct, f"The argument of {kernel.__module__}.{kernel.__name__} must be annotated, as Points or Chains."

    @functools.cache
    def function() -> Any:
        announce()
        return numba.cfunc(numba.void(struct.numba_type), **options)(kernel)

    return function


def _self_contained(function: Any) -> bytes:
    """Numba's code with no name but the entry's showing, so that no two clash. Empty if it cannot be kept."""
    text = function.inspect_llvm()
    if "numba.dynamic.globals" in text:  # it holds addresses of this process
        return b""
    module = llvm.parse_assembly(text)
    for value in (*module.functions, *module.global_variables):
        if value.name == function.native_name:
            value.name = _ENTRY
        elif not value.is_declaration:
            value.linkage = "internal"
    unused_removal = llvm.create_new_module_pass_manager()
    unused_removal.add_global_dead_code_eliminate_pass()
    unused_removal.run(module, llvm.create_pass_builder(_machine(), llvm.create_pipeline_tuning_options()))
    return _packed(module)


def _packed(module: Any) -> bytes:
    """A line with the names that it needs from outside, and then its object file."""
    values = (*module.functions, *module.global_variables)
    needed = [value.name for value in values if value.is_declaration and not value.name.startswith("llvm.")]
    module.triple = llvm.get_process_triple()
    module.verify()
    return json.dumps(needed).encode() + b"\n" + bytes(_machine().emit_object(module))


@functools.cache  # which also keeps the code alive for whoever holds its address
def _loaded(code: bytes) -> Compiled:
    names, _, object_file = code.partition(b"\n")
    needed = json.loads(names)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    if not all(map(llvm.address_of_symbol, needed)):
        _make_numbas_runtime_known()
    if missing := [name for name in needed if not llvm.address_of_symbol(name)]:
        raise MissingSymbol(missing[0])  # LLVM would end the process
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return Compiled(engine, engine.get_function_address(_ENTRY))


def _make_numbas_runtime_known() -> None:
    """It is slow to set up, and the package's own kernels do not need it."""
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    rtsys.initialize(cpu_target.target_context)


def _machine() -> Any:
    """Only the JIT's own code model reaches every address, and gives the object format that Windows needs."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features, *_ = toolchain()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)
