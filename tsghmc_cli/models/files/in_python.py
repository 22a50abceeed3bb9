"""Calls a model's functions in Python, chain by chain. The other back ends replace parts of this one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tsghmc_cli.compiled.points import Points
from tsghmc_cli.compiled.structs import Kernel
from tsghmc_cli.engine.target import Unmixed
from tsghmc_cli.models.files.model_file import FileWithRows, Function
from tsghmc_cli.models.target import DRAW, GRADIENT, OBJECTIVE, ask_python

# Rough costs.
_SECONDS_A_CELL = 2e-9
_SECONDS_A_COMPILED_CALL = 1e-7
_SECONDS_A_PYTHON_CALL = 5e-6


def gradient_in_python(s: Points) -> None:
    ask_python(s, GRADIENT)


def objective_in_python(s: Points) -> None:
    ask_python(s, OBJECTIVE)


def rough_row_seconds(model: FileWithRows, in_python: bool) -> float:
    seconds_a_call = _SECONDS_A_PYTHON_CALL if in_python else _SECONDS_A_COMPILED_CALL
    return _SECONDS_A_CELL * model.file.dim + seconds_a_call / model.batch_size


class PythonBackend:
    is_random = False  # even on given rows, as with dropout

    def __init__(self, model: FileWithRows, notes: Sequence[str] = ()) -> None:
        self.model = model
        self.file = model.file
        self.notes = list(notes)
        self.gradient_kernel: Kernel = gradient_in_python
        self.objective_kernel: Kernel = objective_in_python

    def calls_python(self, exact: bool, batch_size: int) -> bool:
        return True

    def row_seconds(self) -> float:
        """Roughly what each row of a batch costs."""
        return rough_row_seconds(self.model, self.calls_python(False, self.model.batch_size))

    def holds_at(self, points: np.ndarray) -> bool:
        return True

    def unmixed(self, rng: np.random.Generator) -> Unmixed | None:
        return None

    def attach(self, s: Points) -> None:
        """Give a block what only this back end's kernels read."""

    def serve(self, s: Points) -> None:
        """Do what a kernel has asked for in `s.request`."""
        with self.file.code.running():
            if s.request == DRAW:
                self.model.refill(s)
            else:
                self._evaluate(s)

    def _evaluate(self, s: Points) -> None:
        points = np.array(s.by_chain("theta"), order="C")
        if s.request == OBJECTIVE:
            s.by_chain("value")[:] = np.ravel(self.values(points))
        elif s.exact:
            s.by_chain("gradient")[:] = self.exact_gradients(points)
        else:
            s.by_chain("gradient")[:] = self.stochastic_gradients(points, s)

    def values(self, points: np.ndarray) -> Any:
        return _at_each(points, 1, self.file.objective or self._on_all_rows(self.file.loss))

    def exact_gradients(self, points: np.ndarray) -> Any:
        return _at_each(points, self.file.dim, self.file.exact_gradient or self._on_all_rows(self.file.gradient))

    def stochastic_gradients(self, points: np.ndarray, s: Points) -> Any:
        assert self.file.gradient
        batches = self.model.batches(s)
        return _at_each(points, self.file.dim, self.file.gradient, [None] * len(points) if batches is None else batches)

    def _on_all_rows(self, function: Any) -> Function:
        """Each call gets a copy of the table, since a model may change its batch in place."""
        rows = self.model.whole_batch()
        return lambda theta: function(theta, None if rows is None else rows.copy())


def _at_each(points: np.ndarray, size: int, function: Function, *by_chain: Any) -> np.ndarray:
    """`size` numbers for each point. A chain that has diverged gets NaN, and its point is not shown to the model."""
    results = np.full((len(points), size), np.nan)
    for lane in np.flatnonzero(np.isfinite(points).all(axis=1)):
        try:
            results[lane] = np.ravel(function(points[lane], *(argument[lane] for argument in by_chain)))
        except OverflowError:  # math.exp and its kin raise where NumPy gives infinity
            results[lane] = np.inf
    return results
