"""A JAX function of one chain, run the fastest way that gives JAX's own results: on packs, or else through XLA."""

import contextlib
import functools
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
from tsghmc_cli.compiled.translator.graph import BetterUnrolled, Graph, Untranslatable
from tsghmc_cli.messages import log
from tsghmc_cli.models.xla import XlaFunction, unnamed
from tsghmc_cli.threads import in_the_background, refuse_jax_after_a_fork

_POINTS_AT_ONCE = 2048
_CELLS_AT_ONCE = 2**18
_NUDGE = 1e-11  # relative
_DIRECTIONS = 3


def trace(function: Callable[..., Any], *shapes: tuple[int, ...]) -> Any:
    """The jaxpr of a function of float64 arrays, without the work that no result needs."""
    refuse_jax_after_a_fork()
    closed = jax.make_jaxpr(function)(*(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes))
    return _pruned(closed, [True] * len(closed.jaxpr.outvars))


def _pruned(closed: Any, are_wanted: list[bool]) -> Any:
    whole = closed.jaxpr
    inputs = [*whole.constvars, *whole.invars]
    opened = whole.replace(constvars=[], invars=inputs, debug_info=unnamed(whole))
    needed, _ = dce_jaxpr(opened, are_wanted, instantiate=True)
    constants = len(whole.constvars)
    return ClosedJaxpr(
        needed.replace(constvars=needed.invars[:constants], invars=needed.invars[constants:]), closed.consts
    )


