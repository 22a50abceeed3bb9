"""Linear algebra by SciPy's BLAS and LAPACK, one chain at a time. Each function takes single matrices.

Moving a matrix out of its packs and back costs n², which is little beside the n³ of the work.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np
from numba.extending import get_cython_function_address

from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.compiled.translator.arrays import Value, apply, call, graph_of, reshaped, transposed
from tsghmc_cli.compiled.translator.emitting import define
from tsghmc_cli.compiled.translator.graph import Routine, Untranslatable
from tsghmc_cli.compiled.translator.operations import PACK

_OPERATIONS_A_MOVE = 6  # of one entry, into its lane's space or out of it


class Floats(NamedTuple):
    """An argument that points into a lane's work space, which begins with the operands, column by column."""

    first: int
    length: int = 0  # of what is read back


class Wholes(Floats):
    """The same for 32-bit integers, each of which is given the room of a float."""


Argument = Floats | str | int | float


def product(left: Value, right: Value) -> Value:
    (m, k), (_, n) = left.shape, right.shape
    result = Floats(m * k + k * n, m * n)
    arguments: list[Argument] = ["N", "N", m, n, k, 1.0, Floats(0), m, Floats(m * k), k, 0.0, result, m]
    return _matrix(_by_lane("blas", "dgemm", [left, right], arguments, m * n * k)[0], m, n)


