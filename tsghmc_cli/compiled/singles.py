"""Sixteen float32 values in the bits of one pack, for arithmetic that need not be in double precision.

Such a pack is loaded and stored like any other. A cell that holds one number twice, from `twice`, spreads to sixteen.
"""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from tsghmc_cli.compiled.packs import FLOATS, I32, WIDTH, floats, llvm_function, operation

_SINGLES = ir.VectorType(ir.FloatType(), 2 * WIDTH)
_HALF = ir.VectorType(ir.FloatType(), WIDTH)


def _lanes(numbers: Any) -> Any:
    return ir.VectorType(I32, len(numbers))(list(numbers))


def _of_singles(given: list[Any], emit: Any) -> Any:
    def on_bits(builder: Any, *packs: Any) -> Any:
        return builder.bitcast(emit(builder, *(builder.bitcast(pack, _SINGLES) for pack in packs)), FLOATS)

    return operation(floats, [floats] * len(given), given, on_bits)


@intrinsic
def fma_singles(typing: Any, a: Any, b: Any, c: Any) -> Any:
    name = f"fmuladd.v{2 * WIDTH}f32"
    return _of_singles([a, b, c], lambda builder, *values: llvm_function(builder, name, _SINGLES, *values))


@intrinsic
def add_singles(typing: Any, a: Any, b: Any) -> Any:
    return _of_singles([a, b], ir.IRBuilder.fadd)


@intrinsic
def singles_where_positive(typing: Any, x: Any, y: Any) -> Any:
    """y where x is above 0, and 0 elsewhere."""
    zeros = _SINGLES(None)
    return _of_singles([x, y], lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, zeros), y, zeros))


@intrinsic
def narrowed(typing: Any, first: Any, second: Any) -> Any:
    """Two ordinary packs as one."""

    def emit(builder: Any, *packs: Any) -> Any:
        halves = [builder.fptrunc(pack, _HALF) for pack in packs]
        return builder.bitcast(builder.shuffle_vector(*halves, _lanes(range(2 * WIDTH))), FLOATS)

    return operation(floats, [floats, floats], [first, second], emit)


@intrinsic
def folded(typing: Any, pack: Any) -> Any:
    """An ordinary pack with the same sum."""

    def emit(builder: Any, bits: Any) -> Any:
        whole = builder.bitcast(bits, _SINGLES)
        halves = [builder.shuffle_vector(whole, whole, _lanes(range(k, k + WIDTH))) for k in (0, WIDTH)]
        return builder.fpext(builder.fadd(*halves), FLOATS)

    return operation(floats, [floats], [pack], emit)


@intrinsic
def twice(typing: Any, number: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        single = builder.fptrunc(values[0], ir.FloatType())
        pair = ir.VectorType(ir.FloatType(), 2)(ir.Undefined)
        for place in range(2):
            pair = builder.insert_element(pair, single, I32(place))
        return builder.bitcast(pair, ir.DoubleType())

    return types.float64(types.float64), lower
