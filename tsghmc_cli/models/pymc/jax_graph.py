"""Runs a PyTensor graph in JAX, by PyTensor's own rewrites and its own JAX form of each Op, and only as far as asked.

It differs from PyTensor's JAX backend where that would give a wrong density or no gradient. A failed check of a
parameter gives −∞, as in PyMC's own sampler. The branch that a switch throws away cannot spoil the gradient. All
numbers are 64 bits wide, and whatever depends on shapes alone is worked out in NumPy.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytensor.tensor as pt
from jax.scipy.special import betainc, erfc
from pymc.ode import DifferentialEquation
from pytensor.compile.mode import JAX
from pytensor.graph.basic import Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.link.jax.dispatch import jax_funcify, jax_typify
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import ScalarOp, ScalarType
from pytensor.tensor.elemwise import Elemwise

from tsghmc_cli.models.pymc import ode
from tsghmc_cli.models.pymc.graphs import has_a_dtype

_MAY_NOT_BE_FINITE = {"Log", "Log1p", "Log1mexp", "Exp", "Expm1", "Sqrt", "Sqr", "Pow", "Mul", "TrueDiv", "Reciprocal"}
_MAY_NOT_BE_FINITE |= {"Erfcx", "GammaLn", "GammaInc", "GammaIncC", "BetaInc"}
_NOT_IN_NUMPY = ("JAXShapeTuple", "AllocEmpty")
_FAR = 25.0  # from here on, erfcx takes its asymptotic series


class NoJaxForm(Exception):
    """Its message names the Op."""


class JaxGraph:
    def __init__(self, fgraph: Any) -> None:
        self.inputs = list(fgraph.inputs)
        self.outputs = list(fgraph.outputs)
        self._guarded = _behind_a_switch(fgraph)
        self._functions: dict[Any, Callable[..., Any]] = {}

    @classmethod
    def rewritten(cls, inputs: Sequence[Any], outputs: Sequence[Any]) -> "JaxGraph":
        """PyMC relies on the rewrites for its accuracy, as of log(sigmoid(x))."""
        fgraph = FunctionGraph(list(inputs), list(outputs), clone=True)
        JAX.excluding("fusion").optimizer.rewrite(fgraph)
        return cls(fgraph)

    def __call__(self, *inputs: Any) -> tuple[Any, ...]:
        return tuple(map(self.at(inputs.__getitem__), range(len(self.outputs))))

    def at(self, input_at: Callable[[int], Any]) -> Callable[[int], Any]:
        """Each output by its number. An input is asked for when it is needed, and may ask for outputs in its turn."""
        numbers = {variable: number for number, variable in enumerate(self.inputs)}
        values: dict[Any, Any] = {}

        def output_at(number: int) -> Any:
            waiting = [self.outputs[number]]
            while waiting:
                variable = waiting.pop()
                if variable in values:
                    continue
                if variable in numbers:
                    values[variable] = input_at(numbers[variable])
                elif variable.owner is None:
                    values[variable] = variable.data if isinstance(variable, Constant) else variable.get_value()
                elif missing := [each for each in variable.owner.inputs if each not in values]:
                    waiting += [variable, *missing]
                else:
                    node = variable.owner
                    values.update(
                        zip(node.outputs, self._run(node, [values[each] for each in node.inputs]), strict=True)
                    )
            found = values[self.outputs[number]]
            return jnp.asarray(_for_jax(found)) if has_a_dtype(self.outputs[number]) else found

        return output_at

    def _run(self, node: Any, operands: list[Any]) -> list[Any]:
        name = type(node.op).__name__
        is_traced = any(isinstance(each, jax.Array) for each in jax.tree.leaves(operands))
        if not is_traced and name not in _NOT_IN_NUMPY and not isinstance(operands[-1] if operands else 0, tuple):
            storage: list[list[Any]] = [[None] for _ in node.outputs]
            node.op.perform(node, [_for_numpy(*pair) for pair in zip(node.inputs, operands, strict=True)], storage)
            return [each[0] for each in storage]
        operands = list(map(_for_jax, operands))
        if "Subtensor" in name:
            operands[0] = jnp.asarray(operands[0])
        if node not in self._functions:
            self._functions[node] = _jax_form(node)
        function = self._functions[node]
        results = _guarded(function, operands) if node in self._guarded else function(*operands)
        return [_widened(each) for each in (results if len(node.outputs) > 1 else [results])]


def _jax_form(node: Any) -> Callable[..., Any]:
    if isinstance(node.op, CheckAndRaise):
        return functools.partial(_checked, node.op)
    if isinstance(node.op, DifferentialEquation):
        return _solution_of(node.op)
    name = _scalar_name(node)
    if name == "Cast":
        return lambda x: jnp.asarray(x).astype(_wide(np.dtype(node.outputs[0].dtype)))
    if name in _OWN_FORMS:
        return lambda *operands: _OWN_FORMS[name](*(jnp.asarray(each, float) for each in operands))
    try:
        with _inner_graphs_run_here():
            return jax_funcify(node.op, node=node)
    except (NotImplementedError, AttributeError) as error:  # the second, for a function that jax.scipy lacks
        raise NoJaxForm(str(getattr(node.op, "scalar_op", node.op))[:80]) from error


def _solution_of(equation: Any) -> Callable[..., Any]:
    """Its second result, the sensitivities, is only for PyTensor's own gradient."""
    inputs = [
        pt.tensor(dtype="float64", shape=(equation.n_states,)),
        pt.dscalar(),
        pt.tensor(dtype="float64", shape=(equation.n_theta,)),
    ]
    slopes = equation.func(*inputs)
    parts = slopes if isinstance(slopes, list | tuple) else [slopes]
    graph = JaxGraph.rewritten(inputs, [pt.concatenate([pt.as_tensor(each).ravel() for each in parts])])
    solve = ode.solver(lambda *values: graph(*values)[0], equation.t0, equation.times)
    return lambda *values: (solve(*(jnp.asarray(each, float).ravel() for each in values)), None)


