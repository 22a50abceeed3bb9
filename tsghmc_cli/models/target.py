"""A user's model as a target. Its kernels can call back into Python, which is how its errors get their line."""

import ctypes
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tsghmc_cli.compiled.compiler import CFunction, inline
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.compiled.structs import aligned, call
from tsghmc_cli.engine.target import Target, Unmixed
from tsghmc_cli.messages import ModelError
from tsghmc_cli.models.errors import blaming
from tsghmc_cli.models.precision import double_precision

REDONE_THROUGH_XLA = (
    "The model as compiled into the engine gave other numbers than JAX where the chains ended. "
    "So all was done again through XLA, which is slower."
)
GRADIENT, OBJECTIVE, DRAW = range(3)  # what s.request asks of Python


@inline
def ask_python(s: Points, request: int) -> None:
    s.request = request
    call(s.host, s)


class Server(Protocol):
    """The side of a model that is in Python."""

    def calls_python(self, exact: bool, batch_size: int) -> bool: ...

    def holds_at(self, points: np.ndarray) -> bool: ...

    def unmixed(self, rng: np.random.Generator) -> Unmixed | None: ...

    def attach(self, s: Points) -> None:
        """Give a block what the model's kernels read."""

    def serve(self, s: Points) -> None:
        """Do what a kernel has asked for in `s.request`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelTarget(Target):
    path: str  # of the user's code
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

    def holds_at(self, points: np.ndarray) -> bool:
        with blaming(self.path, ModelError), double_precision():
            return self.server.holds_at(points[np.isfinite(points).all(axis=1)])

    def unmixed(self, rng: np.random.Generator) -> Unmixed | None:
        return self.server.unmixed(rng)

    def state_of(self, s: Points) -> dict[str, np.ndarray]:
        return {"scratch": s.scratch}

    def raise_if_failed(self, s: Points) -> None:
        error = s.held.get("error")
        if error is not None:
            with blaming(self.path, ModelError):
                raise error

    def fingerprint(self) -> None:
        return None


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
