"""A user's model file as plain Python: its functions, tried once, and the batches that they get."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from tsghmc_cli.compiled.user_files import blaming
from tsghmc_cli.messages import BadInput

FIXED_DRAW = 50_000  # rows of the one draw that stands for the expectation
_DRAWN_AT_ONCE = 2048  # cells; a call of draw() serves as many steps as this holds


class Params(dict[str, Any]):
    def __missing__(self, key: str) -> Any:
        raise KeyError(f"params has no {key}. Set problem.params.{key}=…, or use params.get with a default")


def use_jax_in_double_precision() -> None:
    """This must precede the file's first array."""
    with contextlib.suppress(ImportError):
        import jax

        jax.config.update("jax_enable_x64", True)


class Model:
    def __init__(self, path: str, namespace: dict[str, Any], table: np.ndarray, batch: int, seed: int) -> None:
        self.path, self.namespace, self.batch, self.dim = path, namespace, batch, int(namespace["dim"])
        functions = {name: value for name, value in namespace.items() if callable(value)}
        self.gradient, self.loss = functions.get("gradient"), functions.get("loss")
        self.exact_gradient, self.objective = functions.get("exact_gradient"), functions.get("objective")
        self.draw = None if len(table) else functions.get("draw")
        self.notes: tuple[str, ...] = ()
        if not self.gradient and not self.loss:
            raise BadInput(f"{path} must define gradient(theta, batch), loss(theta, batch) or both.")
        self.many: dict[str, Callable[..., Any]] = {}  # forms that take every chain of a block at once
        if not self.gradient:
            self._differentiate()
        self.all_rows = table
        if self.draw:
            size = max(100, min(FIXED_DRAW, 10**7 // max(1, self.drawn(np.random.default_rng(seed), 1).size)))
            self.all_rows = self.drawn(np.random.default_rng(seed), size)
            if not self.objective and self.loss:
                self.notes += (f"The objective is the mean loss over one fixed draw of {size:,} rows.",)
        self.has_data = len(self.all_rows) > 0
        self.row_shape = self.all_rows.shape[1:]
        self.flat_rows = self.all_rows.reshape(len(self.all_rows), -1) if self.has_data else table
        # Drawn batches wait in the scratch space, so that a checkpoint holds them.
        self.batch_cells = batch * self.flat_rows.shape[1]
        self.steps_a_draw = max(1, _DRAWN_AT_ONCE // max(1, self.batch_cells))
        self.cells_a_lane = self.steps_a_draw * self.batch_cells if self.draw else 0
        self.uniforms = 1 if self.draw else batch * self.has_data

    def drawn(self, rng: np.random.Generator, size: int) -> np.ndarray:
        assert self.draw
        with blaming(self.path):
            rows = self.draw(rng, size)
        if not isinstance(rows, np.ndarray | list) or np.shape(rows)[:1] != (size,):
            raise BadInput(
                f"{self.path}: draw(rng, size) must return one array with `size` rows. "
                "Put several variables side by side with np.column_stack."
            )
        with blaming(self.path):
            return np.ascontiguousarray(rows, float)

    def everything(self) -> np.ndarray | None:
        return self.all_rows if self.has_data else None

    def _differentiate(self) -> None:
        try:
            import jax
        except ImportError:
            raise BadInput(
                f"{self.path} has a loss but no gradient. Define gradient(theta, batch), or write the loss in "
                'jax.numpy and install the autodiff extra: pip install ".[autodiff]".'
            ) from None
        use_jax_in_double_precision()
        self.gradient = jax.jit(jax.grad(self.loss))
        self.many = {
            "stochastic": jax.jit(jax.vmap(self.gradient)),
            "exact": jax.jit(jax.vmap(self.gradient, (0, None))),
            "loss": jax.jit(jax.vmap(self.loss, (0, None))),
        }

    def try_at(self, point: np.ndarray) -> None:
        batch = self.all_rows[np.arange(self.batch) % len(self.all_rows)] if self.has_data else None
        trials = {"loss": (batch,), "gradient": (batch,), "objective": (), "exact_gradient": ()}
        for name, rest in trials.items():
            if function := getattr(self, name):
                try:
                    with blaming(self.path), np.errstate(all="ignore"):
                        returned = function(point.copy(), *rest)
                        result = np.asarray(returned, float)
                except BadInput as error:
                    if self.many and "Tracer" in str(error):
                        line = str(error).split(": ")[0]
                        raise BadInput(
                            f"{line}: JAX cannot differentiate this. Write the loss in jax.numpy, with jnp.where for "
                            f"branches, or define gradient(theta, batch).\n{str(error).splitlines()[-1]}"
                        ) from error
                    raise
                size = self.dim if "gradient" in name else 1
                if result.size != size or returned is None:
                    line = getattr(getattr(function, "__code__", None), "co_firstlineno", "?")
                    wanted = f"{size} numbers (dim)" if size > 1 else "one number"
                    got = "None" if returned is None else f"shape {result.shape}"
                    raise BadInput(
                        f"{self.path}, line {line}: {name} must return {wanted}, the mean over the batch, not {got}."
                    )
