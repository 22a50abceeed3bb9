"""Runs a jaxpr, JAX's record of a function, on arrays whose entries are not known yet.

Known values are kept as float64, so that the rules need not tell types apart. Only this module looks at types.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.extend.core import Literal

from tsghmc_cli.compiled.translator import elementary
from tsghmc_cli.compiled.translator.arrays import Unknown, Value, apply, graph_of, moved, where
from tsghmc_cli.compiled.translator.graph import Untranslatable
from tsghmc_cli.compiled.translator.rules import RULES, select

_PLAIN_TYPES = ("float64", "int64", "int32", "bool")
_BITWISE = ("and", "or", "xor", "not", "reduce_and", "reduce_or")
_CALLS = ("jit", "pjit", "closed_call", "core_call", "remat2", "checkpoint", "custom_jvp_call", "custom_vjp_call")
_MOST_UNROLLED = 20_000  # equations of one loop, over all its turns


def run(closed: Any, inputs: Sequence[Value]) -> list[Value]:
    """The outputs of a jaxpr, with or without its constants."""
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.constvars, map(_known, getattr(closed, "consts", ())), strict=True))
    values |= dict(zip(jaxpr.invars, inputs, strict=True))

    def read(variable: Any) -> Value:
        return _known(variable.val) if isinstance(variable, Literal) else values[variable]

    with np.errstate(all="ignore"):
        for equation in jaxpr.eqns:
            results = _results(equation, [read(variable) for variable in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def _known(value: Any) -> Any:
    """As float64, unless it is of a kind that only JAX can work on, such as a random key."""
    is_plain = str(getattr(value, "dtype", "float64")) in _PLAIN_TYPES
    return np.asarray(value, float) if is_plain else value


def _results(equation: Any, operands: list[Value]) -> list[Value]:
    try:
        found = _by_rule(equation, operands)
    except Untranslatable:
        if graph_of(*operands) or equation.effects:
            raise
        found = _by_jax(equation, operands)
    results = list(found) if equation.primitive.multiple_results else [found]
    return [_shaped(result, variable.aval.shape) for result, variable in zip(results, equation.outvars, strict=True)]


def _shaped(result: Value, shape: tuple[int, ...]) -> Value:
    if not isinstance(result, Unknown):
        result = _known(result)
    return result if result.shape == shape else moved(lambda array: np.broadcast_to(array, shape), result)


def _by_jax(equation: Any, operands: list[Value]) -> Any:
    """For known operands alone. It is slow, since XLA compiles the one primitive."""
    typed = [
        operand.astype(variable.aval.dtype) if isinstance(operand, np.ndarray) else operand
        for operand, variable in zip(operands, equation.invars, strict=True)
    ]
    return equation.primitive.bind(*typed, **equation.params)


def _by_rule(equation: Any, operands: list[Value]) -> Any:
    name = equation.primitive.name
    parameters = equation.params
    if name in _CALLS:
        return run(parameters.get("jaxpr") or parameters["call_jaxpr"], operands)
    taken = [str(variable.aval.dtype) for variable in equation.invars]
    given = [str(variable.aval.dtype) for variable in equation.outvars]
    if name == "convert_element_type" and not graph_of(*operands) and _is_real(equation.invars[0]):
        return np.asarray(operands[0]).astype(given[0])
    if unusual := [kind for kind in taken + given if kind not in _PLAIN_TYPES]:
        raise Untranslatable(f"it works in {unusual[0]}")
    if name == "convert_element_type":
        return _converted(operands[0], taken[0], given[0])
    if name == "div" and given[0] != "float64":
        return where(apply("eq", operands[1], 0.0), -1.0, apply("trunc", apply("exact_div", *operands)))
    if name == "scan":
        return _scan(operands, **parameters)
    if name == "cond":
        return _cond(*operands, branches=parameters["branches"])
    if name not in RULES or (name in _BITWISE and given[0] != "bool"):
        raise Untranslatable(f"it uses JAX's {name}")
    return RULES[name](*operands, **parameters)


def _is_real(variable: Any) -> bool:
    return getattr(variable.aval.dtype, "kind", None) in ("b", "i", "u", "f")


def _converted(value: Value, old: str, new: str) -> Value:
    if new == "bool":
        return apply("ne", value, 0.0)
    if old != "float64" or new == "float64":
        return value
    limits = np.iinfo(new)
    whole = apply("trunc", apply("min", apply("max", value, limits.min), limits.max))
    return where(elementary.equal(value, value), whole, 0.0)


def _cond(which: Value, *operands: Value, branches: Any) -> list[Value]:
    """Chains may differ in their branch, so all branches are worked out."""
    if not isinstance(which, Unknown):
        return run(branches[int(which)], operands)
    by_branch = [run(branch, operands) for branch in branches]
    return [select(which, *cases) for cases in zip(*by_branch, strict=True)]


def _scan(
    operands: list[Value], *, jaxpr: Any, length: int, num_consts: int, num_carry: int, reverse: bool, **_: Any
) -> list[Value]:
    """Every turn is written out."""
    if not 0 < length * len(jaxpr.eqns) <= _MOST_UNROLLED:
        raise Untranslatable("it has a long scan")
    constants = operands[:num_consts]
    carry = operands[num_consts : num_consts + num_carry]
    sequences = operands[num_consts + num_carry :]
    order = slice(None, None, -1 if reverse else 1)
    collected = []
    for turn in range(length)[order]:
        results = run(jaxpr, [*constants, *carry, *(sequence[turn, ...] for sequence in sequences)])
        carry = results[:num_carry]
        collected.append(results[num_carry:])
    return carry + [moved(lambda *each: np.stack(each[order]), *turns) for turns in zip(*collected, strict=True)]
