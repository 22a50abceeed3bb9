"""Eight float64 values as one number, so that a formula written once steps eight chains.

    for c in packs(s.lanes):            # c spans eight lanes
        out[i, c] = a * theta[i, c]     # one vector load, product and store

LLVM maps a pack to whatever registers the processor has. Every lane meets the same IEEE operations in the same order,
so a chain's bits do not depend on its neighbours. Arrays must come from `structs.aligned`, which pads their end.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl, lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, models, register_model

WIDTH = 8
Pack = Any  # in annotations: a pack of floats, of 64-bit words or of truth values
Span = Any  # in annotations: an index that covers WIDTH cells

I32 = ir.IntType(32)
I64 = ir.IntType(64)
FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(I64, WIDTH)
FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_LAYOUT = {"Floats": FLOATS, "Words": WORDS, "Flags": FLAGS, "Span": I64}


class PackType(types.Type):
    """Numba's type for a pack, or for a span."""


class SpanIterator(types.SimpleIteratorType):
    """Numba's type for what `packs` returns."""


floats, words, flags, span = (PackType(name) for name in _LAYOUT)
_spans = SpanIterator("Spans", span)
_ELEMENT = {floats: types.float64, words: types.uint64, flags: types.boolean}
register_model(PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LAYOUT[kind.name]))
register_model(SpanIterator)(
    lambda manager, kind: models.StructModel(manager, kind, [("next", types.CPointer(types.intp)), ("end", types.intp)])
)


def _broadcast(builder: Any, scalar: Any) -> Any:
    """An LLVM scalar in every lane."""
    single = builder.insert_element(ir.VectorType(scalar.type, WIDTH)(ir.Undefined), scalar, I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(I32, WIDTH)(None))


