"""Answers the engine's calls with a NumPyro model's potential, for a whole block of chains at once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsghmc_cli.models.backends.python import OBJECTIVE
from tsghmc_cli.models.numpyro_model.density import Density
from tsghmc_cli.targets.points import Points

_WIDTH = 32  # points in a call
_WIDTH_FOR_FEW_ROWS = 1024
_WIDTH_FOR_LARGE_DATA = 8
_LARGE_DATA = 1_000_000  # cells. From here on, spare points would cost more than further calls


class Server:
    def __init__(self, density: Density) -> None:
        self.rows = density.sites.rows
        cells = sum(np.size(value) for value in density.arguments.values() if isinstance(value, jax.Array))
        self.is_large = cells >= _LARGE_DATA
        self._last_exact = (b"", np.zeros(0))
        self._exact = jax.jit(jax.vmap(lambda theta: jnp.append(*jax.value_and_grad(density.potential)(theta))))
        self._stochastic = jax.jit(jax.vmap(jax.grad(density.potential)))
        self._reported = jax.jit(jax.vmap(density.reported))

    def serve(self, s: Points) -> None:
        points = s.by_chain("theta")
        if s.request == OBJECTIVE:
            s.by_chain("value")[:] = self._values_and_gradients(points)[:, 0]
        elif s.exact or not self.rows:
            s.by_chain("gradient")[:] = self._values_and_gradients(points)[:, 1:]
        else:
            rows = (s.current("uniforms")[:, : s.chains].T * self.rows).astype(int)
            width = _WIDTH_FOR_FEW_ROWS if rows.shape[1] == 1 and s.chains > _WIDTH * 8 else _WIDTH
            s.by_chain("gradient")[:] = _in_calls(self._stochastic, width, points, rows)

    def reported(self, points: np.ndarray) -> np.ndarray:
        return _in_calls(self._reported, _WIDTH, points)

    def _values_and_gradients(self, points: np.ndarray) -> np.ndarray:
        """Side by side. The last ones are kept, since an optimiser asks for one and then for the other."""
        key = points.tobytes()
        if key != self._last_exact[0]:
            width = _WIDTH if not self.is_large else _WIDTH_FOR_LARGE_DATA if len(points) > 2 else 1
            self._last_exact = (key, _in_calls(self._exact, width, points))
        return self._last_exact[1]


def _in_calls(function: Callable[..., Any], width: int, *arrays: np.ndarray) -> np.ndarray:
    """JAX compiles for each shape, which takes far longer than a call. So every call has `width` rows."""
    count = len(arrays[0])
    results = []
    for first in range(0, count, width):
        chosen = np.minimum(np.arange(first, first + width), count - 1)
        results.append(np.asarray(function(*(array[chosen] for array in arrays))))
    return np.concatenate(results)[:count]
