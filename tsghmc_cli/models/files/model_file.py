"""What a model file defines, and its rows, which come from a table or from its own `draw`. See docs/models.md."""

import contextlib
import importlib.util
import inspect
import numbers
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from tsghmc_cli.compiled.points import Points
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.errors import blaming
from tsghmc_cli.models.files import randomness
from tsghmc_cli.models.files.jitting import guard_recursion
from tsghmc_cli.models.files.params import Params
from tsghmc_cli.models.precision import double_precision, double_precision_from_import_on

if TYPE_CHECKING:
    from tsghmc_cli.models.files.torch_module import TorchModule

Function = Callable[..., Any]

_FIXED_DRAW_ROWS = 50_000  # of the one draw that stands for the expectation
_FIXED_DRAW_CELLS = 10**7
_CELLS_DRAWN_AT_ONCE = 2048  # a call of draw() serves as many steps as this holds


class ModelFile:
    def __init__(self, path: str, params: dict[str, Any], seed: int, device: str = "cpu") -> None:
        self.path = path
        with double_precision_from_import_on():
            self.code = randomness.load_seeded(path, Params("problem.params", params), seed)
        guard_recursion(self.code)
        self.module = self._module(seed, device)
        self.dim = self.module.dim if self.module else self._dim()
        self.names = self._names()
        self.minimum = self._minimum()
        self.gradient = self._function("gradient")
        self.loss = self._function("loss")
        self.exact_gradient = self._function("exact_gradient")
        self.objective = self._function("objective")
        self.draw = self._function("draw")
        self.init = self._function("init")
        if self.module and (not self.loss or self.gradient or self.exact_gradient or self.objective):
            raise BadInput(f"{path} defines module(), so it needs loss(module, batch), and no gradient or objective.")
        if not self.gradient and not self.loss:
            raise BadInput(f"{path} must define gradient(theta, batch), loss(theta, batch) or both.")

    @property
    def has_objective(self) -> bool:
        return bool(self.loss or self.objective)

    @contextlib.contextmanager
    def calling(self) -> Iterator[None]:
        """Round a call of one of its functions from Python."""
        with self.code.running(), blaming(self.path), double_precision(), np.errstate(all="ignore"):
            yield

    def starts(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        if self.init is None and self.module:
            return np.array([self.module.start(rng) for _ in range(chains)])
        if self.init is None:
            return rng.standard_normal((chains, self.dim))
        with self.calling():
            points = np.array([np.atleast_1d(self.init(rng)) for _ in range(chains)], float)
        if points.shape != (chains, self.dim) or not np.isfinite(points).all():
            raise BadInput(f"{self.path}: init(rng) must return {self.dim} finite numbers.")
        return points

    def drawn(self, rng: np.random.Generator, size: int) -> np.ndarray:
        assert self.draw
        with self.calling():
            rows = self.draw(rng, size)
            if not isinstance(rows, np.ndarray | list) or np.shape(rows)[:1] != (size,):
                raise BadInput(
                    f"{self.path}: draw(rng, size) must return one array with `size` rows. "
                    "Put several variables side by side with np.column_stack."
                )
            return np.array(rows, float, order="C")

    def _function(self, name: str) -> Function | None:
        value = self.code.namespace.get(name)
        return value if callable(value) else None

    def _module(self, seed: int, device: str) -> "TorchModule | None":
        if "dim" in self.code.namespace or not self._function("module"):
            if device != "cpu":
                raise BadInput(f"problem.device is for a file that defines module(), and {self.path} does not.")
            return None
        if importlib.util.find_spec("torch") is None:
            raise BadInput('A file that defines module() needs the torch extra: pip install ".[torch]".')
        from tsghmc_cli.models.files.torch_module import TorchModule

        return TorchModule(self.code.namespace, self.path, self.calling, seed, device)

    def _dim(self) -> int:
        dim = self.code.namespace.get("dim")
        if not isinstance(dim, numbers.Integral) or int(dim) < 1:
            raise BadInput(
                f"{self.path} must set dim, the number of parameters, to a whole number above 0, or define module()."
            )
        return int(dim)

    def _names(self) -> list[str] | None:
        if "names" not in self.code.namespace:
            return None
        with blaming(self.path):
            names = [str(name) for name in self.code.namespace["names"]]
        if len(set(names)) != self.dim or len(names) != self.dim:
            raise BadInput(f"{self.path}: names must hold {self.dim} different names, one for each parameter.")
        return names

    def _minimum(self) -> float | None:
        given = self.code.namespace.get("minimum")
        if given is None:
            return None
        if not isinstance(given, numbers.Real):
            raise BadInput(f"{self.path}: minimum must be a number, the least value of the objective.")
        return float(given)


class FileWithRows:
    def __init__(self, file: ModelFile, table: np.ndarray, batch_size: int, seed: int) -> None:
        self.file = file
        self.batch_size = batch_size
        if file.module and file.module.rows:
            if len(table):
                raise BadInput(f"{file.path} defines data, and problem.data is given too. Keep one of them.")
            table = np.arange(float(file.module.rows))[:, None]
        self.draws = file.draw is not None and not len(table)
        self.all_rows = self._fixed_draw(seed) if self.draws else table
        self.draws_as_it_runs = False  # from a generator of its own. Trying and compiling its functions shows that
        self.has_rows = len(self.all_rows) > 0
        self.row_shape = self.all_rows.shape[1:]
        self.flat_rows = self.all_rows.reshape(len(self.all_rows), -1) if self.has_rows else table

        # Drawn batches wait in a block's scratch space, so that a checkpoint holds them.
        self.cells_a_batch = batch_size * self.flat_rows.shape[1]
        self.batches_a_draw = max(1, _CELLS_DRAWN_AT_ONCE // max(1, self.cells_a_batch))
        self.cells_a_chain = self.batches_a_draw * self.cells_a_batch if self.draws else 0

    @property
    def notes(self) -> list[str]:
        if self.draws and self.file.loss and not self.file.objective:
            return [f"The objective is the mean loss over one fixed draw of {len(self.all_rows):,} rows."]
        return []

    @property
    def uniforms_a_step(self) -> int:
        """One seeds a chain's draw or a module's dropout, and one chooses each row of a table."""
        if self.draws or (self.file.module and not self.has_rows):
            return 1
        return self.batch_size if self.has_rows else 0

    def whole_batch(self) -> np.ndarray | None:
        """The rows themselves, which must not reach a function that could write to them."""
        return self.all_rows if self.has_rows else None

    def batches(self, s: Points) -> np.ndarray | None:
        """This step's batch of each chain of a block."""
        if self.draws:
            drawn = self.refill(s)[:, s.batch_number % self.batches_a_draw]
            return drawn.reshape(s.chains, self.batch_size, *self.row_shape).copy()
        if not self.has_rows:
            return None
        uniforms = s.current("uniforms")[:, : s.chains].T
        return self.all_rows[(uniforms * len(self.all_rows)).astype(int)]

    def refill(self, s: Points) -> np.ndarray:
        """Each chain's waiting batches, drawn anew once they are used up. A chain's uniform is the draw's seed."""
        waiting = s.scratch[: s.chains * self.cells_a_chain].reshape(s.chains, self.batches_a_draw, -1)
        if s.batch_number % self.batches_a_draw == 0:
            for lane, uniform in enumerate(s.current("uniforms")[0, : s.chains]):
                rng = np.random.default_rng(int(uniform * 2**52))
                drawn = self.file.drawn(rng, self.batches_a_draw * self.batch_size)
                waiting[lane] = drawn.reshape(self.batches_a_draw, -1)
        return waiting

    def try_out(self, gradient: Function, loss: Function | None) -> None:
        """Call each function once in plain Python, where an error shows the user's line."""
        with randomness.global_generators_seeded(0):
            before = randomness.generator_states(self.file.code)
            self._call_each(gradient, loss)
            self.draws_as_it_runs |= randomness.generator_states(self.file.code) != before

    def _call_each(self, gradient: Function, loss: Function | None) -> None:
        file = self.file
        rng = np.random.default_rng(0)
        point = file.starts(rng, 1)[0]
        if self.draws:
            file.drawn(rng, 1)
        if loss:
            self._check_result("loss", loss, 1, point.copy(), self.first_batch())
        self._check_result("gradient", gradient, file.dim, point.copy(), self.first_batch())
        if file.objective:
            self._check_result("objective", file.objective, 1, point.copy())
        if file.exact_gradient:
            self._check_result("exact_gradient", file.exact_gradient, file.dim, point.copy())

    def first_batch(self) -> np.ndarray | None:
        return self.all_rows[np.arange(self.batch_size) % len(self.all_rows)] if self.has_rows else None

    def _check_result(self, name: str, function: Function, size: int, *arguments: np.ndarray | None) -> None:
        with self.file.calling():
            returned = function(*arguments)
            result = np.asarray(returned, float)
        if result.size == size and returned is not None:
            return
        line = getattr(getattr(inspect.unwrap(function), "__code__", None), "co_firstlineno", "?")
        wanted = f"{size} numbers (dim)" if size > 1 else "one number"
        got = "None" if returned is None else f"shape {result.shape}"
        raise BadInput(
            f"{self.file.path}, line {line}: {name} must return {wanted}, the mean over the batch, not {got}."
        )

    def _fixed_draw(self, seed: int) -> np.ndarray:
        cells_a_row = max(1, self.file.drawn(np.random.default_rng(seed), 1).size)
        size = max(100, min(_FIXED_DRAW_ROWS, _FIXED_DRAW_CELLS // cells_a_row))
        return self.file.drawn(np.random.default_rng(seed), size)
