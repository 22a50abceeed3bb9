"""A traced function as XLA runs it, at many points a call. Its compiled forms are kept on disk."""

import functools
import math
import pickle
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun, jaxprs_in_params

from tsghmc_cli.compiled.compiler import toolchain
from tsghmc_cli.messages import log
from tsghmc_cli.models.unbatching import has_batches, unbatched
from tsghmc_cli.storage import cached
from tsghmc_cli.threads import in_the_background

_USUAL_WIDTH = 32  # points in a call
_WIDTH_FOR_MANY = 1024
_SMALL_ARRAY = 2000  # entries. Below it a call costs more than its points, so spare ones are free
_PRODUCTS_AN_OPERATION = 2  # a matrix product is faster, term by term, than other work
_MOST_ENTRIES = 2**23  # of one array, over all the points of a call


class XlaFunction:
    def __init__(self, closed: Any) -> None:
        self.closed = closed
        self._compiled: dict[int, Any] = {}  # by the number of points, as is the next
        self._unoptimised: dict[int, Any] = {}

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """Each array has a row for each point. XLA compiles for each shape, so calls come in few widths."""
        count = len(arrays[0])
        width = self._width(count)
        jaxpr, constants = self._prepared
        results = []
        for first in range(0, count, width):
            chosen = np.minimum(np.arange(first, first + width), count - 1)
            arguments = (constants, [array[chosen] for array in arrays])
            if width not in self._compiled:
                self._compiled[width] = _compile(jax.vmap(_as_function(jaxpr), (None, 0)), arguments)
            results.append([np.asarray(each) for each in self._compiled[width](*arguments)])
        return [np.concatenate(parts)[:count] for parts in zip(*results, strict=True)]

    def unoptimised(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """The same for a few uses, with as little compiling as can be."""
        arguments = (self.closed.consts, list(arrays))
        count = len(arrays[0])
        if count not in self._unoptimised:
            function = jax.vmap(_as_function(self.closed.jaxpr), (None, 0))
            self._unoptimised[count] = _compile(function, arguments, xla_backend_optimization_level=0)
        return [np.asarray(each) for each in self._unoptimised[count](*arguments)]

    @functools.cached_property
    def _prepared(self) -> tuple[Any, list[Any]]:
        """What depends on the data alone is worked out once. The data stays an argument, or XLA would copy it in."""
        jaxpr = self.closed.jaxpr
        known = set(jaxpr.constvars)
        once = []
        each_call = []
        for equation in jaxpr.eqns:
            is_known = not equation.effects and known.issuperset(_variables(equation.invars))
            if is_known:
                known.update(equation.outvars)
                once.append(equation)
            if not is_known or equation.primitive.name in ("broadcast_in_dim", "iota"):  # cheaper made than read
                each_call.append(equation)
        made = {variable for equation in each_call for variable in equation.outvars}
        read = _variables([*(variable for equation in each_call for variable in equation.invars), *jaxpr.outvars])
        handed_on = [variable for variable in read if variable in known and variable not in made]
        arguments: Any = (self.closed.consts, [])
        first_part = _as_function(jaxpr.replace(invars=[], eqns=once, outvars=handed_on, debug_info=unnamed(jaxpr)))
        return jaxpr.replace(constvars=handed_on, eqns=each_call), _compile(first_part, arguments)(*arguments)

    @property
    def operation_count(self) -> int:
        """For one point, roughly."""
        return _operation_count(self.closed.jaxpr)

    @functools.cached_property
    def _largest_array(self) -> int:
        """Of those that differ between points."""
        jaxpr = self._prepared[0]
        made = [variable for equation in jaxpr.eqns for variable in equation.outvars]
        return max(math.prod(getattr(variable.aval, "shape", ())) for variable in [*jaxpr.invars, *made])

    def _width(self, count: int) -> int:
        if self._largest_array < _SMALL_ARRAY:
            return _WIDTH_FOR_MANY if count > _WIDTH_FOR_MANY // 4 else _USUAL_WIDTH
        fitting = [width for width in (2, 8, 16, _USUAL_WIDTH) if width * self._largest_array <= _MOST_ENTRIES]
        return next((width for width in (1, *fitting) if width >= count), max(fitting, default=1))


def _operation_count(jaxpr: Any) -> int:
    count = 0
    for equation in jaxpr.eqns:
        parameters = equation.params
        entries = sum(math.prod(getattr(variable.aval, "shape", ())) for variable in equation.outvars)
        if equation.primitive.name == "dot_general":
            summed = [equation.invars[0].aval.shape[axis] for axis in parameters["dimension_numbers"][0][0]]
            entries *= 1 + math.prod(summed) // _PRODUCTS_AN_OPERATION
        inner = sum(map(_operation_count, jaxprs_in_params(parameters)))
        count += inner * parameters.get("length", 1) or entries
    return count


def unnamed(jaxpr: Any) -> Any:
    """JAX holds the names of a jaxpr's inputs and outputs against their numbers."""
    return jaxpr.debug_info._replace(arg_names=None, result_paths=None)


def _variables(atoms: list[Any]) -> list[Any]:
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def _as_function(jaxpr: Any) -> Any:
    return lambda constants, inputs: jaxpr_as_fun(ClosedJaxpr(jaxpr, constants))(*inputs)


def _compile(function: Any, arguments: Any, **options: int) -> Any:
    # With the unused arguments dropped, one text could stand for functions that take different ones.
    traced = jax.jit(function, keep_unused=True).trace(*arguments)
    if jax.default_backend() == "cpu" and has_batches(traced.jaxpr.jaxpr):
        flat = jaxpr_as_fun(unbatched(traced.jaxpr))
        traced = jax.jit(lambda *given: flat(*jax.tree.leaves(given)), keep_unused=True).trace(*arguments)
    lowered = traced.lower()
    text = lowered.as_text()

    @functools.cache
    def afresh() -> Any:
        log.debug("Compiling with XLA.")
        # In the main thread, Ctrl-C would have JAX free the program that XLA is still compiling.
        return in_the_background(lambda: lowered.compile(options))()

    if "callback" in text:  # one is called by an address of this process
        return afresh()
    versions = [jax.__version__, jax.default_backend(), jax.device_count(), *toolchain()]
    key = [text, str(jax.tree.structure(arguments)), options, *versions]
    try:
        kept = cached(key, lambda: pickle.dumps(serialize_executable.serialize(afresh())))
        if afresh.cache_info().currsize:
            return afresh()
        return serialize_executable.deserialize_and_load(*pickle.loads(kept), execution_devices=jax.devices()[:1])
    except Exception as error:
        log.debug("XLA's code cannot be kept: %s", error)
        return afresh()
