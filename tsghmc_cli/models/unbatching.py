"""Rewrites a jaxpr so that LAPACK takes one matrix at a time.

On a CPU, XLA splits a batch of matrices between the threads of its pool, and waits for them on one of those same
threads. Once every thread waits like that, nothing is left to do the work, and the call never returns. On two cores,
two independent factorisations are enough. A single matrix is worked on in place.
"""

import math
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive, jaxprs_in_params

_OF_LINEAR_ALGEBRA = {each for each in vars(jax.lax.linalg).values() if isinstance(each, Primitive)}


def has_batches(jaxpr: Jaxpr) -> bool:
    return any(
        _batch_shape(equation) or any(map(has_batches, jaxprs_in_params(equation.params))) for equation in jaxpr.eqns
    )


def unbatched(part: Any) -> Any:
    """Of a jaxpr, or of any parameter of an equation."""
    if isinstance(part, Jaxpr):  # from JAX 0.12 on, a closed one is too
        return part.replace(eqns=[_unbatched_equation(equation) for equation in part.eqns])
    if isinstance(part, ClosedJaxpr):
        return part.replace(jaxpr=unbatched(part.jaxpr))
    if isinstance(part, tuple) and any(isinstance(each, ClosedJaxpr) for each in part):  # branches, or a solve's parts
        return getattr(type(part), "_make", tuple)(map(unbatched, part))
    return part


def _batch_shape(equation: Any) -> tuple[int, ...]:
    if equation.primitive not in _OF_LINEAR_ALGEBRA:
        return ()
    shape = max((variable.aval.shape for variable in equation.invars), key=len)[:-2]
    return shape if math.prod(shape) > 1 else ()


def _unbatched_equation(equation: Any) -> Any:
    batch = _batch_shape(equation)
    if not batch:
        return equation.replace(params={name: unbatched(each) for name, each in equation.params.items()})

    @jax.jit  # which makes the whole loop one equation
    def in_a_loop(*operands: Any) -> Any:
        flat = [each.reshape(-1, *each.shape[len(batch) :]) for each in operands]
        results = jax.lax.map(lambda matrices: equation.primitive.bind(*matrices, **equation.params), flat)
        return jax.tree.map(lambda each: each.reshape(*batch, *each.shape[1:]), results)

    (call,) = jax.make_jaxpr(in_a_loop)(*(variable.aval for variable in equation.invars)).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)
