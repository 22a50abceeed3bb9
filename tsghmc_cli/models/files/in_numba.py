"""Compiles a model's NumPy functions with Numba, into kernels that take one chain at a time.

When one raises, the kernel has Python repeat the call, whose traceback has the user's line.
"""

import warnings
from typing import Any

import numba
import numpy as np

from tsghmc_cli.compiled.compiler import NUMBA_OPTIONS, Compiled
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.messages import log
from tsghmc_cli.models.errors import line_named_by_numba
from tsghmc_cli.models.files.in_python import PythonBackend
from tsghmc_cli.models.files.jitting import JittedFile
from tsghmc_cli.models.files.model_file import FileWithRows
from tsghmc_cli.models.target import DRAW, GRADIENT, OBJECTIVE, ask_python


class CannotCompile(Exception):
    """Its message names the obstacle, as the start of a sentence."""


class NumbaBackend(PythonBackend):
    def __init__(self, model: FileWithRows) -> None:
        super().__init__(model)
        with warnings.catch_warnings(action="ignore"):
            try:
                self._jitted = JittedFile(self.file.code)
                self.gradient_kernel = self._compile_gradient()
            except Exception as error:
                log.debug("Numba's reason: %s", error)
                line = line_named_by_numba(error, self.file.path)
                place = f" (line {line})" if line else ""
                raise CannotCompile(f"Numba cannot compile {self.file.path}{place}") from error
            try:
                if self.file.has_objective:
                    self.objective_kernel = self._compile_objective()
            except Exception as error:
                log.debug("The objective runs in Python: %s", error)

    def calls_python(self, exact: bool, batch_size: int) -> bool:
        return False

    def _compile(self, kernel: Any) -> Compiled:
        code, usage = self._jitted.compile(kernel)
        self.model.draws_as_it_runs |= usage.draws_random_numbers
        return code

    def _of_flat_rows(self, name: str) -> Any:
        """The file's function of a batch, as one of θ and an array of rows × cells."""
        function = self._jitted.functions[name]
        row_shape = self.model.row_shape
        if not self.model.has_rows:
            return numba.njit(lambda theta, rows: function(theta, None))
        if len(row_shape) == 1:
            return function
        return numba.njit(lambda theta, rows: function(theta, rows.reshape((len(rows),) + row_shape)))  # noqa: RUF005

    def _of_all_rows(self, name: str, closed_form: str) -> Any:
        """The same for the whole table, by the function `closed_form` if the file has it."""
        if getattr(self.file, closed_form):
            function = self._jitted.functions[closed_form]
            return numba.njit(lambda theta, rows: function(theta))
        of_rows = self._of_flat_rows(name)
        return numba.njit(lambda theta, rows: of_rows(theta, rows.copy()))  # a model may change its batch in place

    def _compile_gradient(self) -> Compiled:
        stochastic = self._of_flat_rows("gradient")
        exact = self._of_all_rows("gradient", "exact_gradient")
        fill_batch = _batch_filler(self.model)
        draws = self.model.draws
        batches_a_draw = self.model.batches_a_draw

        def gradient(s: Points) -> None:
            if draws and not s.exact and s.batch_number % batches_a_draw == 0:
                ask_python(s, DRAW)
            theta = np.empty(s.dim)
            rows = np.empty((0 if s.exact else s.batch, s.columns))
            raised = False
            for lane in range(s.chains):
                _copy_column(s.theta, lane, theta)
                try:
                    if s.exact:
                        _put_column(exact(theta, s.table), s.gradient, lane)
                    else:
                        fill_batch(s, lane, rows)
                        _put_column(stochastic(theta, rows), s.gradient, lane)
                except Exception:
                    raised = True
            if raised:
                ask_python(s, GRADIENT)

        return self._compile(gradient)

    def _compile_objective(self) -> Compiled:
        value = self._of_all_rows("loss", "objective")

        def objective(s: Points) -> None:
            theta = np.empty(s.dim)
            raised = False
            for lane in range(s.chains):
                _copy_column(s.theta, lane, theta)
                try:
                    s.value[lane] = value(theta, s.table)
                except Exception:
                    raised = True
            if raised:
                ask_python(s, OBJECTIVE)

        return self._compile(objective)


def _batch_filler(model: FileWithRows) -> Any:
    """A compiled function that copies one chain's batch into `rows`."""
    if not model.draws:
        return _fill_from_table
    cells_a_chain = model.cells_a_chain
    cells_a_batch = model.cells_a_batch
    batches_a_draw = model.batches_a_draw

    @numba.njit(forceinline=True, **NUMBA_OPTIONS)
    def fill_from_scratch(s: Points, lane: int, rows: np.ndarray) -> None:
        first = lane * cells_a_chain + s.batch_number % batches_a_draw * cells_a_batch
        for b in range(len(rows)):
            for j in range(s.columns):
                rows[b, j] = s.scratch[first + b * s.columns + j]

    return fill_from_scratch


@numba.njit(forceinline=True, **NUMBA_OPTIONS)
def _fill_from_table(s: Points, lane: int, rows: np.ndarray) -> None:
    for b in range(s.uniform_rows):
        row = int(s.uniforms[b, lane] * s.rows)
        for j in range(s.columns):
            rows[b, j] = s.table[row, j]


@numba.njit(forceinline=True, **NUMBA_OPTIONS)
def _copy_column(grid: np.ndarray, lane: int, into: np.ndarray) -> None:
    for i in range(len(into)):
        into[i] = grid[i, lane]


@numba.njit(forceinline=True, **NUMBA_OPTIONS)
def _put_column(values: Any, grid: np.ndarray, lane: int) -> None:
    flat = np.asarray(values).ravel()
    if len(flat) != len(grid):
        raise ValueError("wrong length")
    for i in range(len(flat)):
        grid[i, lane] = flat[i]
