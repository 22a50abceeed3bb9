"""A JAX function of one chain, run the fastest way that gives JAX's own results: on packs, or else through XLA."""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr
from jax.interpreters.partial_eval import dce_jaxpr

from tsghmc_cli.compiled.compiler import MissingSymbol, compile_text, compiled
from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.compiled.programs import Evaluation, Program, evaluate
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.compiled.translator import primitives
from tsghmc_cli.compiled.translator.arrays import Unknown, entries_of
from tsghmc_cli.compiled.translator.emitting import Translation, emit
from tsghmc_cli.compiled.translator.graph import Graph, Untranslatable
from tsghmc_cli.messages import log
from tsghmc_cli.models.xla import XlaFunction, unnamed
from tsghmc_cli.storage import cached

_POINTS_AT_ONCE = 2048


def trace(function: Callable[..., Any], *shapes: tuple[int, ...]) -> Any:
    """The jaxpr of a function of float64 arrays, without the work that no result needs."""
    closed = jax.make_jaxpr(function)(*(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes))
    whole = closed.jaxpr
    inputs = [*whole.constvars, *whole.invars]
    opened = whole.replace(constvars=[], invars=inputs, debug_info=unnamed(whole))
    needed, _ = dce_jaxpr(opened, [True] * len(whole.outvars), instantiate=True)
    constants = len(whole.constvars)
    return ClosedJaxpr(
        needed.replace(constvars=needed.invars[:constants], invars=needed.invars[constants:]), closed.consts
    )


def known_results(function: Callable[[], Sequence[Any]]) -> list[np.ndarray]:
    """Of a function without arguments. JAX itself would compile it first."""
    closed = trace(function)
    try:
        return primitives.run(closed, [])
    except Untranslatable:
        return [np.asarray(result) for result in jax.jit(function)()]


class JaxFunction:
    """`function` returns a tuple of arrays. `examples` holds its arguments at some points, a row each."""

    def __init__(self, function: Callable[..., Sequence[Any]], *examples: np.ndarray) -> None:
        self.shapes = [example.shape[1:] for example in examples]
        closed = trace(function, *self.shapes)
        self.xla = XlaFunction(closed)
        self.translations: list[Translation] = []  # one for each result, so that each costs only its own work
        self.obstacle: str | None = None  # why it goes through XLA
        try:
            self._translate(closed)
            self._check(examples)
        except Untranslatable as error:
            self.obstacle = str(error)
        except MissingSymbol as error:
            self.obstacle = f"this system lacks the function {error}"
        except Exception as error:  # a new release of JAX may change a primitive, and XLA still runs it
            log.debug("The translator failed.", exc_info=error)
            self.obstacle = f"the translator met a {type(error).__name__}"

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """Each result, flat, for each row of the arrays."""
        if self.obstacle:
            return [result.reshape(len(result), -1) for result in self.xla(*arrays)]
        return [self._on_packs(result, arrays) for result in range(len(self.translations))]

    def program(self, result: int) -> Program:
        """With cells of its own. It has no code if the function goes through XLA."""
        if self.obstacle:
            return Program()
        translation = self.translations[result]
        return Program(
            code=self._addresses[result],
            cells=aligned(WIDTH * translation.cell_count),
            numbers=translation.numbers,
            output_cells=translation.output_cells,
        )

    def _translate(self, closed: Any) -> None:
        graph = Graph()
        results = primitives.run(closed, [Unknown.input(graph, shape) for shape in self.shapes])
        self.translations = [emit(graph, entries_of(result, graph).ravel()) for result in results]
        self._addresses = [compile_text(translation.text).address for translation in self.translations]

    def _on_packs(self, result: int, arrays: Sequence[np.ndarray]) -> np.ndarray:
        program = self.program(result)
        found = np.empty((len(arrays[0]), program.outputs))
        for first in range(0, len(found), _POINTS_AT_ONCE):
            rows = [array[first : first + _POINTS_AT_ONCE] for array in arrays]
            count = len(rows[0])
            lanes = math.ceil(count / WIDTH) * WIDTH
            inputs = aligned(sum(map(math.prod, self.shapes)), lanes)
            inputs[:, :count] = np.hstack([part.reshape(count, -1) for part in rows]).T
            block = Evaluation(program=program, inputs=inputs, outputs=aligned(program.outputs, lanes))
            compiled(evaluate)(block)
            found[first : first + count] = block.outputs[:, :count].T
        return found

    def _check(self, examples: Sequence[np.ndarray]) -> None:
        """The same code with the same numbers is checked only once. What a table holds cannot change a lookup."""
        digest = hashlib.sha256(jax.__version__.encode())
        for translation in self.translations:
            digest.update(translation.text.encode())
            digest.update(translation.numbers[len(translation.tables) :].data)
            digest.update(translation.output_cells.data)

        def compare() -> bytes:
            log.debug("Compiling with XLA, to check the translation.")
            pairs = zip(self(*examples), self.xla.check_values(*examples), strict=True)
            return b"agrees" if all(_agree(ours, theirs.reshape(ours.shape)) for ours, theirs in pairs) else b"no"

        if cached(digest.hexdigest(), compare) != b"agrees":
            raise Untranslatable("its translation gave other numbers than JAX")


def _agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """The margin is for sums in another order, which an ill-conditioned model magnifies."""
    is_finite = np.isfinite(theirs)
    largest = np.where(is_finite, abs(theirs), 0).max(axis=1, keepdims=True, initial=0)
    with np.errstate(invalid="ignore"):
        is_close = abs(ours - theirs) <= 1e-5 * abs(theirs) + 1e-8 * largest + 1e-14
    return bool(np.where(is_finite, is_close, ~np.isfinite(ours)).all())