class JaxFunction:
    """`function` returns a tuple of arrays. `examples` holds its arguments at some points, a row each.

    `settings` are further arguments, which all points share. Their owner may change them in place, between two runs.
    """

    is_checked = True  # against JAX

    def __init__(
        self, function: Callable[..., Sequence[Any]], *examples: np.ndarray, settings: Sequence[np.ndarray] = ()
    ) -> None:
        self.settings = settings
        self.shapes = [example.shape[1:] for example in examples] + [each.shape for each in settings]
        closed = trace(function, *self.shapes)
        self.xla = XlaFunction(closed)
        self.translations: list[Translation] = []  # one for each result, so that each costs only its own work
        self.obstacle: str | None = None  # why it goes through XLA
        try:
            self._translate(closed)
            self._compile(examples)
        except Untranslatable as error:
            self.obstacle = str(error)
        except MissingSymbol as error:
            self.obstacle = f"this system lacks the function {error}"
        except Exception as error:  # a new release of JAX may change a primitive, and XLA still runs it
            log.debug("The translator failed.", exc_info=error)
            self.obstacle = f"the translator met a {type(error).__name__}"
        if self.is_checked:
            self.holds_at(*examples)

    def holds_at(self, *arrays: np.ndarray) -> bool:
        """Whether it gives JAX's results for these rows of arguments. If not, it goes through XLA from now on."""
        if self.obstacle or self._agrees_with_jax(arrays):
            return True
        self.obstacle = "its translation gave other numbers than JAX"
        return False

    def __call__(self, *arrays: np.ndarray, wanted: slice = slice(None)) -> list[np.ndarray]:
        """Each of the wanted results, flat, for each row of the arrays."""
        if self.obstacle:
            return [result.reshape(len(result), -1) for result in self.xla(*self._with_settings(arrays))[wanted]]
        return [self._on_packs(result, arrays) for result in range(len(self.translations))[wanted]]

    def program(self, result: int) -> Program:
        """With cells of its own. It has no code if the function goes through XLA."""
        if self.obstacle:
            return Program()
        translation = self.translations[result]
        cells = aligned(translation.cell_count, WIDTH)
        settings = np.concatenate([np.zeros(0), *map(np.ravel, self.settings)])
        inputs = sum(map(math.prod, self.shapes))
        cells[inputs - len(settings) : inputs] = settings[:, None]
        return Program(
            code=self._addresses[result],
            cells=cells.ravel(),
            numbers=translation.numbers,
            output_cells=translation.output_cells,
        )

    def _with_settings(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [*arrays, *(np.broadcast_to(each, (len(arrays[0]), *each.shape)) for each in self.settings)]

    def _translate(self, closed: Any, unrolls: bool = False) -> None:
        graph = Graph(unrolls)
        try:
            results = primitives.run(closed, [Unknown.input(graph, shape) for shape in self.shapes])
        except BetterUnrolled:
            return self._translate(closed, unrolls=True)
        self.translations = [emit(graph, entries_of(result, graph).ravel()) for result in results]

    def _compile(self, examples: Sequence[np.ndarray]) -> None:
        """Meanwhile XLA compiles what the check needs, on another core if there is one."""
        addresses = in_the_background(lambda: [compile_text(each.text).address for each in self.translations])
        if self.is_checked:
            with contextlib.suppress(Exception):  # the check meets it again, where it is not blamed on the translator
                self._quick_reference.unoptimised(*self._with_settings(examples))
        self._addresses = addresses()

    @functools.cached_property
    def _quick_reference(self) -> XlaFunction:
        """What the check tries first."""
        return self.xla

    def _on_packs(self, result: int, arrays: Sequence[np.ndarray]) -> np.ndarray:
        program = self.program(result)
        found = np.empty((len(arrays[0]), program.outputs))
        at_once = int(np.clip(_CELLS_AT_ONCE // (1 + program.outputs + arrays[0][:1].size), WIDTH, _POINTS_AT_ONCE))
        for first in range(0, len(found), at_once):
            rows = [array[first : first + at_once] for array in arrays]
            count = len(rows[0])
            lanes = math.ceil(count / WIDTH) * WIDTH
            inputs = aligned(sum(math.prod(part.shape[1:]) for part in rows), lanes)
            inputs[:, :count] = np.hstack([part.reshape(count, -1) for part in rows]).T
            block = Evaluation(program=program, inputs=inputs, outputs=aligned(program.outputs, lanes))
            compiled(evaluate)(block)
            found[first : first + count] = block.outputs[:, :count].T
        return found

    def _agrees_with_jax(self, arrays: Sequence[np.ndarray]) -> bool:
        """The quick reference comes first. Unoptimised, XLA can give NaN for the gradient of a maximum."""
        ours = self(*arrays)
        others = self._with_settings(arrays)[1:]
        agrees = np.zeros(len(arrays[0]), bool)
        for reference in (self.xla.unoptimised, self.xla):
            for nudges in ([0.0], [0.0, _NUDGE, -_NUDGE]):
                results = [reference(arrays[0] * (1 + nudge), *others) for nudge in nudges]
                by_result = zip(ours, *results, strict=True)
                agrees |= np.all([_agree(own, np.reshape(theirs, (-1, *own.shape))) for own, *theirs in by_result], 0)
                if agrees.all():
                    return True
        return False


class GradientAndValue(JaxFunction):
    """Those two results, of a function of one array."""

    def _agrees_with_jax(self, arrays: Sequence[np.ndarray]) -> bool:
        """XLA compiles the value in a third of the time. The gradient is right too if it is that value's slope."""
        (points,) = arrays
        gradients, values = self(points)
        (theirs,) = self._quick_reference.unoptimised(*self._with_settings(arrays))
        is_right = _agree(values, theirs.reshape(1, -1, 1)) & self._are_slopes(gradients, points)
        return bool(is_right.all()) or super()._agrees_with_jax(arrays)

    @functools.cached_property
    def _quick_reference(self) -> XlaFunction:
        """The value alone."""
        return XlaFunction(_pruned(self.xla.closed, [False, True]))

    def _are_slopes(self, gradients: np.ndarray, points: np.ndarray) -> np.ndarray:
        """By central differences along some directions at random. A kink, or much rounding, makes it say no."""
        steps = 1e-6 * (1 + abs(points)) * np.random.default_rng(0).standard_normal((_DIRECTIONS, *points.shape))
        ends = np.stack([points + steps, points - steps])
        ahead, behind = self(ends.reshape(-1, points.shape[1]), wanted=slice(1, 2))[0].reshape(ends.shape[:3])
        terms = 2 * steps * gradients
        with np.errstate(invalid="ignore"):
            return (abs(ahead - behind - terms.sum(axis=2)) < 1e-5 * np.linalg.norm(terms, axis=2)).all(axis=0)


class UncheckedFunction(JaxFunction):
    """For one that only steers a search."""

    is_checked = False


def _agree(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """For each row. `theirs` has JAX's results there, and then any at points that differ by little more than rounding.

    The margin is for sums in another order, which an ill-conditioned model magnifies. At a minimum or a kink, rounding
    alone decides the gradient, and the neighbours show by how much.
    """
    is_finite = np.isfinite(theirs)
    finite = np.where(is_finite, theirs, 0)
    largest = abs(finite[0]).max(axis=1, keepdims=True, initial=0)
    margin = 1e-5 * abs(finite[0]) + 1e-8 * largest + 1e-11 + 10 * np.ptp(finite, axis=0)
    with np.errstate(invalid="ignore"):
        is_close = abs(ours - theirs[0]) <= margin
    return np.where(is_finite[0], is_close, ~np.isfinite(ours)).all(axis=1)
