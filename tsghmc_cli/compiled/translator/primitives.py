"""Runs a jaxpr, JAX's record of a function, on arrays whose entries are not known yet.

Known values are kept as float64, so that the rules need not tell types apart. Only this module looks at types.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import Literal

from tsghmc_cli.compiled.translator import elementary, loops, words
from tsghmc_cli.compiled.translator.arrays import Unknown, Value, apply, graph_of, moved, where
from tsghmc_cli.compiled.translator.graph import BetterUnrolled, Untranslatable
from tsghmc_cli.compiled.translator.rules import RULES, Rule, select
from tsghmc_cli.compiled.translator.whole_numbers import EXACT, as_jax_has_it

_PLAIN_TYPES = ("float64", "int64", "int32", "uint32", "bool")
_BITWISE = ("and", "or", "xor", "not", "reduce_and", "reduce_or")
_SUMS = ("add", "add_any", "reduce_sum", "cumsum", "dot_general", "scatter-add")  # of truth values, they mean "or"
CALLS = ("jit", "pjit", "closed_call", "core_call", "remat2", "checkpoint", "custom_jvp_call", "custom_vjp_call")
_USUALLY_UNROLLED = 200  # equations of one loop, over all its turns
_MOST_UNROLLED = 20_000

_OF_WHOLE_NUMBERS: dict[str, Rule] = {
    "div": lambda a, b: where(apply("eq", b, 0.0), -1.0, apply("trunc", apply("exact_div", a, b))),
    "rem": lambda a, b: where(apply("eq", b, 0.0), a, apply("fmod", a, b)),
}


def run(
    closed: Any, inputs: Sequence[Value], results_by: Callable[[Any, list[Any]], list[Any]] | None = None
) -> list[Value]:
    """The outputs of a jaxpr, with or without its constants. `results_by` stands in for `results_of`."""
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.constvars, map(as_known, getattr(closed, "consts", ())), strict=True))
    values |= dict(zip(jaxpr.invars, inputs, strict=True))

    def read(variable: Any) -> Value:
        return as_known(variable.val) if isinstance(variable, Literal) else values[variable]

    with np.errstate(all="ignore"):
        for equation in jaxpr.eqns:
            results = (results_by or results_of)(equation, [read(variable) for variable in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def as_known(value: Any) -> Any:
    """As float64, unless only JAX can work on it, as on a random key or a huge whole number."""
    kind = str(getattr(value, "dtype", "float64"))
    if kind not in _PLAIN_TYPES:
        return value
    floats = np.asarray(value, float)
    return np.asarray(value) if kind == "int64" and (abs(floats) >= EXACT).any() else floats


def results_of(equation: Any, operands: list[Value]) -> list[Value]:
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
        result = as_known(result)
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
    if name in CALLS:
        return run(parameters.get("jaxpr") or parameters["call_jaxpr"], operands)
    taken = [str(variable.aval.dtype) for variable in equation.invars]
    given = [str(variable.aval.dtype) for variable in equation.outvars]
    if name == "convert_element_type" and not graph_of(*operands) and _numpy_converts_alike(equation):
        return np.asarray(operands[0]).astype(taken[0]).astype(given[0])
    if unusual := [kind for kind in taken + given if kind not in _PLAIN_TYPES]:
        raise Untranslatable(f"it works in {unusual[0]}")
    if words.are_needed(name, taken, operands):
        return words.by_rule(name, taken, given[0], operands)
    if any(isinstance(operand, np.ndarray) and operand.dtype == np.int64 for operand in operands):
        raise Untranslatable("its whole numbers pass 2⁵³")
    if name == "scan":
        return _scan_either_way(operands, parameters)
    if name == "while":
        return _while(operands, **parameters)
    if name == "custom_linear_solve":
        counts = parameters["const_lengths"]
        own = operands[counts.matvec + counts.vecmat :][: counts.solve]
        return run(parameters["jaxprs"].solve, [*own, *operands[sum(counts) :]])
    if name == "platform_index":
        return np.array(
            next(k for k, each in enumerate(parameters["platforms"]) if each is None or "cpu" in each), float
        )
    if name == "cond":
        return _cond(*operands, branches=parameters["branches"])
    if name == "convert_element_type":
        return _converted(operands[0], taken[0], given[0])
    if name not in RULES or (name in _BITWISE and given[0] != "bool"):
        raise Untranslatable(f"it uses JAX's {name}")
    if "int" in given[0] and not equation.primitive.multiple_results:
        return as_jax_has_it(_OF_WHOLE_NUMBERS.get(name, RULES[name])(*operands, **parameters), given[0])
    result = RULES[name](*operands, **parameters)
    return apply("ne", result, 0.0) if given[0] == "bool" and name in _SUMS else result


def _numpy_converts_alike(equation: Any) -> bool:
    """It does not from floats to whole numbers, where XLA gives the nearest that there is."""
    old, new = (getattr(each[0].aval.dtype, "kind", "") for each in (equation.invars, equation.outvars))
    return old in ("b", "i", "u") or (old == "f" and new not in ("i", "u"))


def _converted(value: Value, old: str, new: str) -> Value:
    if new == "bool":
        return apply("ne", value, 0.0)
    if old == "bool" or old == new:
        return value
    if new == "float64":
        return where(apply("eq", value, 0.0), 0.0, value)  # whole numbers have no −0
    if old == "float64":
        limits = np.iinfo(new)
        whole = apply("trunc", apply("min", apply("max", value, limits.min), limits.max))
        value = where(elementary.equal(value, value), whole, 0.0)
    return as_jax_has_it(value, new)


def _cond(which: Value, *operands: Value, branches: Any) -> list[Value]:
    """Chains may differ in their branch, so all branches are worked out."""
    if not isinstance(which, Unknown):
        return run(branches[int(which)], operands)
    by_branch = [run(branch, operands) for branch in branches]
    return [select(which, *cases) for cases in zip(*by_branch, strict=True)]


def _scan_either_way(operands: list[Value], parameters: dict[str, Any]) -> list[Value]:
    graph, jaxpr, length = graph_of(*operands), parameters["jaxpr"], parameters["length"]
    size = length * len(jaxpr.eqns)
    if graph and not graph.unrolls and size > _USUALLY_UNROLLED:
        constants, carried = scan_counts(parameters)
        order = slice(None, None, -1 if parameters["reverse"] else 1)
        carry, sequences = operands[constants:][:carried], [each[order] for each in operands[constants + carried :]]
        try:
            results = loops.scan(functools.partial(_turn, jaxpr), operands[:constants], carry, sequences, length)
        except Untranslatable as error:
            raise BetterUnrolled(str(error)) from None
        return _counters(jaxpr.out_avals, [*results[:carried], *(each[order] for each in results[carried:])])
    if not 0 < size <= _MOST_UNROLLED:
        raise Untranslatable("it has a long scan that indexes the parameters")
    return scan(operands, run, **parameters)


def _while(operands: list[Value], *, cond_nconsts: int, cond_jaxpr: Any, body_nconsts: int, body_jaxpr: Any) -> Any:
    constants = cond_nconsts + body_nconsts
    results = loops.while_loop(
        lambda *given: _turn(cond_jaxpr, *given[:cond_nconsts], *given[constants:])[0],
        lambda *given: _turn(body_jaxpr, *given[cond_nconsts:]),
        operands[:constants],
        operands[constants:],
    )
    return _counters(body_jaxpr.out_avals, results)


def _turn(closed: Any, *operands: Value) -> list[Value]:
    results = run(closed, _counters(closed.in_avals, operands))
    if any(isinstance(each, words.Words) for each in results):
        raise Untranslatable("a loop carries the bits of a number")
    return results


def _counters(kinds: Sequence[Any], values: Sequence[Value]) -> list[Value]:
    """How large a loop's whole numbers grow is not known. If they pass 2⁵³, the check against JAX shows it."""
    pairs = zip(kinds, values, strict=True)
    return [each if kind.dtype.kind == "f" else apply("counter", each) for kind, each in pairs]


def scan_counts(parameters: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's first operands are constants, and how many of the next are carried."""
    if "ft_in" in parameters:  # as in JAX 0.12
        constants, carried, _ = map(len, parameters["ft_in"].unpack())
        return constants, carried
    return parameters["num_consts"], parameters["num_carry"]


def scan(
    operands: list[Value],
    run_body: Callable[..., list[Value]],
    *,
    jaxpr: Any,
    length: int,
    reverse: bool,
    **grouping: Any,
) -> list[Value]:
    """Every turn is written out."""
    num_consts, num_carry = scan_counts(grouping)
    constants = operands[:num_consts]
    carry = operands[num_consts : num_consts + num_carry]
    sequences = operands[num_consts + num_carry :]
    order = slice(None, None, -1 if reverse else 1)
    collected = []
    for turn in range(length)[order]:
        results = run_body(jaxpr, [*constants, *carry, *(sequence[turn, ...] for sequence in sequences)])
        carry = results[:num_carry]
        collected.append(results[num_carry:])
    return carry + [moved(lambda *each: np.stack(each[order]), *turns) for turns in zip(*collected, strict=True)]
