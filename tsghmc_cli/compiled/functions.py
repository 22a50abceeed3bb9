"""Elementary functions of packs, free of branches between lanes and good to a few units in the last place."""

import math
from typing import Any

from numba.extending import intrinsic

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import FLOATS, Pack, Span, as_floats, as_words, floats, fma, fused, spread, sqrt, where

ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which then stands in the low bits
ONE_BITS = 0x3FF0000000000000
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
MANTISSA = 2**52 - 1
LN2_HIGH = 0.693145751953125  # few bits, so that its multiples are exact
LN2_LOW = 1.4286068203094173e-06


def polynomial(taylor: list[float], terms: int, reach: float = 0.0) -> Any:
    """A Taylor series as a function of packs. Chebyshev economisation on [0, reach] shortens it to `terms` terms."""
    coefficients = list(taylor)
    while len(coefficients) > terms:
        top = coefficients.pop()
        n = len(coefficients)
        for k in range(n):  # the monic Chebyshev polynomial of degree n on [0, reach]
            coefficients[k] -= top * (-reach / 4) ** (n - k) * 2 * n / (n + k) * math.comb(n + k, 2 * k)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = FLOATS(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = fused(builder, total, values[0], FLOATS(coefficient))
        return total

    return intrinsic(lambda typing, x: (floats(floats), lower))


_exp_series = polynomial([1 / math.factorial(k) for k in range(13)], 13)
_short_exp_series = polynomial([1 / math.factorial(k) for k in range(8)], 8)
_atanh_series = polynomial([2 / (2 * k + 1) for k in range(12)], 7, reach=(3 - 2 * math.sqrt(2)) ** 2)


@inline
def maximum(a: Pack, b: Pack) -> Pack:
    """A NaN in `a` is kept."""
    return where(a < b, b, a)


@inline
def clip(x: Pack, low: float, high: float) -> Pack:
    return where(x > high, high, maximum(x, low))


@inline
def exp(x: Pack) -> Pack:
    """With x = k·log 2 + rest for a whole k: 2ᵏ goes straight into the exponent's bits, and a series gives the rest."""
    inside = clip(x, -708.0, 709.0)
    rounded = fma(inside, 1 / math.log(2), ROUNDER)
    twos = rounded - ROUNDER
    rest = fma(twos, -LN2_LOW, fma(twos, -LN2_HIGH, inside))
    result = _exp_series(rest) * as_floats((as_words(rounded) << 52) + ONE_BITS)
    return where(x > 709.0, math.inf, where(x < -708.0, 0.0, result))


@inline
def rough_exp(x: Pack) -> Pack:
    """To eight digits, for x from −708 to 709, in half the time."""
    rounded = fma(x, 1 / math.log(2), ROUNDER)
    return _short_exp_series(fma(rounded - ROUNDER, -math.log(2), x)) * as_floats((as_words(rounded) << 52) + ONE_BITS)


@inline
def log(x: Pack) -> Pack:
    """For positive, finite x = 2ᵏ·f with f in [√½, √2): log f = 2 atanh((f − 1)/(f + 1))."""
    shifted = as_words(x) + (ONE_BITS - SQRT_HALF_BITS)
    twos = as_floats((shifted >> 52) | as_words(ROUNDER)) - (ROUNDER + 1023)
    fraction = as_floats((shifted & MANTISSA) + SQRT_HALF_BITS)
    ratio = (fraction - 1.0) / (fraction + 1.0)
    return fma(ratio, _atanh_series(ratio * ratio), twos * math.log(2))


@inline
def power(x: Pack, exponent: float) -> Pack:
    """xᵉ for x ≥ 0 and e ≥ 0. Whole and half exponents, the usual ones, need no logarithm."""
    if exponent == 1.0:
        return x
    halves = int(2 * exponent)
    if halves != 2 * exponent or halves > 64:
        return where((x > 0.0) & (x < math.inf), exp(exponent * log(x)), x)
    result = sqrt(x) if halves & 1 else spread(1.0)
    while halves > 1:
        result *= x
        halves -= 2
    return result


@inline
def squared_norm(grid: Any, c: Span) -> Pack:
    """The sum of squares down each of the columns `c`."""
    total = spread(0.0)
    for i in range(grid.shape[0]):
        total = fma(grid[i, c], grid[i, c], total)
    return total
