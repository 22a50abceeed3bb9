"""The three matrix products of a network's layer, blocked for the processor's registers.

They work on a tile: a flat array with a line for each unit, and in it a cell for each row of
the batch. The cells are float32 or float64, and a vector is 64 bytes of them. Weights are laid out as [unit, input].
The size of a block depends on the processor, but the order of each sum does not.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from tsghmc_cli.compiled.compiler import toolchain
from tsghmc_cli.compiled.packs import FLOATS, I32, I64, WIDTH, llvm_function

VECTOR_BYTES = 64
TILE_VECTORS = 16
LINE_VECTORS = TILE_VECTORS + 1  # an odd number spreads the lines over the cache's sets
VECTORS_A_STEP = 4  # the products take a multiple of this many

# AVX-512 has 32 registers of a vector each, and other processors have room for 8 vectors.
_HAS_MANY_REGISTERS = "+avx512f" in toolchain()[1]
_UNITS, _VECTORS = (4, VECTORS_A_STEP) if _HAS_MANY_REGISTERS else (4, 1)  # a block of `pass_forward` and `pass_back`
_SIDE = 4 if _HAS_MANY_REGISTERS else 2  # of a square block of `add_weight_gradients`

Value = Any  # of LLVM


@intrinsic
def line(typing: Any, tile: Any, number: Any) -> Any:
    """The tile from this line on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        writer = _VectorWriter(context, builder, signature, values)
        view = context.make_array(tile)(context, builder, values[0])
        start, lines = writer.arguments
        view.data = writer.at(start, lines, writer.line)
        return view._getvalue()

    return tile(tile, types.int64), lower


