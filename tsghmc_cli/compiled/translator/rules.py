"""What each of JAX's plain primitives does. A rule takes the primitive's operands, and its parameters by name."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tsghmc_cli.compiled.translator import elementary, indexing, linear_algebra, loops, special
from tsghmc_cli.compiled.translator.arrays import Value, apply, graph_of, is_worked_flat, moved, reduce, reshaped, where
from tsghmc_cli.compiled.translator.graph import Untranslatable
from tsghmc_cli.compiled.translator.operations import C_FUNCTIONS, NEUTRAL

Rule = Callable[..., Any]

_MOST_TOTALS_WRITTEN_OUT = 300  # of a running sum
_MOST_SORTED = 200


def _ignoring_parameters(function: Rule) -> Rule:
    return lambda *values, **_: function(*values)


def _basic(operation: str) -> Rule:
    return lambda *values, **_: apply(operation, *values)


def _moving(move: Rule) -> Rule:
    return lambda *values, **parameters: moved(functools.partial(move, **parameters), *values)


def _reducing(operation: str) -> Rule:
    def rule(value: Value, *, axes: Any, **_: Any) -> Value:
        if len(axes) == value.ndim and is_worked_flat(value.shape):
            return reduce(operation, reshaped(value, -1), 0)
        # The short axes go first, so that one loop serves all of a row.
        shortest_first = sorted(axes, key=lambda axis: value.shape[axis])
        for count, axis in enumerate(shortest_first):
            value = reduce(operation, value, axis - sum(done < axis for done in shortest_first[:count]))
        return value

    return rule


def _accumulating(operation: str) -> Rule:
    def rule(value: Value, *, axis: int, reverse: bool) -> Value:
        order = slice(None, None, -1 if reverse else 1)
        terms = moved(lambda array: np.moveaxis(array, axis, 0)[order], value)
        if graph_of(terms) and terms.shape[0] > _MOST_TOTALS_WRITTEN_OUT:
            start = np.full(terms.shape[1:], NEUTRAL[operation])
            _, found = loops.scan(lambda *pair: [apply(operation, *pair)] * 2, [], [start], [terms], terms.shape[0])
            return moved(lambda array: np.moveaxis(array[order], 0, axis), found)
        totals = [terms[0]]
        for k in range(1, terms.shape[0]):
            totals.append(apply(operation, totals[-1], terms[k]))
        return moved(lambda *each: np.stack(each[order], axis), *totals)

    return rule


def _place_of_extreme(operation: str) -> Rule:
    """The first of the extreme entries, or the first NaN."""

    def rule(value: Value, *, axes: Any, **_: Any) -> Value:
        runs = moved(lambda array: np.moveaxis(array, axes[0], -1), value)
        last = runs.ndim - 1
        is_chosen = apply("or", apply("eq", runs, reduce(operation, runs, last)[..., None]), apply("ne", runs, runs))
        return reduce("min", where(is_chosen, np.arange(runs.shape[-1]), runs.shape[-1]), last)

    return rule


def select(which: Value, *cases: Value) -> Value:
    if len(cases) == 2:
        return where(which, cases[1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        chosen = where(apply("eq", which, number), case, chosen)
    return chosen


def _sort(*values: Value, dimension: int, num_keys: int, **_: Any) -> list[Value]:
    """By as many rounds of swaps between neighbours as there are entries, which keeps ties in order. NaN goes last."""
    length = values[0].shape[dimension]
    if length > _MOST_SORTED:
        raise Untranslatable("it sorts a long array")
    runs = [moved(lambda array: np.moveaxis(array, dimension, -1), each) for each in values]
    for turn in range(length):
        left = np.arange(turn % 2, length - 1, 2)
        swaps: Value = 0.0
        for keys in reversed(runs[:num_keys]):
            a, b = keys[..., left], keys[..., left + 1]
            swaps = where(_sorts_after(a, b), 1.0, where(_sorts_after(b, a), 0.0, swaps))
        places = np.arange(length)
        places[np.append(left, left + 1)] = length + np.arange(2 * len(left))
        for k, run in enumerate(runs):
            a, b = run[..., left], run[..., left + 1]
            pool = moved(lambda *parts: np.concatenate(parts, -1), run, where(swaps, b, a), where(swaps, a, b))
            runs[k] = pool[..., places]
    return [moved(lambda array: np.moveaxis(array, -1, dimension), each) for each in runs]


def _sorts_after(a: Value, b: Value) -> Value:
    return where(apply("eq", a, a), a > b, apply("eq", b, b))


def _round(x: Value, *, rounding_method: Any) -> Value:
    nearest_even = apply("rint", x)
    if rounding_method.name == "TO_NEAREST_EVEN":
        return nearest_even
    return where(apply("eq", abs(x - nearest_even), 0.5), x + 0.5 * elementary.sign(x), nearest_even)


def _broadcast(array: np.ndarray, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    new_axes = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(array, new_axes), shape)


def _slice(array: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


def _pad(array: np.ndarray, filler: np.ndarray, *, padding_config: Any) -> np.ndarray:
    """Each axis has so many entries before, after and between. A negative number cuts."""
    for axis, (before, after, between) in enumerate(padding_config):
        length = array.shape[axis]
        sources = np.full(length + max(length - 1, 0) * between + before + after, length)
        places = before + np.arange(length) * (between + 1)
        is_kept = (places >= 0) & (places < len(sources))
        sources[places[is_kept]] = np.flatnonzero(is_kept)
        edge = np.broadcast_to(filler, (*array.shape[:axis], 1, *array.shape[axis + 1 :]))
        array = np.concatenate([array, edge], axis).take(sources, axis)
    return array


def _split(value: Value, *, sizes: Any, axis: int) -> list[Value]:
    ends = np.cumsum(sizes)
    return [value[(slice(None),) * axis + (slice(end - size, end),)] for size, end in zip(sizes, ends, strict=True)]


def _unstack(value: Value, *, axis: int) -> list[Value]:
    return [value[(slice(None),) * axis + (k,)] for k in range(value.shape[axis])]


_ENTRY_BY_ENTRY: dict[str, Rule] = {
    "gt": lambda a, b: apply("lt", b, a),
    "ge": lambda a, b: apply("le", b, a),
    "not": lambda a: apply("xor", a, 1.0),
    "is_finite": lambda x: abs(x) < math.inf,
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1.0 + x) * (1.0 - x),
    "rsqrt": lambda x: 1.0 / apply("sqrt", x),
    "clamp": lambda low, x, high: apply("min", apply("max", x, low), high),
    "exp2": lambda x: elementary.exp(x * math.log(2)),
    "log2": lambda x: elementary.log(x) * (1 / math.log(2)),
    "pow": elementary.power,
    "polynomial": lambda x, *coefficients: elementary.polynomial(x, coefficients),
    "bessel_i0e": functools.partial(special.scaled_bessel, 0),
    "bessel_i1e": functools.partial(special.scaled_bessel, 1),
    "igamma": lambda a, x: special.incomplete_gamma(a, x)[0],
    "igammac": lambda a, x: special.incomplete_gamma(a, x)[1],
    "igamma_grad_a": lambda a, x: special.incomplete_gamma(a, x)[2],
    **{name: getattr(special, name) for name in ("lgamma", "digamma", "erf", "erfc")},
    "select_n": select,
    **{
        name: getattr(elementary, name)
        for name in ("sign", "exp", "expm1", "log", "log1p", "logistic", "tanh", "sinpi", "cospi")
    },
    **dict.fromkeys(("copy", "copy_p", "stop_gradient", "stage", "name"), lambda x: x),
}
_SAME_NAME = ("add", "sub", "mul", "div", "neg", "max", "min", "lt", "le", "eq", "ne", "and", "or", "xor")

RULES: dict[str, Rule] = {
    **{name: _basic(name) for name in (*_SAME_NAME, "sqrt", "floor", "ceil", "atan2", *C_FUNCTIONS)},
    **{name: _ignoring_parameters(function) for name, function in _ENTRY_BY_ENTRY.items()},
    "add_any": _basic("add"),
    "abs": _basic("fabs"),
    "rem": _basic("fmod"),
    "round": _round,
    "integer_pow": lambda x, *, y: elementary.whole_power(x, y),
    **dict.fromkeys(("device_put", "optimization_barrier"), lambda *values, **_: list(values)),
    # Those that only move entries.
    "broadcast_in_dim": _moving(_broadcast),
    "reshape": _moving(
        lambda array, *, new_sizes, dimensions, **_: array.transpose(dimensions or range(array.ndim)).reshape(new_sizes)
    ),
    "squeeze": _moving(lambda array, *, dimensions: array.squeeze(tuple(dimensions))),
    "transpose": _moving(lambda array, *, permutation: array.transpose(permutation)),
    "rev": _moving(lambda array, *, dimensions: np.flip(array, tuple(dimensions))),
    "tile": _moving(lambda array, *, reps: np.tile(array, reps)),
    "concatenate": _moving(lambda *arrays, dimension: np.concatenate(arrays, dimension)),
    "stack": _moving(lambda *arrays, axis: np.stack(arrays, axis)),
    "slice": _moving(_slice),
    "pad": _moving(_pad),
    "split": _split,
    "unstack": _unstack,
    "iota": lambda *, shape, dimension, **_: _broadcast(
        np.arange(float(shape[dimension])), shape=shape, broadcast_dimensions=[dimension]
    ),
    "gather": indexing.gather,
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
    "scatter": functools.partial(indexing.scatter, adds=False),
    "scatter-add": functools.partial(indexing.scatter, adds=True),
    # Those that combine entries.
    "reduce_sum": _reducing("add"),
    "reduce_prod": _reducing("mul"),
    "reduce_max": _reducing("max"),
    "reduce_min": _reducing("min"),
    "reduce_or": lambda value, **parameters: _reducing("max")(value, **parameters) > 0.0,
    "reduce_and": lambda value, **parameters: _reducing("min")(value, **parameters) > 0.0,
    "argmax": _place_of_extreme("max"),
    "argmin": _place_of_extreme("min"),
    "cumsum": _accumulating("add"),
    "cumprod": _accumulating("mul"),
    "cummax": _accumulating("max"),
    "cummin": _accumulating("min"),
    "sort": _sort,
    "eigh": linear_algebra.eigh,
    "lu": linear_algebra.lu,
    "dot_general": linear_algebra.dot_general,
    "cholesky": linear_algebra.cholesky,
    "triangular_solve": linear_algebra.triangular_solve,
}
