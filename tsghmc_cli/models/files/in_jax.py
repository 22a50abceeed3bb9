"""A model with a loss alone, which JAX differentiates. This module needs the extra."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsghmc_cli.compiled.points import Points
from tsghmc_cli.compiled.programs import Program
from tsghmc_cli.engine.target import Unmixed
from tsghmc_cli.models import translated_kernels
from tsghmc_cli.models.files.in_python import PythonBackend
from tsghmc_cli.models.files.model_file import FileWithRows
from tsghmc_cli.models.potential import GRADIENT, POINTS_CHECKED, VALUE, Potential, rows_of


class JaxBackend(PythonBackend):
    def __init__(self, model: FileWithRows) -> None:
        super().__init__(model)
        model.try_out(_traced_only(jax.grad(self.file.loss)), _traced_only(self.file.loss))
        self.gradient_kernel = translated_kernels.gradient_of_draws if model.draws else translated_kernels.gradient
        self.objective_kernel = translated_kernels.objective
        self._rng = np.random.default_rng(0)
        points = self.file.starts(self._rng, POINTS_CHECKED) + 0.1 * self._rng.standard_normal(
            (POINTS_CHECKED, self.file.dim)
        )
        with self.file.calling():
            self._table = jax.device_put(model.all_rows) if model.has_rows else None
            on_batch = self._on_batch if model.has_rows else None
            self.potential = Potential(self.file.path, points, self._on_all_rows_by_jax, on_batch, self._batches)
            self.notes = [self.potential.note(model.batch_size if model.has_rows else None)]

    def calls_python(self, exact: bool, batch_size: int) -> bool:
        return not self._gradient_program(exact, batch_size).code

    def holds_at(self, points: np.ndarray) -> bool:
        return self.potential.holds_at(points)

    def unmixed(self, rng: np.random.Generator) -> Unmixed | None:
        return self.potential.unmixed(rng)

    def row_seconds(self) -> float:
        return self.potential.seconds() / max(1, len(self.model.all_rows))

    def attach(self, s: Points) -> None:
        s.gradient_program = self._gradient_program(s.exact, s.batch)
        s.objective_program = Program() if self.file.objective else self.potential.whole.program(VALUE)

    def values(self, points: np.ndarray) -> Any:
        return super().values(points) if self.file.objective else self.potential.whole_at(points)[VALUE]

    def exact_gradients(self, points: np.ndarray) -> Any:
        if self.file.exact_gradient:
            return super().exact_gradients(points)
        return self.potential.whole_at(points)[GRADIENT]

    def stochastic_gradients(self, points: np.ndarray, s: Points) -> Any:
        if not self.model.has_rows:
            return self.potential.whole_at(points)[GRADIENT]
        batches = self.model.batches(s) if self.model.draws else s.current("uniforms")[:, : s.chains].T
        assert batches is not None
        return self.potential.batched(s.batch)(points, batches)[0]

    def _gradient_program(self, exact: bool, batch_size: int) -> Program:
        if exact and self.file.exact_gradient:
            return Program()
        with self.file.calling():
            return self.potential.gradient_function(exact, batch_size).program(GRADIENT)

    def _on_all_rows_by_jax(self, theta: Any) -> Any:
        assert self.file.loss
        return self.file.loss(theta, self._table)

    def _on_batch(self, theta: Any, batch: Any) -> Any:
        assert self.file.loss
        rows = (
            batch
            if self.model.draws
            else jnp.take(self._table, rows_of(batch, len(self.model.all_rows)), 0, mode="clip")
        )
        return self.file.loss(theta, rows)

    def _batches(self, size: int) -> np.ndarray:
        uniforms = self._rng.random((POINTS_CHECKED, size))
        return self.model.all_rows[rows_of(uniforms, len(self.model.all_rows))] if self.model.draws else uniforms


def _traced_only(function: Any) -> Callable[..., Any]:
    """It raises what the function would, and returns zeros of the same shape. Nothing is compiled."""

    @functools.wraps(function)
    def traced(*arguments: Any) -> Any:
        return jax.tree.map(lambda result: np.zeros(result.shape), jax.eval_shape(function, *arguments))

    return traced
