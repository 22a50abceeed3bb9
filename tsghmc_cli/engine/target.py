"""An objective u with its gradients: all that the engine knows of a problem."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.compiled.compiler import compiled
from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.compiled.structs import Kernel, aligned

# Takes a generator and a number of chains. The first chains' starts must not depend on how many follow.
Starts = Callable[[np.random.Generator, int], np.ndarray]

SECONDS_A_CELL = 4e-10  # the rough cost of a built-in gradient, for each row and dimension


@dataclass(frozen=True, eq=False)
class Inputs:
    """The numbers that a target's kernels read, under the same names."""

    constants: np.ndarray = field(default_factory=lambda: np.zeros(0))
    coefficients: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    table: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    scratch_packs: int = 0  # the size of `s.scratch`


@dataclass(frozen=True)
class Batch:
    """What one stochastic gradient of one chain draws."""

    rows: int = 1
    normals: int = 0
    uniforms: int = 0

    @classmethod
    def of_table(cls, rows: int) -> "Batch":
        """Each row is chosen by one uniform."""
        return cls(rows, uniforms=rows)


@dataclass(frozen=True)
class Work:
    """What the kernels cost. The times are rough, and serve to plan a run, never to measure one."""

    seconds_a_row: float
    exact_rows: int = 1  # rows that an exact gradient reads
    objective_rows: int = 1  # the objective costs about as much as a gradient of this many rows
    seconds_a_first_draw: float = 0.0  # for each chain, beyond the cost of its rows
    chain_by_chain: bool = False  # the kernels take one chain at a time, so a block of any width is as fast

    @classmethod
    def usual(cls, dim: int, rows: int = 1, objective_rows: int | None = None) -> "Work":
        """Of kernels that do a few operations for each row and dimension."""
        return cls(SECONDS_A_CELL * dim, exact_rows=rows, objective_rows=objective_rows or rows)

    @property
    def exact_seconds(self) -> float:
        return self.exact_rows * self.seconds_a_row

    @property
    def objective_seconds(self) -> float:
        return self.objective_rows * self.seconds_a_row


@dataclass(frozen=True)
class FixedDraw:
    """The rows of one fixed draw that stands for the expectation, or 0 where the expectation itself is known."""

    objective_rows: int = 0
    gradient_rows: int = 0


