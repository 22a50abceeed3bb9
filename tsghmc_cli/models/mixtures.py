"""Finds the mixtures in a log density, so that a search can climb each component by itself.

A narrow component shows in the density only very near its centre. In ten dimensions no scattering of points would hit
it. But the model computes that component everywhere, before a logsumexp or a logaddexp hides it.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from tsghmc_cli.compiled.translator.primitives import CALLS
from tsghmc_cli.engine.target import Unmixed
from tsghmc_cli.models.jax_function import UncheckedFunction
from tsghmc_cli.models.precision import double_precision

_SWITCHED_OFF = -1e30
_MOST_STARTS = 128

Place = tuple[int, ...]  # of an equation: its number within each jaxpr that encloses it


class Components:
    """Of the jaxpr of a gradient and a value. It takes θ, and then `settings`."""

    def __init__(self, closed: Any, settings: Sequence[np.ndarray]) -> None:
        self.closed = closed
        self.settings = settings
        self.dim = closed.in_avals[0].size
        self.mixtures = _mixtures_in(closed.jaxpr, {closed.jaxpr.invars[0]}, most_rows=2 * self.dim)

    def one_of_each(self, rng: np.random.Generator) -> Unmixed:
        count = min(_MOST_STARTS, max(32, 2 * sum(shape[-1] for shape in self.mixtures.values())))
        choices = []
        for shape in self.mixtures.values():
            evenly = np.tile(np.arange(count) % shape[-1], (math.prod(shape[:-1]), 1))
            is_left_mixed = (rng.random(count) < 0.25) & (len(self.mixtures) > 1)  # it may be a softmax
            choices.append(np.where(is_left_mixed, -1.0, rng.permuted(evenly, axis=1)).T.reshape(count, *shape[:-1]))
        settings = [np.broadcast_to(each, (count, *each.shape)) for each in self.settings]

        def gradients_and_values(points: np.ndarray) -> list[np.ndarray]:
            with double_precision():
                gradients, values = self._function(points, *settings, *choices)
            return [gradients, values.ravel()]

        return Unmixed(count, gradients_and_values)

    @functools.cached_property
    def _function(self) -> UncheckedFunction:
        def with_choices(*arrays: Any) -> list[Any]:
            inputs = len(self.closed.in_avals)
            return _run(self.closed, arrays[:inputs], dict(zip(self.mixtures, arrays[inputs:], strict=True)), ())

        shapes = [each.shape for each in self.closed.in_avals] + [shape[:-1] for shape in self.mixtures.values()]
        return UncheckedFunction(with_choices, *(np.zeros((1, *shape)) for shape in shapes))


def _mixtures_in(jaxpr: Any, varying: set[Any], most_rows: int, within: Place = ()) -> dict[Place, tuple[int, ...]]:
    """The shape of each, with its components last. One with a row for each observation needs no help."""
    subtracted_from = {each.invars[0] for each in jaxpr.eqns if each.primitive.name == "sub" and _is_variable(each)}
    found = {}
    for number, equation in enumerate(jaxpr.eqns):
        place = (*within, number)
        varies = [not isinstance(each, Literal) and each in varying for each in equation.invars]
        if not any(varies):
            continue
        varying.update(equation.outvars)
        if _is_logaddexp(equation):
            if all(varies):
                found[place] = (*equation.outvars[0].aval.shape, 2)
        elif equation.primitive.name == "reduce_max":
            if equation.invars[0] in subtracted_from and len(equation.params["axes"]) == 1:
                shape = equation.invars[0].aval.shape
                found[place] = (*equation.outvars[0].aval.shape, shape[equation.params["axes"][0]])
        elif equation.primitive.name in CALLS:
            inner = _called(equation)
            inner = getattr(inner, "jaxpr", inner)
            taken = {variable for variable, does in zip(inner.invars, varies, strict=True) if does}
            found |= _mixtures_in(inner, taken, most_rows, place)
    return {place: shape for place, shape in found.items() if math.prod(shape[:-1]) <= most_rows and shape[-1] > 1}


def _run(closed: Any, inputs: Sequence[Any], choices: dict[Place, Any], within: Place) -> list[Any]:
    """A mixture keeps only the component that each row chooses, or all of them for a choice of −1."""
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(closed, "consts", ()), *inputs], strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for number, equation in enumerate(jaxpr.eqns):
        place = (*within, number)
        operands = [read(variable) for variable in equation.invars]
        if place in choices and _is_logaddexp(equation):
            operands = [_kept_if(each, choices[place], k) for k, each in enumerate(operands)]
        elif place in choices:
            (axis,), (components,) = equation.params["axes"], operands
            numbers = np.indices(components.shape, sparse=True)[axis]
            operands = [_kept_if(components, jnp.expand_dims(choices[place], axis), numbers)]
        if place in choices:  # the gradient, and a logsumexp's subtraction, read the components again
            values.update(zip(equation.invars, operands, strict=True))
        if equation.primitive.name in CALLS:
            results = _run(_called(equation), operands, choices, place)
        else:
            results = equation.primitive.bind(*operands, **equation.params)
            results = results if equation.primitive.multiple_results else [results]
        values.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def _kept_if(components: Any, choices: Any, numbers: Any) -> Any:
    return jnp.where((choices == numbers) | (choices < 0), components, _SWITCHED_OFF)


def _is_logaddexp(equation: Any) -> bool:
    is_a_pair = len(equation.invars) == 2 and equation.invars[0].aval.shape == equation.invars[1].aval.shape
    if not is_a_pair or equation.primitive.name not in CALLS:
        return False
    called = _called(equation)
    return getattr(called, "jaxpr", called).debug_info.func_name == "logaddexp"


def _is_variable(equation: Any) -> bool:
    return not isinstance(equation.invars[0], Literal)


def _called(equation: Any) -> Any:
    return equation.params.get("jaxpr") or equation.params["call_jaxpr"]