@contextlib.contextmanager
def _inner_graphs_run_here() -> Iterator[None]:
    """Those of a scan, for example. PyTensor has no argument for it."""
    usual = {kind: form for kind, form in jax_funcify.registry.items() if kind.__name__.endswith("FunctionGraph")}
    try:
        for kind in usual:
            jax_funcify.register(kind, lambda fgraph, **_: JaxGraph(fgraph))
        yield
    finally:
        for kind, form in usual.items():
            jax_funcify.register(kind, form)


def _checked(op: Any, value: Any, *conditions: Any) -> Any:
    if not all(each for each in conditions if not isinstance(each, jax.Array)):
        raise op.exc_type(op.msg)
    traced = [each for each in conditions if isinstance(each, jax.Array)]
    if not traced or not jnp.issubdtype(jnp.result_type(value), jnp.floating):
        return value
    failed = -math.inf if getattr(op, "can_be_replaced_by_ninf", False) else math.nan
    return _kept_if(jnp.asarray(value), functools.reduce(jnp.logical_and, traced), failed)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _kept_if(value: Any, holds: Any, otherwise: float) -> Any:
    """The gradient does not wait for a check over all the rows, so that one pass over them gives it."""
    return jnp.where(holds, value, otherwise)


_kept_if.defjvp(lambda otherwise, primals, tangents: (_kept_if(*primals, otherwise), tangents[0]))


def _behind_a_switch(fgraph: Any) -> set[Any]:
    """The nodes that may work out something that is not finite, for a switch to throw it away.

    A switch that only marks the edge of a support is left out. Where it throws the other away, the density is 0.
    """
    behind: set[Any] = set()
    for node in reversed(fgraph.toposort()):
        if _scalar_name(node) == "Switch" and not any(map(_is_never_finite, node.inputs[1:])):
            behind.update(each.owner for each in node.inputs[1:])
        elif node in behind and _scalar_name(node):
            behind.update(each.owner for each in node.inputs)
    return {node for node in behind if node and _scalar_name(node) in _MAY_NOT_BE_FINITE}


