"""Compiles a user's functions with Numba, and learns from Numba's own types what the compiled code uses."""

import json
import random
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numba
import numpy as np
from numba.core import ir
from numba.core import types as numba_types
from numba.core.dispatcher import Dispatcher

from tsghmc_cli.compiled.compiler import NUMBA_OPTIONS, Compiled, deferred_compilation, kept_on_disk
from tsghmc_cli.compiled.structs import StructType
from tsghmc_cli.models.files.fingerprints import fingerprint
from tsghmc_cli.models.files.loading import UserFile
from tsghmc_cli.models.files.params import ParamsType, as_record
from tsghmc_cli.storage import cached


@dataclass
class Usage:
    """What a user's compiled functions use, on any branch."""

    fields: list[str] = field(default_factory=list)  # of a block of chains
    functions: list[str] = field(default_factory=list)  # the global ones that they call
    params: list[str] = field(default_factory=list)
    draws_random_numbers: bool = False


class JittedFile:
    """`functions` is a copy of the file's globals, in which each of its plain functions is a Numba function."""

    def __init__(self, file: UserFile) -> None:
        self.file = file
        self.functions = dict(file.namespace)
        if self.functions.get("params") is file.params:  # the file may use that name for something of its own
            self.functions["params"] = as_record(file.params)
        for name, value in file.namespace.items():
            if isinstance(value, types.FunctionType) and value.__globals__ is file.namespace:
                twin = types.FunctionType(value.__code__, self.functions, name, value.__defaults__, value.__closure__)
                self.functions[name] = numba.njit(boundscheck=True, **NUMBA_OPTIONS)(twin)

    def compile(self, kernel: Callable[..., None]) -> tuple[Compiled, Usage]:
        """A kernel that calls some of `functions`. Both results are kept on disk, if the kernel has a fingerprint."""
        with self.file.running():
            key = fingerprint(kernel, self.file)
            function = deferred_compilation(kernel)

            def usage() -> bytes:
                function()
                return json.dumps(vars(self._usage())).encode()

            code = kept_on_disk(function, key)
            return code, Usage(**json.loads(cached([key, "usage"], usage) if key else usage()))

    def _usage(self) -> Usage:
        usage = Usage()
        for function in _own_dispatchers(self.file, [*self.functions.values(), *self.file.global_values()]):
            for result in function.overloads.values():
                _add_usage(usage, result.type_annotation)
        return usage


def guard_recursion(file: UserFile) -> None:
    """Have the functions that the file itself gave to Numba compiled as ours are, with a limit on recursion."""
    for function in _own_dispatchers(file, file.global_values()):
        function._compiler.pipeline_class = NUMBA_OPTIONS["pipeline_class"]
        if function.overloads:
            with file.running():
                function.recompile()


def _own_dispatchers(file: UserFile, values: list[Any]) -> list[Dispatcher]:
    return [each for each in values if isinstance(each, Dispatcher) and file.defines(each.py_func)]


def _add_usage(usage: Usage, typed: Any) -> None:
    """`typed` has one function's instructions in `blocks`, and the type of each variable in `typemap`."""
    kinds = typed.typemap
    reads_params = any(isinstance(kind, ParamsType) for kind in kinds.values())
    for block in typed.blocks.values():
        for assignment in block.find_insts(ir.Assign):
            match assignment.value:
                case ir.Expr(op="getattr") as read if isinstance(kinds[read.value.name], StructType):
                    usage.fields.append(read.attr)
                case ir.Global(name=name, value=Dispatcher()):
                    usage.functions.append(name)
                case ir.Const(value=str(name)) if reads_params:
                    usage.params.append(name)
    usage.draws_random_numbers |= any(map(_is_random_function, kinds.values()))


def _is_random_function(kind: Any) -> bool:
    function = kind.typing_key if isinstance(kind, numba_types.Function) else None
    is_of_a_generator = isinstance(getattr(function, "__self__", None), np.random.RandomState | random.Random)
    return is_of_a_generator or str(getattr(function, "__module__", "")).startswith("numpy.random")
