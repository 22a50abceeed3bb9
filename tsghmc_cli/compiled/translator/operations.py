"""The basic operations on one entry: each in NumPy, for known numbers, and in LLVM's text, for packs.

Every entry is a float64. A truth value is 0 or 1, and `whole_numbers` sees that whole ones stay exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.compiled.functions import MANTISSA, ONE_BITS, ROUNDER, SQRT_HALF_BITS
from tsghmc_cli.compiled.packs import WIDTH

PACK = f"<{WIDTH} x double>"
WORDS = f"<{WIDTH} x i64>"
FLAGS = f"<{WIDTH} x i1>"


@dataclass(frozen=True)
class Operation:
    fold: Callable[..., Any] | None  # None where the operands are never all known
    lines: tuple[str, ...]  # {0} and so on are the operands, {r} is the result, and {r}.a a name for a step on the way
    flags_taken: int = 0  # how many of the first operands are truth values
    gives_flags: bool = False


def floats(value: float) -> str:
    return f"splat (double 0x{np.float64(value).view(np.uint64):016X})"


def _words(value: int) -> str:
    return f"splat (i64 {value})"


def _arithmetic(fold: Callable[..., Any], instruction: str) -> Operation:
    return Operation(fold, (f"{{r}} = {instruction} {PACK} {{0}}, {{1}}",))


def _intrinsic(fold: Callable[..., Any], name: str) -> Operation:
    return Operation(fold, (f"{{r}} = call {PACK} @llvm.{name}.v{WIDTH}f64({PACK} {{0}})",))


def _comparison(fold: Callable[..., Any], condition: str) -> Operation:
    return Operation(fold, (f"{{r}} = fcmp {condition} {PACK} {{0}}, {{1}}",), gives_flags=True)


def _logic(fold: Callable[..., Any], instruction: str) -> Operation:
    return Operation(fold, (f"{{r}} = {instruction} {FLAGS} {{0}}, {{1}}",), flags_taken=2, gives_flags=True)


def _extreme(fold: Callable[..., Any], condition: str) -> Operation:
    """A NaN on either side is kept."""
    lines = (
        f"{{r}}.a = fcmp {condition} {PACK} {{0}}, {{1}}",
        f"{{r}}.b = select {FLAGS} {{r}}.a, {PACK} {{0}}, {PACK} {{1}}",
        f"{{r}}.c = fcmp uno {PACK} {{0}}, {{0}}",
        f"{{r}} = select {FLAGS} {{r}}.c, {PACK} {{0}}, {PACK} {{r}}.b",
    )
    return Operation(fold, lines)


def _of_words(instruction: str, second: str = "{1}") -> Operation:
    lines = (
        f"{{r}}.a = bitcast {PACK} {{0}} to {WORDS}",
        f"{{r}}.b = bitcast {PACK} {second} to {WORDS}",
        f"{{r}}.c = {instruction} {WORDS} {{r}}.a, {{r}}.b",
        f"{{r}} = bitcast {WORDS} {{r}}.c to {PACK}",
    )
    return Operation(None, lines)


def _by_lane(fold: Callable[..., Any], name: str, operands: int) -> Operation:
    """A function of the C library, which takes one lane at a time."""
    lines = []
    so_far = "poison"
    for lane in range(WIDTH):
        lines += [f"{{r}}.x{lane}.{k} = extractelement {PACK} {{{k}}}, i32 {lane}" for k in range(operands)]
        arguments = ", ".join(f"double {{r}}.x{lane}.{k}" for k in range(operands))
        lines.append(f"{{r}}.y{lane} = call double @{name}({arguments})")
        filled = "{r}" if lane == WIDTH - 1 else f"{{r}}.z{lane}"
        lines.append(f"{filled} = insertelement {PACK} {so_far}, double {{r}}.y{lane}, i32 {lane}")
        so_far = filled
    return Operation(fold, tuple(lines))


_INTRINSICS = {"fabs": np.abs, "sqrt": np.sqrt, "floor": np.floor, "ceil": np.ceil, "trunc": np.trunc, "rint": np.rint}
C_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "cbrt")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
C_FUNCTIONS_OF_TWO = {"atan2": np.arctan2, "fmod": np.fmod}
OF_WORDS = {  # by JAX's names
    **{name: _of_words(name) for name in ("and", "or", "xor", "add", "sub")},
    "not": _of_words("xor", "splat (double 0xFFFFFFFFFFFFFFFF)"),
    "shift_left": _of_words("shl"),
    "shift_right_arithmetic": _of_words("ashr"),
    "shift_right_logical": _of_words("lshr"),
}

# For x = 2ᵏ·f with f in [√½, √2), this puts k + 1023 in the exponent's bits.
_SHIFTED = (
    f"{{r}}.a = bitcast {PACK} {{0}} to {WORDS}",
    f"{{r}}.b = add {WORDS} {{r}}.a, {_words(ONE_BITS - SQRT_HALF_BITS)}",
)

OPERATIONS = {
    "add": _arithmetic(np.add, "fadd contract"),
    "sub": _arithmetic(np.subtract, "fsub contract"),
    "mul": _arithmetic(np.multiply, "fmul contract"),
    "div": _arithmetic(np.divide, "fdiv"),  # which may become a product with the reciprocal
    "exact_div": _arithmetic(np.divide, "fdiv"),
    "neg": Operation(np.negative, (f"{{r}} = fneg {PACK} {{0}}",)),
    "copy": Operation(None, (f"{{r}} = bitcast {PACK} {{0}} to {PACK}",)),
    "counter": Operation(np.positive, (f"{{r}} = bitcast {PACK} {{0}} to {PACK}",)),  # a copy, taken to be below 2³¹
    "to_word": Operation(
        None, (f"{{r}}.a = fptosi {PACK} {{0}} to {WORDS}", f"{{r}} = bitcast {WORDS} {{r}}.a to {PACK}")
    ),
    "from_word": Operation(
        None, (f"{{r}}.a = bitcast {PACK} {{0}} to {WORDS}", f"{{r}} = sitofp {WORDS} {{r}}.a to {PACK}")
    ),
    **{f"word_{name}": operation for name, operation in OF_WORDS.items()},
    "max": _extreme(np.maximum, "ogt"),
    "min": _extreme(np.minimum, "olt"),
    "lt": _comparison(np.less, "olt"),
    "le": _comparison(np.less_equal, "ole"),
    "eq": _comparison(np.equal, "oeq"),
    "ne": _comparison(np.not_equal, "une"),
    "and": _logic(np.logical_and, "and"),
    "or": _logic(np.logical_or, "or"),
    "xor": _logic(np.logical_xor, "xor"),
    "where": Operation(np.where, (f"{{r}} = select {FLAGS} {{0}}, {PACK} {{1}}, {PACK} {{2}}",), flags_taken=1),
    "two_to": Operation(  # 2ᵏ for a whole k from −1022 to 1023
        np.exp2,
        (
            f"{{r}}.a = fadd {PACK} {{0}}, {floats(ROUNDER + 1023)}",
            f"{{r}}.b = bitcast {PACK} {{r}}.a to {WORDS}",
            f"{{r}}.c = shl {WORDS} {{r}}.b, {_words(52)}",
            f"{{r}} = bitcast {WORDS} {{r}}.c to {PACK}",
        ),
    ),
    "twos": Operation(  # the k of `_SHIFTED`
        lambda x: np.frexp(x / np.sqrt(2))[1],
        (
            *_SHIFTED,
            f"{{r}}.c = lshr {WORDS} {{r}}.b, {_words(52)}",
            f"{{r}}.d = or {WORDS} {{r}}.c, {_words(int(np.float64(ROUNDER).view(np.int64)))}",
            f"{{r}}.e = bitcast {WORDS} {{r}}.d to {PACK}",
            f"{{r}} = fsub {PACK} {{r}}.e, {floats(ROUNDER + 1023)}",
        ),
    ),
    "fraction": Operation(  # and its f
        lambda x: np.ldexp(x, -np.frexp(x / np.sqrt(2))[1]),
        (
            *_SHIFTED,
            f"{{r}}.c = and {WORDS} {{r}}.b, {_words(MANTISSA)}",
            f"{{r}}.d = add {WORDS} {{r}}.c, {_words(SQRT_HALF_BITS)}",
            f"{{r}} = bitcast {WORDS} {{r}}.d to {PACK}",
        ),
    ),
    **{name: _intrinsic(fold, name) for name, fold in _INTRINSICS.items()},
    **{name: _by_lane(fold, name, 1) for name, fold in C_FUNCTIONS.items()},
    **{name: _by_lane(fold, name, 2) for name, fold in C_FUNCTIONS_OF_TWO.items()},
}

# What a reduction by each operation starts from.
NEUTRAL = {"add": 0.0, "mul": 1.0, "max": -np.inf, "min": np.inf}

DECLARATIONS = [
    "declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)",
    *(f"declare {PACK} @llvm.{name}.v{WIDTH}f64({PACK})" for name in _INTRINSICS),
    *(f"declare double @{name}(double)" for name in C_FUNCTIONS),
    *(f"declare double @{name}(double, double)" for name in C_FUNCTIONS_OF_TWO),
]
