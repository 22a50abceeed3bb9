"""Has spare cores compile kernels that will soon be needed. Numba works on one at a time in each process.

They reach the caller through the cache, whose locks see that each is compiled once. If a helper fails, the caller
compiles its kernels itself.
"""

import contextlib
import importlib
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence

from tsghmc_cli.compiled.compiler import compiled, is_compiled
from tsghmc_cli.compiled.structs import Kernel
from tsghmc_cli.machine import usable_cores


@contextlib.contextmanager
def compiling_ahead(kernels: Sequence[Kernel]) -> Iterator[None]:
    names = [f"{kernel.__module__}:{kernel.__name__}" for kernel in kernels if not is_compiled(kernel)]
    count = min(len(names), usable_cores() - 1) if names else 0
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with contextlib.ExitStack() as helpers:
        for first in range(count):
            command = [sys.executable, "-P", "-m", __name__, *names[first::count]]
            with contextlib.suppress(OSError):
                helper = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
                helpers.enter_context(helper)
                helpers.callback(helper.kill)
        yield


if __name__ == "__main__":
    for module, _, name in (each.partition(":") for each in sys.argv[1:]):
        compiled(getattr(importlib.import_module(module), name))
