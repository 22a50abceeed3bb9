"""Has JAX differentiate a loss, and calls it from Python for a whole block of chains at once."""

from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.backends.python import PythonBackend
from tsghmc_cli.models.model import Model

_NOTE = "JAX differentiates the loss. Each step calls it from Python; a NumPy gradient would be compiled."


class JaxBackend(PythonBackend):
    def __init__(self, model: Model) -> None:
        super().__init__(model, [_NOTE])
        try:
            import jax
        except ImportError:
            raise BadInput(
                f"{self.file.path} has a loss but no gradient. Define gradient(theta, batch), or write the loss in "
                'jax.numpy and install the autodiff extra: pip install ".[autodiff]".'
            ) from None
        gradient = jax.jit(jax.grad(self.file.loss))
        self._try_out(gradient)
        self._gradients_on_own_batches = jax.jit(jax.vmap(gradient))
        self._gradients_on_one_batch = jax.jit(jax.vmap(gradient, (0, None)))
        self._losses_on_one_batch = jax.jit(jax.vmap(self.file.loss, (0, None)))

    def values(self, points: np.ndarray) -> Any:
        if self.file.objective:
            return super().values(points)
        return self._losses_on_one_batch(points, self.model.whole_batch())

    def exact_gradients(self, points: np.ndarray) -> Any:
        if self.file.exact_gradient:
            return super().exact_gradients(points)
        return self._gradients_on_one_batch(points, self.model.whole_batch())

    def stochastic_gradients(self, points: np.ndarray, batches: np.ndarray | None) -> Any:
        return self._gradients_on_own_batches(points, batches)

    def _try_out(self, gradient: Any) -> None:
        try:
            self.model.try_out(gradient)
        except BadInput as error:
            if "Tracer" not in str(error):
                raise
            place = str(error).split(": ")[0]
            users_line = str(error).splitlines()[-1]
            raise BadInput(
                f"{place}: JAX cannot differentiate this. Write the loss in jax.numpy, with jnp.where for "
                f"branches, or define gradient(theta, batch).\n{users_line}"
            ) from error