def _guarded(function: Callable[..., Any], operands: list[Any]) -> Any:
    """No gradient passes through an entry that is not finite. JAX would work out 0 × ∞ there."""
    fixed = [jax.lax.stop_gradient(each) if isinstance(each, jax.Array) else each for each in operands]
    is_finite = jnp.isfinite(function(*fixed))
    pairs = zip(operands, fixed, strict=True)
    return function(*(each if each is same else jnp.where(is_finite, each, same) for each, same in pairs))


def _is_never_finite(variable: Any) -> bool:
    return isinstance(variable, Constant) and not np.isfinite(variable.data).any()


def _scalar_name(node: Any) -> str:
    """Of an Op that works entry by entry."""
    op = node.op.scalar_op if isinstance(node.op, Elemwise) else node.op
    return type(op).__name__ if isinstance(op, ScalarOp) else ""


def _for_numpy(variable: Any, value: Any) -> Any:
    if not has_a_dtype(variable):
        return value
    array = np.asarray(value, variable.type.dtype)
    return array[()] if isinstance(variable.type, ScalarType) else array


def _for_jax(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _widened(value) if value.ndim else value.item()
    return value if isinstance(value, jax.Array | tuple | slice | None) else jax_typify(value)


def _widened(value: Any) -> Any:
    is_narrow = isinstance(value, jax.Array | np.ndarray) and value.dtype != _wide(value.dtype)
    return value.astype(_wide(value.dtype)) if is_narrow else value


def _wide(dtype: Any) -> Any:
    return np.dtype({"f": float, "i": np.int64, "u": np.int64}.get(dtype.kind, dtype))


@jax.custom_jvp
def _softplus(x: Any) -> Any:
    return jnp.maximum(x, 0.0) + jnp.log1p(jnp.exp(-abs(x)))


_softplus.defjvps(lambda tangent, _, x: tangent * jax.lax.logistic(x))


@jax.custom_jvp
def _log1mexp(x: Any) -> Any:
    return jnp.where(x < -math.log(2), jnp.log1p(-jnp.exp(x)), jnp.log(-jnp.expm1(x)))


_log1mexp.defjvps(lambda tangent, _, x: -tangent / jnp.expm1(-x))


@jax.custom_jvp
def _erfcx(x: Any) -> Any:
    """PyTensor would need TensorFlow Probability for it, or a newer JAX than we do."""
    return jnp.where(x < _FAR, jnp.exp(x * x) * erfc(x), (1 + _erfcx_series(x)) / (x * math.sqrt(math.pi)))


def _erfcx_series(x: Any) -> Any:
    """√π·x·erfcx(x) − 1, far out."""
    step = -0.5 / (x * x)
    return functools.reduce(lambda total, odd: odd * step * (1 + total), range(13, 0, -2), 0.0)


_erfcx.defjvps(
    lambda tangent, y, x: tangent * 2 * jnp.where(x < _FAR, x * y - math.pi**-0.5, _erfcx_series(x) * math.pi**-0.5)
)


@jax.custom_jvp
def _betainc(a: Any, b: Any, x: Any) -> Any:
    """JAX has no derivative in a or b, so these two come from central differences."""
    return betainc(a, b, x)


def _slope(function: Callable[[Any], Any], positive: Any) -> Any:
    step = 1e-5 * positive / jnp.sqrt(1 + positive)  # the function changes over a length of about √a
    return (function(positive + step) - function(positive - step)) / (2 * step)


_betainc.defjvps(
    lambda tangent, _, a, b, x: tangent * _slope(lambda a: betainc(a, b, x), a),
    lambda tangent, _, a, b, x: tangent * _slope(lambda b: betainc(a, b, x), b),
    lambda tangent, _, a, b, x: jax.jvp(lambda x: betainc(a, b, x), (x,), (tangent,))[1],
)

_OWN_FORMS: dict[str, Any] = {"BetaInc": _betainc, "Softplus": _softplus, "Log1mexp": _log1mexp, "Erfcx": _erfcx}
