"""An objective written in JAX, with its gradients over the whole table and over batches of any size."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Batch, Starts, Unmixed, Work
from tsghmc_cli.messages import announcing
from tsghmc_cli.models import translated_kernels
from tsghmc_cli.models.jax_function import GradientAndValue, JaxFunction
from tsghmc_cli.models.mixtures import Components
from tsghmc_cli.models.precision import double_precision
from tsghmc_cli.models.target import OBJECTIVE, ModelTarget

GRADIENT, VALUE = range(2)  # the results of `whole`
POINTS_CHECKED = 8
_SECONDS_AN_OPERATION = 6e-11  # for each chain. These three are rough
_SECONDS_AN_OPERATION_IN_XLA = 5e-10
_SECONDS_A_CALL = 3e-6


def rows_of(uniforms: Any, count: int) -> Any:
    """The rows that these uniforms pick, as in the built-in problems."""
    return (uniforms * count).astype(int)


class Potential:
    """It serves a target's kernels. `on_batch(θ, batch)` takes the uniforms that pick the batch's rows.

    With `example_batches`, it takes instead an array of floats such as `example_batches(size)` has rows of.
    Both functions take the `settings` of a JaxFunction last.
    """

    def __init__(
        self,
        origin: str,
        points: np.ndarray,
        on_all_rows: Callable[[Any], Any],
        on_batch: Callable[[Any, Any], Any] | None,
        example_batches: Callable[[int], np.ndarray] | None = None,
        settings: Sequence[np.ndarray] = (),
    ) -> None:
        self.settings = settings
        self.origin = origin
        self.points = points  # where translations are held against JAX
        self._on_batch = on_batch
        self._example_batches = example_batches or (lambda size: np.random.default_rng(0).random((len(points), size)))
        self._by_batch_size: dict[int, JaxFunction] = {}
        self._lock = threading.Lock()
        self._last_whole: tuple[bytes, list[np.ndarray]] = (b"", [])
        self.whole = self._function(GradientAndValue, lambda *given: jax.value_and_grad(on_all_rows)(*given)[::-1])

    def batched(self, size: int) -> JaxFunction:
        with self._lock:
            if size not in self._by_batch_size:
                gradient = jax.grad(self._on_batch)
                batches = self._example_batches(size)
                self._by_batch_size[size] = self._function(JaxFunction, lambda *given: (gradient(*given),), batches)
            return self._by_batch_size[size]

    def whole_at(self, points: np.ndarray) -> list[np.ndarray]:
        """The last results are kept, since an optimiser asks for the value and then for the gradient."""
        key = b"".join(each.tobytes() for each in (points, *self.settings))
        last_key, results = self._last_whole
        if key != last_key:
            results = self.whole(points)
            self._last_whole = (key, results)
        return results

    def gradient_function(self, exact: bool, batch_size: int) -> JaxFunction:
        return self.whole if exact or not self._on_batch else self.batched(batch_size)

    def calls_python(self, exact: bool, batch_size: int) -> bool:
        return bool(self.gradient_function(exact, batch_size).obstacle)

    def holds_at(self, points: np.ndarray) -> bool:
        if not len(points):
            return True
        points = points[np.linspace(0, len(points) - 1, POINTS_CHECKED, dtype=int)]
        self._last_whole = (b"", [])
        batched = [each.holds_at(points, self._example_batches(size)) for size, each in self._by_batch_size.items()]
        return self.whole.holds_at(points) and all(batched)

    def unmixed(self, rng: np.random.Generator) -> Unmixed | None:
        return self._components.one_of_each(rng) if self._components.mixtures else None

    @functools.cached_property
    def _components(self) -> Components:
        return Components(self.whole.xla.closed, self.settings)

    def attach(self, s: Points) -> None:
        s.gradient_program = self.gradient_function(s.exact, s.batch).program(GRADIENT)
        s.objective_program = self.whole.program(VALUE)

    def serve(self, s: Points) -> None:
        points = s.by_chain("theta")
        if s.request == OBJECTIVE:
            s.by_chain("value")[:] = self.whole_at(points)[VALUE].ravel()
        elif s.exact or not self._on_batch:
            s.by_chain("gradient")[:] = self.whole_at(points)[GRADIENT]
        else:
            s.by_chain("gradient")[:] = self.batched(s.batch)(points, s.current("uniforms")[:, : s.chains].T)[GRADIENT]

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

    def _function(self, kind: type[JaxFunction], function: Callable[..., Any], *batches: np.ndarray) -> JaxFunction:
        with announcing(f"Compiling {self.origin}."), double_precision():
            return kind(function, self.points, *batches, settings=self.settings)


def jax_target(
    objective: Callable[..., Any],
    starts: Starts,
    origin: str,
    path: str,
    rows: int = 0,
    batch_size: int = 0,
    settings: Sequence[np.ndarray] = (),
) -> tuple[ModelTarget, Potential]:
    """`objective(θ, *settings)` is u. On a table of `rows` rows, it estimates u from those given as `rows=`."""
    points = starts(np.random.default_rng(0), POINTS_CHECKED)

    def on_batch(theta: Any, uniforms: Any, *rest: Any) -> Any:
        return objective(theta, *rest, rows=rows_of(uniforms, rows))

    potential = Potential(origin, points, objective, on_batch if rows else None, settings=settings)
    target = ModelTarget(
        path=path,
        server=potential,
        dim=points.shape[1],
        gradient=translated_kernels.gradient,
        objective=translated_kernels.objective,
        batch=Batch.of_table(batch_size) if rows else Batch(),
        work=Work(potential.seconds() / (rows or 1), rows or 1, rows or 1),
        draw_starts=starts,
    )
    return target, potential