def cholesky(matrix: Value) -> tuple[Value, Value]:
    """The factor in the lower triangle, and a code that is 0 unless it failed."""
    n = matrix.shape[0]
    factor, code = _by_lane("lapack", "dpotrf", [matrix], ["L", n, Floats(0, n * n), n, Wholes(n * n, 1)], n**3 // 3)
    return _matrix(factor, n, n), code[0]


def solve_lower(a: Value, b: Value, unit_diagonal: bool) -> Value:
    n, m = b.shape
    kind: list[Argument] = ["L", "L", "N", "U" if unit_diagonal else "N"]
    (x,) = _by_lane("blas", "dtrsm", [a, b], [*kind, n, m, 1.0, Floats(0), n, Floats(n * n, n * m), n], n * n * m)
    return _matrix(x, n, m)


def eigh(matrix: Value) -> tuple[Value, Value]:
    """The vectors and the values, from the lower triangle. It must be finite."""
    n = matrix.shape[0]
    values, code, spare = Floats(n * n, n), Wholes(n * n + n), Floats(n * n + n + 1)
    arguments: list[Argument] = ["V", "L", n, Floats(0, n * n), n, values, spare, 3 * n, code]
    vectors, found = _by_lane("lapack", "dsyev", [matrix], arguments, 20_000 + 30 * n**3, spare=3 * n)
    return _matrix(vectors, n, n), found


def lu(matrix: Value) -> tuple[Value, Value]:
    """Both factors in one matrix, and the row that each was swapped with."""
    m, n = matrix.shape
    arguments: list[Argument] = [m, n, Floats(0, m * n), m, Wholes(m * n, min(m, n)), Wholes(m * n + m)]
    factors, pivots = _by_lane("lapack", "dgetrf", [matrix], arguments, 2000 + m * n * n)
    return _matrix(factors, m, n), apply("counter", pivots - 1.0)


def _matrix(columns: Value, rows: int, width: int) -> Value:
    return transposed(reshaped(columns, width, rows))


def _by_lane(
    library: str, name: str, matrices: Sequence[Value], arguments: Sequence[Argument], operations: int, spare: int = 0
) -> list[Value]:
    """What is read back, for each argument that has a count. Fortran takes even a single number by its address."""
    graph = graph_of(*matrices)
    if graph is None:
        raise Untranslatable("it factors known numbers")  # which JAX then works out
    given = sum(math.prod(each.shape) for each in matrices)
    places = [each for each in arguments if isinstance(each, Floats)]
    results = [each for each in places if each.length]
    firsts = np.cumsum([0, *(each.length for each in results)]).tolist()
    room = max(given, *(each.first + each.length for each in places)) + spare + 1 | 1  # odd, to spread over the cache

    symbol = _linked(library, name)
    lines = [f"%work = getelementptr {PACK}, ptr %own, i64 {firsts[-1]}"]
    lines += [f"%n{k} = getelementptr i64, ptr %numbers, i64 {k}" for k in range(len(arguments))]
    lines.append(f"call void @to_lanes(ptr %work, ptr %cells, ptr %sources, i64 {given}, i64 {room})")
    for lane in range(WIDTH):
        pointers = [f"%w{lane}.{k}" if isinstance(each, Floats) else f"%n{k}" for k, each in enumerate(arguments)]
        lines += [
            f"{pointer} = getelementptr double, ptr %work, i64 {lane * room + each.first}"
            for pointer, each in zip(pointers, arguments, strict=True)
            if isinstance(each, Floats)
        ]
        lines.append(f"call void @{symbol}({', '.join(f'ptr {each}' for each in pointers)})")
    for first, each in zip(firsts, results, strict=False):
        lines += [
            f"%to{first} = getelementptr {PACK}, ptr %own, i64 {first}",
            f"%from{first} = getelementptr double, ptr %work, i64 {each.first}",
            f"call void @from_lanes_{'i32' if isinstance(each, Wholes) else 'double'}"
            f"(ptr %to{first}, ptr %from{first}, i64 {each.length}, i64 {room})",
        ]
    own_name, definition = define("cells sources own numbers", lines)
    routine = Routine(
        name=own_name,
        definitions=(f"declare void @{symbol}({', '.join(['ptr'] * len(arguments))})", *_moves(), definition),
        numbers=b"".join(map(_word, arguments)),
        cell_count=firsts[-1] + room,
        operation_count=operations + _OPERATIONS_A_MOVE * (given + firsts[-1]),
    )
    own = call(graph, routine, *map(transposed, matrices))
    return [own[first : first + each.length] for first, each in zip(firsts, results, strict=False)]


def _word(argument: Argument) -> bytes:
    if isinstance(argument, float):
        return np.float64(argument).tobytes()
    whole = ord(argument) if isinstance(argument, str) else 0 if isinstance(argument, Floats) else argument
    return np.int64(whole).tobytes()


@functools.cache
def _linked(library: str, name: str) -> str:
    symbol = f"tsghmc_{name}"
    llvm.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return symbol


@functools.cache
def _moves() -> tuple[str, ...]:
    """The functions that take packs apart into the lanes' work spaces, `room` floats apart, and put them together."""
    to_lanes = [
        "%listed = getelementptr i64, ptr %sources, i64 %i",
        "%source = load i64, ptr %listed",
        f"%cell = getelementptr {PACK}, ptr %cells, i64 %source",
    ]
    for lane in range(WIDTH):
        to_lanes += [
            *_place_in_lane(lane, "double"),
            f"%from{lane} = getelementptr double, ptr %cell, i64 {lane}",
            f"%x{lane} = load double, ptr %from{lane}",
            f"store double %x{lane}, ptr %place{lane}",
        ]
    functions = [_counting("to_lanes", "ptr %work, ptr %cells, ptr %sources", to_lanes)]
    for kind, conversion in (("double", "bitcast"), ("i32", "sitofp")):
        lines = [f"%cell = getelementptr {PACK}, ptr %cells, i64 %i"]
        for lane in range(WIDTH):
            lines += [
                *_place_in_lane(lane, kind),
                f"%x{lane} = load {kind}, ptr %place{lane}",
                f"%y{lane} = {conversion} {kind} %x{lane} to double",
                f"%to{lane} = getelementptr double, ptr %cell, i64 {lane}",
                f"store double %y{lane}, ptr %to{lane}",
            ]
        functions.append(_counting(f"from_lanes_{kind}", "ptr %cells, ptr %work", lines))
    return tuple(functions)


def _place_in_lane(lane: int, kind: str) -> list[str]:
    return [
        f"%offset{lane} = mul i64 %room, {lane}",
        f"%space{lane} = getelementptr double, ptr %work, i64 %offset{lane}",
        f"%place{lane} = getelementptr {kind}, ptr %space{lane}, i64 %i",
    ]


def _counting(name: str, pointers: str, lines: list[str]) -> str:
    """A function that runs these lines for each `i` below its `count`."""
    head = f"define internal void @{name}({pointers}, i64 %count, i64 %room) nounwind {{"
    top = ["start:", "br label %entry", "entry:", "%i = phi i64 [0, %start], [%next, %entry]"]
    bottom = ["%next = add i64 %i, 1", "%more = icmp ult i64 %next, %count", "br i1 %more, label %entry, label %end"]
    return "\n".join([head, *top, *lines, *bottom, "end:", "ret void", "}"])
