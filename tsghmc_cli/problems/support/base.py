"""What the engine and the measures ask of a problem."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import compiled
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.messages import BadInput

if TYPE_CHECKING:
    from tsghmc_cli.problems.support.laws import Law
    from tsghmc_cli.tables.table import Table

MOST_DIMENSIONS = 1_000_000


@dataclass(frozen=True)
class Optimum:
    value: float
    theta: np.ndarray | None
    exact: bool
    method: str


class Problem:
    """An objective u with its gradients. A subclass sets the attributes that its two kernels read."""

    Settings: Any  # the dataclass of its keys
    resolved: dict[str, Any]  # their values

    dim: int
    gradient: Any  # a kernel that writes s.gradient: the exact one if s.exact, else from s.normals and s.uniforms
    objective: Any  # a kernel that writes s.value, or None

    constants = np.zeros(0)
    coefficients = np.zeros((0, 0))
    table = np.zeros((0, 0))
    scratch_packs = 0

    batch = 1
    normals_a_draw = 0
    seconds_a_first_draw = 0.0  # a rough cost for each chain, beyond that of its rows
    chain_by_chain = False  # its kernels take one chain at a time, so a block of any width is as fast
    needs_python = False  # its kernels call back into Python, so more threads do not help

    cacheable = True  # its arrays alone decide its minimum
    solvable = False  # `tsghmc solve` has a recipe for it
    in_users_units = False  # its parameters are a user's own figures, though there is no table

    data_file: str | None = None  # built in, or the user's
    source: Table | None = None  # the user's table, if there is one
    files: tuple[str, ...] = ()  # the user's files, which must not change under a resumed run
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __init__(self, settings: Any) -> None:
        self.settings = settings
        self.remembered: dict[Any, Any] = {}  # what the measures work out once for all the jobs that share it

    @functools.cached_property
    def names(self) -> list[str]:
        return [f"theta_{i}" for i in range(self.dim)]

    def start(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        """Random starting points. The first chains' do not depend on how many follow."""
        return rng.standard_normal((chains, self.dim))

    def minimum(self) -> Optimum | None:
        """None leaves it to be estimated."""
        return None

    def law(self, beta: float) -> Law | None:
        """The law ∝ exp(−βu), where quadrature can give it."""
        return None

    def without_penalties(self) -> dict[str, Any]:
        """The settings under which the minimum is the plain answer to the user's question."""
        return {}

    def altered(self, **attributes: Any) -> Self:
        """A copy with another table, batch or constants. It shares nothing that was worked out for the original."""
        twin = copy.copy(self)
        vars(twin).update(attributes, remembered={})
        return twin

    def sampling_error_rows(self) -> tuple[int, int]:
        """The rows of the fixed draws that stand for the objective and for the exact gradient; 0 where none does."""
        return 0, 0

    def warm_up(self) -> None:
        """Whatever is too slow, or too likely to fail, for the check of every job of a sweep."""

    def seconds_a_row(self) -> float:
        """A rough cost, for saying that a run will be long."""
        return 4e-10 * self.dim

    def rows_a_gradient(self, exact: bool) -> int:
        return max(1, len(self.table)) if exact else self.batch

    def rows_an_objective(self) -> int:
        return self.rows_a_gradient(exact=True)

    def draws_a_step(self, exact: bool) -> tuple[int, int]:
        """How many normals and how many uniforms a chain's gradient takes."""
        return (0, 0) if exact else (self.normals_a_draw * self.batch, self.batch if len(self.table) else 0)

    def block(self, points: np.ndarray, exact: bool) -> Chains:
        s = Chains.holding(points)
        s.exact, s.batch = exact, self.rows_a_gradient(exact)
        s.constants, s.coefficients, s.table = self.constants, self.coefficients, self.table
        s.scratch = aligned(8 * self.scratch_packs)
        return s

    def raise_if_failed(self, s: Chains) -> None:
        return

    def values(self, points: np.ndarray) -> np.ndarray:
        """u at each row."""
        return self._evaluate(self.objective, points, None, lambda s: s.value[: s.chains])

    def gradients(self, points: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """The exact gradient at each row; with `rng`, one stochastic gradient at each."""
        return self._evaluate(self.gradient, points, rng, lambda s: s.gradient[:, : s.chains].T)

    def _chunks(self, points: np.ndarray, rows: int) -> Iterator[np.ndarray]:
        # Small enough to stay in cache, and to return to Python within a fraction of a second.
        width = max(1, min(2048, 2**15 // self.dim, 2**25 // (rows * self.dim)) // 8) * 8
        for first in range(0, len(points), width):
            yield points[first : first + width]

    def _evaluate(
        self, kernel: Any, points: np.ndarray, rng: np.random.Generator | None, read: Callable[[Chains], np.ndarray]
    ) -> np.ndarray:
        results = []
        rows = self.rows_an_objective() if kernel is self.objective else self.rows_a_gradient(rng is None)
        for chunk in self._chunks(points, rows):
            s = self.block(chunk, exact=rng is None)
            if rng is not None:
                normals, uniforms = self.draws_a_step(exact=False)
                s.normals, s.uniforms = aligned(normals, s.lanes), aligned(uniforms, s.lanes)
                rng.standard_normal(out=s.normals)
                rng.random(out=s.uniforms)
            compiled(kernel)(s)
            self.raise_if_failed(s)
            results.append(read(s))
        return np.concatenate(results)


def refuse_size(key: str, size: int, most: int = MOST_DIMENSIONS, what: str = "dimensions") -> None:
    if size > most:
        raise BadInput(f"That makes {size:,} {what}; the limit is {most:,}. Lower {key}.")