@intrinsic
def viewed_as(typing: Any, array: Any, kind: Any) -> Any:
    """The same memory as a flat array of a type such as np.float32. It has no length, so no index may be negative."""
    viewed = types.Array(kind.instance_type, 1, "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(array)(context, builder, values[0]).data
        view = context.make_array(viewed)(context, builder)
        view.data = builder.bitcast(start, view.data.type)
        view.itemsize = I64(viewed.dtype.bitwidth // 8)
        return view._getvalue()

    return viewed(array, kind), lower


class _VectorWriter:
    """Writes LLVM's code for vectors of a tile's cells. Its loops over Python ranges are unrolled."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.builder = builder
        bits = signature.args[0].dtype.bitwidth
        self.cell = context.get_value_type(signature.args[0].dtype)
        self.lanes = 8 * VECTOR_BYTES // bits
        self.vector = ir.VectorType(self.cell, self.lanes)
        self.line = LINE_VECTORS * self.lanes
        self.fma_name = f"fmuladd.v{self.lanes}f{bits}"
        self.arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]

    def at(self, start: Value, index: Value | int, stride: Value | int = 1) -> Value:
        index, stride = (I64(each) if isinstance(each, int) else each for each in (index, stride))
        return self.builder.gep(start, [self.builder.mul(index, stride)])

    def load(self, address: Value, kind: Any = None) -> Value:
        return self.builder.load(self.builder.bitcast(address, (kind or self.vector).as_pointer()), align=4)

    def store(self, value: Value, address: Value) -> None:
        self.builder.store(value, self.builder.bitcast(address, value.type.as_pointer()), align=4)

    def shuffle(self, first: Value, second: Value, lanes: Sequence[int]) -> Value:
        return self.builder.shuffle_vector(first, second, ir.VectorType(I32, len(lanes))(list(lanes)))

    def spread(self, cell: Value) -> Value:
        vector = self.builder.insert_element(self.vector(ir.Undefined), cell, I32(0))
        return self.shuffle(vector, vector, [0] * self.lanes)

    def accumulator(self, start: Value) -> Value:
        """LLVM keeps it in a register."""
        return cgutils.alloca_once_value(self.builder, start)

    def add_product(self, accumulator: Value, a: Value, b: Value) -> None:
        total = llvm_function(self.builder, self.fma_name, self.vector, a, b, self.builder.load(accumulator))
        self.builder.store(total, accumulator)

    @contextlib.contextmanager
    def loop(self, stop: Value, step: int = 1, start: Value = None) -> Iterator[Value]:
        with cgutils.for_range_slice(self.builder, start or I64(0), stop, I64(step)) as (index, _):
            yield index

    def blocks(self, count: Value, size: int) -> Iterator[tuple[Value, int]]:
        """The first item and the size of each block: whole ones in one loop, and the rest singly in a second."""
        whole = self.builder.sub(count, self.builder.urem(count, I64(size)))
        with self.loop(whole, size) as first:
            yield first, size
        with self.loop(count, start=whole) as first:
            yield first, 1

    def product_block(
        self, starts: list[Value], weights: list[Value], stride: Value, lines: Value, count: Value
    ) -> Any:
        """For each unit and vector of a block: its start, plus the sum over k of weights[k·stride] × lines[k]."""
        totals = [[self.accumulator(start) for _ in range(_VECTORS)] for start in starts]
        with self.loop(count) as k:
            given = [self.load(self.at(self.at(lines, k, self.line), v, self.lanes)) for v in range(_VECTORS)]
            for of_unit, own_weights in zip(totals, weights, strict=True):
                weight = self.spread(self.builder.load(self.at(own_weights, k, stride)))
                for total, vector in zip(of_unit, given, strict=True):
                    self.add_product(total, weight, vector)
        return {(u, v): self.builder.load(total) for u, row in enumerate(totals) for v, total in enumerate(row)}

    def unzipped(self, vectors: list[Value]) -> tuple[list[Value], list[Value]]:
        """The even lanes of each pair of vectors, and the odd ones. A lone vector is its own partner."""
        pairs = list(zip(vectors[::2], vectors[1::2] or vectors, strict=True))
        evens, odds = (range(first, 2 * vectors[0].type.count, 2) for first in (0, 1))
        return [self.shuffle(*pair, evens) for pair in pairs], [self.shuffle(*pair, odds) for pair in pairs]

    def lane_sums(self, vectors: list[Value]) -> list[Value]:
        """Vectors whose lanes hold, in turn, the sum of each of these. Their number is a power of two."""
        for _ in range(self.lanes.bit_length() - 1):
            vectors = list(map(self.builder.fadd, *self.unzipped(vectors)))
        return vectors


def _written_by(write: Any, *given: Any) -> Any:
    """An intrinsic's signature and code. Every whole number among its arguments is taken as 64 bits."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        writer = _VectorWriter(context, builder, signature, values)
        write(writer, *writer.arguments)
        return context.get_dummy_value()

    return types.none(*(types.int64 if isinstance(kind, types.Integer) else kind for kind in given)), lower


@intrinsic
def pass_forward(
    typing: Any, outputs: Any, given: Any, weights: Any, biases: Any, units: Any, inputs: Any, vectors: Any, relu: Any
) -> Any:
    """outputs = weights × given + biases, and with `relu` at least 0."""
    return _written_by(_write_forward, outputs, given, weights, biases, units, inputs, vectors, relu)


def _write_forward(w: _VectorWriter, *arguments: Value) -> None:
    outputs, given, weights, biases, units, inputs, vectors, relu = arguments
    builder = w.builder
    floor = w.spread(builder.select(relu, w.cell(0.0), w.cell(float("-inf"))))
    with w.loop(vectors, _VECTORS) as vector:
        for unit, size in w.blocks(units, _UNITS):
            starts = [w.spread(builder.load(w.at(w.at(biases, unit), u))) for u in range(size)]
            rows = [w.at(w.at(weights, unit, inputs), u, inputs) for u in range(size)]
            block = w.product_block(starts, rows, I64(1), w.at(given, vector, w.lanes), inputs)
            corner = w.at(w.at(outputs, unit, w.line), vector, w.lanes)
            for (u, v), total in block.items():
                floored = builder.select(builder.fcmp_ordered("<", total, floor), floor, total)  # a NaN is kept
                w.store(floored, w.at(corner, u * w.line + v * w.lanes))


@intrinsic
def pass_back(typing: Any, given: Any, errors: Any, weights: Any, units: Any, inputs: Any, vectors: Any) -> Any:
    """Replace what the layer was given by its own errors: weightsᵀ × errors where it was above 0, and else 0."""
    return _written_by(_write_back, given, errors, weights, units, inputs, vectors)


def _write_back(w: _VectorWriter, *arguments: Value) -> None:
    given, errors, weights, units, inputs, vectors = arguments
    zeros = w.vector(None)
    with w.loop(vectors, _VECTORS) as vector:
        for first, size in w.blocks(inputs, _UNITS):
            columns = [w.at(w.at(weights, first), u) for u in range(size)]
            block = w.product_block([zeros] * size, columns, inputs, w.at(errors, vector, w.lanes), units)
            corner = w.at(w.at(given, first, w.line), vector, w.lanes)
            for (u, v), total in block.items():
                place = w.at(corner, u * w.line + v * w.lanes)
                w.store(w.builder.select(w.builder.fcmp_ordered(">", w.load(place), zeros), total, zeros), place)


@intrinsic
def add_weight_gradients(typing: Any, sums: Any, errors: Any, given: Any, units: Any, inputs: Any, vectors: Any) -> Any:
    """sums += errors × givenᵀ, with `sums` laid out as the weights are."""
    return _written_by(_write_weight_gradients, sums, errors, given, units, inputs, vectors)


def _write_weight_gradients(w: _VectorWriter, *arguments: Value) -> None:
    sums, errors, given, units, inputs, vectors = arguments
    for unit, height in w.blocks(units, _SIDE):
        for first, width in w.blocks(inputs, _SIDE):
            totals = [w.accumulator(w.vector(None)) for _ in range(height * width)]
            with w.loop(vectors) as vector:
                left = w.at(w.at(errors, unit, w.line), vector, w.lanes)
                right = w.at(w.at(given, first, w.line), vector, w.lanes)
                lefts = [w.load(w.at(left, u, w.line)) for u in range(height)]
                rights = [w.load(w.at(right, j, w.line)) for j in range(width)]
                for total, pair in zip(totals, itertools.product(lefts, rights), strict=True):
                    w.add_product(total, *pair)
            found = w.lane_sums([w.builder.load(total) for total in totals])
            for u in range(height):
                which, lane = divmod(u * width, w.lanes)
                row = w.shuffle(found[which], found[which], range(lane, lane + width))
                place = w.at(w.at(w.at(sums, unit, inputs), u, inputs), first)
                w.store(w.builder.fadd(w.load(place, row.type), row), place)


@intrinsic
def copy_transposed(typing: Any, lines: Any, table: Any, starts: Any) -> Any:
    """Eight cells from each of eight `starts` in a flat float64 table, as the first eight cells of eight lines."""
    return _written_by(_write_transposed, lines, table, starts)


def _write_transposed(w: _VectorWriter, lines: Value, table: Value, starts: Value) -> None:
    vectors = [w.load(w.at(table, w.builder.load(w.at(starts, k))), FLOATS) for k in range(WIDTH)]
    if w.lanes != WIDTH:
        vectors = [w.builder.fptrunc(vector, ir.VectorType(w.cell, WIDTH)) for vector in vectors]
    for _ in range(WIDTH.bit_length() - 1):
        vectors = list(itertools.chain(*w.unzipped(vectors)))
    for k, vector in enumerate(vectors):
        w.store(vector, w.at(lines, k, w.line))
