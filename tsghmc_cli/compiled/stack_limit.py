"""A limit on recursion in compiled code, which has none of its own and would end the process by overflowing its stack.

Each thread keeps the highest stack address at which it has made a recursive call, in Python's thread-local storage.
"""

import ctypes
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import cgutils

MOST_BYTES = 2 * 2**20  # a thread has 8 MB on Linux

_KEY = "tsghmc_stack_key"
_allocate_key = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_tss_alloc", ctypes.pythonapi))
_key = ctypes.c_void_p(_allocate_key())  # as a plain int, it would pass for a constant, and enter the cache's keys
ctypes.pythonapi.PyThread_tss_create(_key)
llvm.add_symbol(_KEY, _key.value)  # by name, so that code which is kept on disk finds it in any process


def check_stack(context: Any, builder: ir.IRBuilder) -> None:
    """Emit code that raises RecursionError once the calls under way have passed the limit."""
    module, pointer, address = builder.module, cgutils.voidptr_t, cgutils.intp_t
    key = module.globals.get(_KEY) or ir.GlobalVariable(module, cgutils.int8_t, _KEY)
    get = cgutils.get_or_insert_function(module, ir.FunctionType(pointer, [pointer]), "PyThread_tss_get")
    put = cgutils.get_or_insert_function(module, ir.FunctionType(cgutils.int32_t, [pointer] * 2), "PyThread_tss_set")
    here = cgutils.alloca_once(builder, cgutils.int8_t)
    used = builder.sub(builder.ptrtoint(builder.call(get, [key]), address), builder.ptrtoint(here, address))
    with cgutils.if_unlikely(builder, builder.icmp_signed("<", used, address(0))):
        builder.call(put, [key, here])
    with cgutils.if_unlikely(builder, builder.icmp_signed(">", used, address(MOST_BYTES))):
        context.call_conv.return_user_exc(builder, RecursionError, ("maximum recursion depth exceeded",))
