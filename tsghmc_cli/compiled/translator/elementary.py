"""Elementary functions out of the basic operations, right over the whole line. As in XLA, a subnormal number is 0."""

import math
from collections.abc import Sequence

import numpy as np

from tsghmc_cli.compiled.functions import LN2_HIGH, LN2_LOW
from tsghmc_cli.compiled.translator.arrays import Unknown, Value, apply, where

_LEAST_NORMAL = float(np.finfo(float).tiny)
_EXP_SERIES = [1 / math.factorial(k) for k in range(14)]
_ATANH_SERIES = [2 / (2 * k + 1) for k in range(10)]
_SINE_SERIES = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def polynomial(x: Value, coefficients: Sequence[Value]) -> Value:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def equal(a: Value, b: Value) -> Value:
    return apply("eq", a, b)


def sign(x: Value) -> Value:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, x))


def exp(x: Value) -> Value:
    """With x = k·log 2 + rest for a whole k. The last 2 stands apart, since 2¹⁰²⁴ is no float."""
    if not isinstance(x, Unknown):
        return np.exp(x)
    is_tiny = x < -708.0
    inside = where(x > 710.0, 710.0, where(is_tiny, -708.0, x))
    twos = apply("rint", inside * (1 / math.log(2)))
    rest = inside - twos * LN2_HIGH - twos * LN2_LOW
    doubled = polynomial(rest, [2 * coefficient for coefficient in _EXP_SERIES])
    return where(is_tiny, 0.0, doubled * apply("two_to", twos - 1.0))


def expm1(x: Value) -> Value:
    return where(abs(x) < 0.3, x * polynomial(x, _EXP_SERIES[1:]), exp(x) - 1.0)


def log(x: Value) -> Value:
    """With x = 2ᵏ·f: log f = 2 atanh((f − 1)/(f + 1))."""
    if not isinstance(x, Unknown):
        return np.log(x)
    fraction = apply("fraction", x)
    ratio = (fraction - 1.0) / (fraction + 1.0)
    usual = ratio * polynomial(ratio * ratio, _ATANH_SERIES) + apply("twos", x) * math.log(2)
    not_positive = where(x > -_LEAST_NORMAL, -math.inf, math.nan)
    return where(x < _LEAST_NORMAL, not_positive, where(x < math.inf, usual, x))


def log1p(x: Value) -> Value:
    """The second term gives back what rounding 1 + x has lost."""
    rounded = 1.0 + x
    return log(rounded) + where(abs(x) < 1.0, (x - (rounded - 1.0)) / rounded, 0.0)


def logistic(x: Value) -> Value:
    return 1.0 / (1.0 + exp(-x))


def tanh(x: Value) -> Value:
    less_one = expm1(-2.0 * abs(x))
    size = less_one / (-2.0 - less_one)
    return where(x < 0.0, -size, size)


def whole_power(x: Value, exponent: int) -> Value:
    if exponent < 0:
        return 1.0 / whole_power(x, -exponent)
    if exponent == 0:
        return np.ones(x.shape)
    if exponent == 1:
        return x
    half = whole_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def power(x: Value, y: Value) -> Value:
    """With C's rules for a negative base, for 0 and for 1."""
    if not isinstance(y, Unknown):
        if not isinstance(x, Unknown):
            return np.power(x, y)
        first = y.flat[0] if y.size else 0.0
        if (y == first).all() and abs(first) <= 64 and first == int(first):
            return whole_power(x, int(first))
    size = where(apply("or", equal(y, 0.0), equal(abs(x), 1.0)), 1.0, exp(y * log(abs(x))))
    is_whole = equal(apply("floor", y), y)
    is_even = equal(apply("floor", y * 0.5), y * 0.5)
    of_negative = where(is_whole, where(is_even, size, -size), where(x > -math.inf, math.nan, size))
    return where(x < 0.0, of_negative, size)


def sinpi(x: Value) -> Value:
    """sin(πx), from the nearest whole number."""
    whole = apply("rint", x)
    rest = x - whole
    sine = rest * polynomial(rest * rest, _SINE_SERIES)
    return where(equal(apply("floor", whole * 0.5), whole * 0.5), sine, -sine)


def cospi(x: Value) -> Value:
    return sinpi(0.5 - abs(x - 2.0 * apply("rint", x * 0.5)))
