"""Gives the engine a NumPyro model's potential, and the user its parameters on their own scales."""

import functools

import numpy as np

from tsghmc_cli.messages import announcing
from tsghmc_cli.models.backends.python import OBJECTIVE
from tsghmc_cli.models.jax_function import JaxFunction
from tsghmc_cli.models.numpyro_model.density import Density
from tsghmc_cli.models.potential import GRADIENT, VALUE, Potential, rows_of
from tsghmc_cli.targets.points import Points


class NumpyroServer:
    """`points` are likely ones, a row each."""

    def __init__(self, density: Density, points: np.ndarray) -> None:
        self.density = density
        self.rows = density.sites.rows
        rng = np.random.default_rng(0)
        self.potential = Potential(
            density.path,
            points,
            on_all_rows=density.potential,
            on_batch=lambda theta, uniforms: density.potential(theta, rows_of(uniforms, self.rows)),
            example_batches=lambda size: rng.random((len(points), size)),
        )

    def calls_python(self, exact: bool, batch_size: int) -> bool:
        return bool(self._gradient_function(exact, batch_size).obstacle)

    def attach(self, s: Points) -> None:
        s.gradient_program = self._gradient_function(s.exact, s.batch).program(GRADIENT)
        s.objective_program = self.potential.whole.program(VALUE)

    def serve(self, s: Points) -> None:
        points = s.by_chain("theta")
        if s.request == OBJECTIVE:
            s.by_chain("value")[:] = self.potential.whole_at(points)[VALUE].ravel()
        elif s.exact or not self.rows:
            s.by_chain("gradient")[:] = self.potential.whole_at(points)[GRADIENT]
        else:
            uniforms = s.current("uniforms")[:, : s.chains].T
            s.by_chain("gradient")[:] = self.potential.batched(s.batch)(points, uniforms)[GRADIENT]

    def reported(self, points: np.ndarray) -> np.ndarray:
        return self._reported(points)[0]

    @functools.cached_property
    def _reported(self) -> JaxFunction:
        with announcing(f"Compiling {self.density.path}."):
            return JaxFunction(lambda theta: (self.density.reported(theta),), self.potential.points)

    def _gradient_function(self, exact: bool, batch_size: int) -> JaxFunction:
        return self.potential.whole if exact or not self.rows else self.potential.batched(batch_size)