@dataclass(frozen=True)
class Unmixed:
    """`count` forms of an objective, each of which keeps one component of every mixture in it."""

    count: int
    gradients_and_values: Callable[[np.ndarray], Sequence[np.ndarray]]  # of each form, at its own row θ


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    dim: int
    gradient: Kernel  # writes s.gradient: the exact one if s.exact, and else from s.normals and s.uniforms
    objective: Kernel | None  # writes s.value
    work: Work
    inputs: Inputs = field(default_factory=Inputs)
    batch: Batch = field(default_factory=Batch)
    draw_starts: Starts | None = None  # None gives standard normal ones
    fixed_draw: FixedDraw = FixedDraw()

    def starts(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        if self.draw_starts:
            return self.draw_starts(rng, chains)
        return rng.standard_normal((chains, self.dim))

    @property
    def draws_table_rows(self) -> bool:
        """Whether each uniform picks one of the `work.exact_rows` rows. `batch` may then be replaced by any size."""
        is_of_table = self.batch == Batch.of_table(self.batch.rows) and not self.fixed_draw.gradient_rows
        return is_of_table and self.work.exact_rows > 1

    def batch_for(self, exact: bool) -> Batch:
        return Batch(self.work.exact_rows) if exact else self.batch

    def calls_python(self, exact: bool) -> bool:
        """Whether the gradient's kernel does so at every step. More threads then do not help."""
        return False

    def holds_at(self, points: np.ndarray) -> bool:
        """Whether translated kernels give JAX's numbers at these rows. If not, the target leaves them for XLA."""
        return True

    def unmixed(self, rng: np.random.Generator) -> Unmixed | None:
        """None unless the objective is known to hold a mixture."""
        return None

    def value(self, point: np.ndarray) -> float:
        return float(self.values(point[None])[0])

    def values(self, points: np.ndarray) -> np.ndarray:
        """u at each row."""
        return np.concatenate([self.value_of(s) for s in self._blocks(points, self.work.objective_rows, exact=True)])

    def gradients(self, points: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """The exact gradient at each row. With `rng`, one stochastic gradient at each."""
        exact = rng is None
        found = []
        for s in self._blocks(points, self.batch_for(exact).rows, exact):
            if rng is not None:
                s.normals = rng.standard_normal(out=aligned(self.batch.normals, s.lanes))
                s.uniforms = rng.random(out=aligned(self.batch.uniforms, s.lanes))
            found.append(self.gradient_of(s))
        return np.concatenate(found)

    def value_of(self, s: Points) -> np.ndarray:
        """At a block's points."""
        assert self.objective
        self._call(self.objective, s)
        return s.by_chain("value")

    def gradient_of(self, s: Points) -> np.ndarray:
        """At a block's points, from the batch that it holds."""
        self._call(self.gradient, s)
        return s.by_chain("gradient")

    def bind(self, s: Points, exact: bool) -> None:
        """Give a block what this target's kernels read."""
        batch = self.batch_for(exact)
        s.exact = exact
        s.batch = batch.rows
        s.normal_rows = batch.normals
        s.uniform_rows = batch.uniforms
        s.constants = self.inputs.constants
        s.coefficients = self.inputs.coefficients
        s.table = self.inputs.table
        s.scratch = aligned(WIDTH * self.inputs.scratch_packs)
        s.gradient_kernel = compiled(self.gradient).address
        s.objective_kernel = compiled(self.objective).address if self.objective else 0

    def block(self, points: np.ndarray, exact: bool) -> Points:
        s = Points.holding(points)
        self.bind(s, exact)
        return s

    def state_of(self, s: Points) -> dict[str, np.ndarray]:
        """What the kernels keep on a block from step to step, for a checkpoint. The built-in ones keep nothing."""
        return {}

    def raise_if_failed(self, s: Points) -> None:
        """Raise what a kernel could not, since no exception crosses compiled code. Built-in kernels never fail."""

    def fingerprint(self) -> str | None:
        """Equal for targets with the same objective. None if its arrays do not tell."""
        inputs = self.inputs
        digest = hashlib.sha256(
            repr((self.gradient.__module__, self.gradient.__name__, self.dim, inputs.table.shape)).encode()
        )
        for array in (inputs.constants, inputs.coefficients, inputs.table):
            digest.update(array.ravel().data)
        return digest.hexdigest()[:32]

    def _blocks(self, points: np.ndarray, rows: int, exact: bool) -> Iterator[Points]:
        """Blocks that are small enough to stay in cache, and to return to Python within a fraction of a second."""
        most = min(2048, 2**15 // self.dim, 2**25 // (rows * self.dim))
        width = max(1, most // WIDTH) * WIDTH
        for first in range(0, len(points), width):
            yield self.block(points[first : first + width], exact)

    def _call(self, kernel: Kernel, s: Points) -> None:
        compiled(kernel)(s)
        self.raise_if_failed(s)


@dataclass(frozen=True, eq=False, kw_only=True)
class WrappingTarget(Target):
    """Its kernels call those of another target, on the block `s.inner`."""

    inner: Target

    def bind(self, s: Points, exact: bool) -> None:
        super().bind(s, exact)
        s.inner = self.inner.block(s.by_chain("theta"), exact)

    def calls_python(self, exact: bool) -> bool:
        return self.inner.calls_python(exact)

    def state_of(self, s: Points) -> dict[str, np.ndarray]:
        return self.inner.state_of(s.inner)

    def raise_if_failed(self, s: Points) -> None:
        self.inner.raise_if_failed(s.inner)

    def fingerprint(self) -> None:
        return None