def _widen(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """A pack as it is, or a number as a pack of the type `wanted`."""
    if given == wanted:
        return value
    return _broadcast(builder, context.cast(builder, value, given, _ELEMENT[wanted]))


def llvm_function(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """LLVM's code for a·b + c."""
    return llvm_function(builder, "fmuladd.v8f64", FLOATS, a, b, c)


def _declare(function: Callable[..., Any], signature_of: Callable[..., Any]) -> None:
    """Tell Numba which types a function takes. `signature_of` gives None for types that it does not."""

    class Template(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature_of(*map(types.unliteral, arguments))

    infer_global(function)(Template)


def _binary(functions: list[Any], kinds: list[Any], emit: Callable[..., Any], result: Any = None) -> None:
    """Define operators between two packs of one of these kinds, or between such a pack and a number."""

    def signature_of(left: Any, right: Any) -> Any:
        kind, other = (left, right) if left in kinds else (right, left)
        fits = kind in kinds and (other == kind or isinstance(other, types.Number))
        return (result or kind)(left, right) if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = next(given for given in signature.args if given in kinds)
        left = _widen(context, builder, values[0], signature.args[0], kind)
        right = _widen(context, builder, values[1], signature.args[1], kind)
        return emit(builder, left, right)

    for function in functions:
        _declare(function, signature_of)
        for kind in kinds:
            for pair in ((kind, kind), (kind, types.Number), (types.Number, kind)):
                lower_builtin(function, *pair)(lower)


_binary([operator.add, operator.iadd], [floats], ir.IRBuilder.fadd)
_binary([operator.sub, operator.isub], [floats], ir.IRBuilder.fsub)
_binary([operator.mul, operator.imul], [floats], ir.IRBuilder.fmul)
_binary([operator.truediv, operator.itruediv], [floats], ir.IRBuilder.fdiv)
_binary([operator.add], [words], ir.IRBuilder.add)
_binary([operator.sub], [words], ir.IRBuilder.sub)
_binary([operator.xor, operator.ixor], [words], ir.IRBuilder.xor)
_binary([operator.or_], [words, flags], ir.IRBuilder.or_)
_binary([operator.and_], [words, flags], ir.IRBuilder.and_)
_binary([operator.lshift], [words], ir.IRBuilder.shl)
_binary([operator.rshift], [words], ir.IRBuilder.lshr)
for _function, _symbol in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.eq, "==")):
    _binary([_function], [floats], lambda builder, a, b, symbol=_symbol: builder.fcmp_ordered(symbol, a, b), flags)


def operation(result: Any, wanted: list[Any], given: list[Any], emit: Callable[..., Any]) -> Any:
    """An intrinsic whose scalar arguments are spread over the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_widen(context, builder, *each) for each in zip(values, given, wanted, strict=True)))

    return result(*given), lower


@intrinsic
def spread(typing: Any, x: Any) -> Any:
    """A number in every lane."""
    return operation(floats, [floats], [x], lambda builder, value: value)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return operation(floats, [floats], [x], lambda builder, value: llvm_function(builder, "sqrt.v8f64", FLOATS, value))


@intrinsic
def absolute(typing: Any, x: Any) -> Any:
    return operation(floats, [floats], [x], lambda builder, value: llvm_function(builder, "fabs.v8f64", FLOATS, value))


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""
    return operation(floats, [floats] * 3, [a, b, c], fused)


@intrinsic
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """In each lane, `yes` if the condition holds and `no` if not. Both are always worked out."""
    return operation(floats, [flags, floats, floats], [condition, yes, no], ir.IRBuilder.select)


@intrinsic
def any_lane(typing: Any, condition: Any) -> Any:
    return operation(
        types.boolean, [flags], [condition], lambda b, v: llvm_function(b, "vector.reduce.or.v8i1", ir.IntType(1), v)
    )


@intrinsic
def lane_sum(typing: Any, x: Any) -> Any:
    """The sum of a pack's lanes, as a number."""

    def emit(builder: Any, value: Any) -> Any:
        for distance in (4, 2, 1):
            partners = ir.VectorType(I32, WIDTH)([lane ^ distance for lane in range(WIDTH)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, I32(0))

    return operation(types.float64, [floats], [x], emit)


@intrinsic
def as_words(typing: Any, x: Any) -> Any:
    """The bits of a pack of floats."""
    return operation(words, [floats], [x], lambda builder, value: builder.bitcast(value, WORDS))


@intrinsic
def as_floats(typing: Any, x: Any) -> Any:
    """The floats that have these bits."""
    return operation(floats, [words], [x], lambda builder, value: builder.bitcast(value, FLOATS))


@intrinsic
def gather(typing: Any, table: Any, rows: Any, column: Any) -> Any:
    """`table[row, column]` for each lane's row. A row is a float, and its fraction is dropped.

    On Intel's Ice Lake, eight plain loads are faster than the processor's own gather instruction.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = FLOATS(ir.Undefined)
        for lane, cell in enumerate(_cells(context, builder, table, values)):
            cells = builder.insert_element(cells, builder.load(cell), I32(lane))
        return cells

    return floats(table, floats, types.intp), lower


@intrinsic
def prefetch(typing: Any, table: Any, rows: Any, column: Any) -> Any:
    """Start to bring in from memory what `gather` would read."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for cell in _cells(context, builder, table, values):
            llvm_function(builder, "prefetch.p0", ir.VoidType(), cell, I32(0), I32(3), I32(1))
        return context.get_dummy_value()

    return types.none(table, floats, types.intp), lower


def _cells(context: Any, builder: Any, table: Any, values: Any) -> list[Any]:
    """The address of each lane's cell, for the arguments of `gather`."""
    array = context.make_array(table)(context, builder, values[0])
    chosen = builder.fptosi(values[1], WORDS)
    length = builder.extract_value(array.shape, 1)
    start = builder.gep(array.data, [values[2]])
    rows = [builder.extract_element(chosen, I32(lane)) for lane in range(WIDTH)]
    return [builder.gep(start, [builder.mul(row, length)]) for row in rows]


@intrinsic
def slot(typing: Any, index: Any) -> Any:
    """The span of an array's `index`-th pack."""
    return span(types.intp), lambda context, builder, signature, values: builder.mul(values[0], I64(WIDTH))


@intrinsic
def packs(typing: Any, count: Any) -> Any:
    """The spans that cover `count` cells."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        iterator = context.make_helper(builder, _spans)
        iterator.next = cgutils.alloca_once_value(builder, I64(0))
        iterator.end = values[0]
        return iterator._getvalue()

    return _spans(types.intp), lower


@lower_builtin("iternext", SpanIterator)
@iternext_impl(RefType.UNTRACKED)
def _next_span(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    iterator = context.make_helper(builder, _spans, values[0])
    start = builder.load(iterator.next)
    result.set_valid(builder.icmp_signed("<", start, iterator.end))
    result.yield_(start)
    builder.store(builder.add(start, I64(WIDTH)), iterator.next)


# `array[span]` takes the array as flat; `array[row, span]` stays within a row. A flat one may hold float32.
_ROW_SPAN = types.Tuple((types.intp, span))


def _index_type(array: Any, index: Any) -> Any:
    """Which of the two forms an index has, or None if it is an ordinary one."""
    if not isinstance(array, types.Array):
        return None
    if isinstance(index, types.Tuple) and len(index) == 2 and index[1] == span:
        return _ROW_SPAN
    return span if index == span else None


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address of a span, and the length of its row if it has one."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offset = values[1]
    length = None
    if signature.args[1] == _ROW_SPAN:
        row, start = cgutils.unpack_tuple(builder, values[1])
        length = builder.extract_value(array.shape, 1)
        offset = builder.add(builder.mul(row, length), start)
    cells = ir.VectorType(context.get_value_type(signature.args[0].dtype), WIDTH)
    return builder.bitcast(builder.gep(array.data, [offset]), cells.as_pointer()), length


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _locate(context, builder, signature, values)[0]
    return builder.fpext(builder.load(address, align=signature.args[0].dtype.bitwidth // 8), FLOATS)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, length = _locate(context, builder, signature, values)
    value = _widen(context, builder, values[2], signature.args[2], floats)
    if length is None:
        builder.store(builder.fptrunc(value, address.type.pointee), address, signature.args[0].dtype.bitwidth // 8)
        return context.get_dummy_value()
    # Rows shorter than a pack let a few chains in many dimensions go without empty lanes.
    with builder.if_else(builder.icmp_signed("<", length, I64(WIDTH)), likely=False) as (short, whole):
        with short:
            inside = builder.icmp_signed("<", WORDS(list(range(WIDTH))), _broadcast(builder, length))
            llvm_function(builder, "masked.store.v8f64.p0", ir.VoidType(), value, address, I32(8), inside)
        with whole:
            builder.store(value, address, align=8)
    return context.get_dummy_value()


def _load_signature(array: Any, index: Any) -> Any:
    kind = _index_type(array, index)
    return floats(array, kind) if kind else None


def _store_signature(array: Any, index: Any, value: Any) -> Any:
    kind = _index_type(array, index)
    return types.none(array, kind, value) if kind else None


_declare(operator.getitem, _load_signature)
_declare(operator.setitem, _store_signature)
for _index in (span, _ROW_SPAN):
    lower_builtin(operator.getitem, types.Array, _index)(_load)
    lower_builtin(operator.setitem, types.Array, _index, types.Any)(_store)
