"""A user's model as a target. Its kernels can call back into Python, which is how its errors get their line."""

import ctypes
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tsghmc_cli.compiled.compiler import CFunction
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.messages import ModelError
from tsghmc_cli.models.backends.python import PythonBackend, rough_row_seconds
from tsghmc_cli.models.model import Model
from tsghmc_cli.models.precision import double_precision
from tsghmc_cli.targets.points import Points
from tsghmc_cli.targets.target import Batch, FixedDraw, Inputs, Target, Work
from tsghmc_cli.user_code.errors import blaming

_SECONDS_A_DRAW = 2e-4  # roughly


class Server(Protocol):
    """The side of a model that is in Python."""

    def calls_python(self, exact: bool, batch_size: int) -> bool: ...

    def attach(self, s: Points) -> None:
        """Give a block what the model's kernels read."""

    def serve(self, s: Points) -> None:
        """Do what a kernel has asked for in `s.request`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelTarget(Target):
    path: str  # of the user's file
    server: Server
    scratch_a_chain: int = 0

    def bind(self, s: Points, exact: bool) -> None:
        super().bind(s, exact)
        s.scratch = aligned(s.chains * self.scratch_a_chain)
        s.held["host"] = CFunction(_callback(self.server.serve, s))
        s.host = ctypes.cast(s.held["host"], ctypes.c_void_p).value
        with blaming(self.path):
            self.server.attach(s)

    def calls_python(self, exact: bool) -> bool:
        with blaming(self.path):
            return self.server.calls_python(exact, self.batch.rows)

    def raise_if_failed(self, s: Points) -> None:
        error = s.held.get("error")
        if error is not None:
            with blaming(self.path, ModelError):
                raise error

    def fingerprint(self) -> None:
        return None


def model_target(model: Model, backend: PythonBackend, assume_compiled: bool = False) -> ModelTarget:
    """`assume_compiled` gives the cost of a compiled back end, for planning before one is chosen."""
    file = model.file
    rows = len(model.all_rows)
    work = Work(
        seconds_a_row=rough_row_seconds(model, in_python=False) if assume_compiled else backend.row_seconds(),
        exact_rows=1 if file.exact_gradient else max(1, rows),
        objective_rows=1 if file.objective else max(1, rows),
        seconds_a_first_draw=_SECONDS_A_DRAW if model.draws else 0.0,
        chain_by_chain=file.gradient is not None,
    )
    fixed_draw = FixedDraw(
        objective_rows=rows if model.draws and not file.objective else 0,
        gradient_rows=rows if model.draws and not file.exact_gradient else 0,
    )
    return ModelTarget(
        path=file.path,
        server=backend,
        scratch_a_chain=model.cells_a_chain,
        dim=file.dim,
        gradient=backend.gradient_kernel,
        objective=backend.objective_kernel if file.has_objective else None,
        inputs=Inputs(constants=np.array([float(model.batches_a_draw)]), table=model.flat_rows),
        batch=Batch(model.batch_size, uniforms=model.uniforms_a_step),
        work=work,
        draw_starts=file.starts,
        fixed_draw=fixed_draw,
    )


def _callback(serve: Callable[[Points], None], block: Points) -> Callable[[int], None]:
    """For one block. An exception cannot cross compiled code, so it is left on the block."""
    reference = weakref.ref(block)  # the block holds the callback, and must not be kept alive by it

    def callback(_: int) -> None:
        s = reference()
        assert s is not None
        try:
            with np.errstate(all="ignore"), double_precision():
                serve(s)
        except BaseException as error:
            s.held.setdefault("error", error)
            s.failed = 1

    return callback
