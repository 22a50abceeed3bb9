"""Machine code for users' models, kept on disk under a hash of all that it was made from."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
from filelock import FileLock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from tsghmc_cli.compiled.compiler import Compiled, compile_afresh
from tsghmc_cli.compiled.structs import Kernel
from tsghmc_cli.messages import log
from tsghmc_cli.storage import cache_folder, keep_bytes, kept_bytes

_ENTRY = "kernel"


class MissingSymbol(Exception):
    """The code calls a function that this process does not have."""


def compile_text(text: str) -> Compiled:
    """LLVM's text for a function named `kernel`."""

    def make() -> bytes:
        log.debug("Compiling %d lines for a model.", text.count("\n"))
        return _packed(llvm.parse_assembly(text))

    return _loaded(_kept_or_made(text, make))


def compile_users_kernel(kernel: Kernel, fingerprint: str | None) -> Compiled:
    """A kernel that calls a user's code. Without a fingerprint of all that Numba would build in, it is not kept."""
    if fingerprint is None:
        return compile_afresh(kernel)
    made: list[Compiled] = []

    def make() -> bytes:
        made.append(compile_afresh(kernel))
        return _self_contained(made[0].function)

    code = _kept_or_made(fingerprint, make)
    if not made and code:
        with contextlib.suppress(MissingSymbol):
            return _loaded(code)
    return made[0] if made else compile_afresh(kernel)


def _kept_or_made(source: str, make: Callable[[], bytes]) -> bytes:
    versions = [llvmlite.__version__, numba.__version__, *processor()]
    name = hashlib.sha256(repr([source, *versions]).encode()).hexdigest()
    with _taking_turns(cache_folder() / "compile-models.lock"):
        code = kept_bytes(name)
        if code is None:
            code = make()
            keep_bytes(name, code)
        return code


def _taking_turns(path: Path) -> contextlib.AbstractContextManager[Any]:
    """So that parallel workers compile a model once between them. Where locks fail, each does it."""
    try:
        return FileLock(path).acquire()
    except OSError:
        return contextlib.nullcontext()


def _self_contained(function: Any) -> bytes:
    """Numba's code with no name but the entry's showing, so that two models never clash. Empty if it cannot be kept."""
    text = function.inspect_llvm()
    if "numba.dynamic.globals" in text:  # it holds addresses of this process
        return b""
    module = llvm.parse_assembly(text)
    for value in (*module.functions, *module.global_variables):
        if value.name == function.native_name:
            value.name = _ENTRY
        elif not value.is_declaration:
            value.linkage = "internal"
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
    rtsys.initialize(cpu_target.target_context)  # makes Numba's own functions known
    needed, _, object_file = code.partition(b"\n")
    if missing := [name for name in json.loads(needed) if not llvm.address_of_symbol(name)]:
        raise MissingSymbol(missing[0])  # LLVM would end the process
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return Compiled(engine, engine.get_function_address(_ENTRY))


@functools.cache
def processor() -> tuple[str, str]:
    """Its name and its features, as Numba takes them."""
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    return name, features


def _machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=2, reloc="pic", codemodel="small", jit=True)
