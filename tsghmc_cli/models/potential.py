"""An objective written in JAX, with its gradients over the whole table and over batches of any size."""

import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from tsghmc_cli.messages import announcing
from tsghmc_cli.models.jax_function import JaxFunction
from tsghmc_cli.models.precision import double_precision

GRADIENT, VALUE = range(2)  # the results of `whole`
_SECONDS_AN_OPERATION = 6e-11  # for each chain. These three are rough
_SECONDS_AN_OPERATION_IN_XLA = 5e-10
_SECONDS_A_CALL = 3e-6


def rows_of(uniforms: Any, count: int) -> Any:
    """The rows that these uniforms pick, as in the built-in problems."""
    return (uniforms * count).astype(int)


class Potential:
    """`on_batch(θ, batch)` takes the batch as an array of floats, such as `example_batches(size)` has rows of."""

    def __init__(
        self,
        path: str,
        points: np.ndarray,
        on_all_rows: Callable[[Any], Any],
        on_batch: Callable[[Any, Any], Any],
        example_batches: Callable[[int], np.ndarray],
    ) -> None:
        self.path = path
        self.points = points  # where translations are held against JAX
        self._on_batch = on_batch
        self._example_batches = example_batches
        self._by_batch_size: dict[int, JaxFunction] = {}
        self._lock = threading.Lock()
        self._last_whole: tuple[bytes, list[np.ndarray]] = (b"", [])
        self.whole = self._function(lambda theta: jax.value_and_grad(on_all_rows)(theta)[::-1])

    def batched(self, size: int) -> JaxFunction:
        with self._lock:
            if size not in self._by_batch_size:
                gradient = jax.grad(self._on_batch)
                batches = self._example_batches(size)
                self._by_batch_size[size] = self._function(lambda theta, batch: (gradient(theta, batch),), batches)
            return self._by_batch_size[size]

    def whole_at(self, points: np.ndarray) -> list[np.ndarray]:
        """The last results are kept, since an optimiser asks for the value and then for the gradient."""
        key, results = self._last_whole
        if key != points.tobytes():
            results = self.whole(points)
            self._last_whole = (points.tobytes(), results)
        return results

    def seconds(self) -> float:
        """Of a gradient over the whole table."""
        if self.whole.obstacle:
            return _SECONDS_A_CALL + _SECONDS_AN_OPERATION_IN_XLA * self.whole.xla.operation_count
        return _SECONDS_AN_OPERATION * self.whole.translations[GRADIENT].operation_count

    def note(self, batch_size: int | None) -> str:
        """Which way it runs, and why."""
        whole = self.whole.obstacle
        batched = self.batched(batch_size).obstacle if batch_size else whole
        on_packs = "compiled into the engine, and checked against JAX"
        through_xla = "through XLA, called from Python for a block of chains at a time, since"
        if batched:
            return f"The model runs {through_xla} {batched}."
        if whole:
            return f"A batch's gradient is {on_packs}. The whole table goes {through_xla} {whole}."
        return f"The model is {on_packs}."

    def _function(self, function: Callable[..., Any], *batches: np.ndarray) -> JaxFunction:
        with announcing(f"Compiling {self.path}."), double_precision():
            return JaxFunction(function, self.points, *batches)
