"""Special functions out of the basic operations, right far into their tails. SciPy gives those of known numbers."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from tsghmc_cli.compiled.translator import loops
from tsghmc_cli.compiled.translator.arrays import Unknown, Value, apply, moved, reduce, reshaped, where
from tsghmc_cli.compiled.translator.elementary import cospi, equal, exp, log, polynomial, sinpi

_BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6]  # B₂, B₄, …
_SHIFT = 8  # from here on, the gamma function's asymptotic series are exact
_ERF_SERIES = [2 / math.sqrt(math.pi) * (-1) ** k / math.factorial(k) / (2 * k + 1) for k in range(12)]
_ERFCX_MIDDLE = 3.75
_BESSEL_SPLIT = 8.0


def _scipy(name: str) -> Any:
    from scipy import special

    return getattr(special, name)


def _fitted(function: Callable[..., Any], degree: int, t: Value) -> Value:
    """A smooth function on [−1, 1], by its Chebyshev interpolant and Clenshaw's recurrence."""
    first, *others = chebyshev.chebinterpolate(function, degree)
    twice = 2.0 * t
    near, far = others.pop(), 0.0
    for coefficient in reversed(others):
        near, far = twice * near + (coefficient - far), near
    return t * near + (first - far)


def lgamma(x: Value) -> Value:
    """Stirling's series from further out, by Γ(z + 1) = zΓ(z). The left half is reflected."""
    if not isinstance(x, Unknown):
        return _scipy("gammaln")(np.where(np.isinf(x), np.inf, x))
    is_left = x < 0.0
    z = where(is_left, 1.0 - x, x)
    is_near = z < _SHIFT
    far = where(is_near, z + _SHIFT, z)
    passed = where(is_near, functools.reduce(lambda total, step: total * (z + step), range(1, _SHIFT), z), 1.0)
    inverse = 1.0 / far
    series = polynomial(inverse * inverse, [b / (2 * k + 2) / (2 * k + 1) for k, b in enumerate(_BERNOULLI)])
    stirling = (far - 0.5) * log(far) - far + math.log(2 * math.pi) / 2 + inverse * series
    total = stirling - log(where(is_left, passed * math.pi / abs(sinpi(x)), passed))
    return where(equal(abs(x), math.inf), math.inf, where(is_left, -total, total))


def digamma(x: Value) -> Value:
    """The same way, by ψ(z + 1) = ψ(z) + 1/z. The eight fractions share one division."""
    is_left = x < 0.5
    z = where(is_left, 1.0 - x, x)
    is_near = z < _SHIFT
    far = where(is_near, z + _SHIFT, z)
    inverse = 1.0 / far
    series = polynomial(inverse * inverse, [b / (2 * k + 2) for k, b in enumerate(_BERNOULLI)])
    above, below = 1.0, z
    for step in range(1, _SHIFT):
        above, below = above * (z + step) + below, below * (z + step)
    total = log(far) - inverse * (0.5 + inverse * series) - where(is_near, above / below, 0.0)
    sine = sinpi(x)
    return where(is_left, where(equal(sine, 0.0), math.nan, total - math.pi * cospi(x) / sine), total)


def erfc(x: Value) -> Value:
    """(1 + 2x)·exp(x²)·erfc(x) is smooth in t = (x − 3.75)/(x + 3.75), as Shepherd and Laframboise found."""
    if not isinstance(x, Unknown):
        return _scipy("erfc")(x)

    def smooth(t: np.ndarray) -> np.ndarray:
        size = _ERFCX_MIDDLE * (1 + t) / (1 - t)
        return (1 + 2 * size) * _scipy("erfcx")(size)

    size = abs(x)
    scaled = _fitted(smooth, 22, 1.0 - 2 * _ERFCX_MIDDLE / (size + _ERFCX_MIDDLE)) / (1.0 + 2.0 * size)
    tail = exp(-(size * size)) * scaled
    return where(x < 0.0, 2.0 - tail, tail)


def erf(x: Value) -> Value:
    return where(abs(x) < 0.5, x * polynomial(x * x, _ERF_SERIES), 1.0 - erfc(x))


def scaled_bessel(order: int, x: Value) -> Value:
    """exp(−|x|)·I(x), of order 0 or 1. It grows as x to that power near 0, and falls as 1/√x far out."""
    exact = _scipy(f"i{order}e")
    if not isinstance(x, Unknown):
        return exact(x)

    def near(t: np.ndarray) -> np.ndarray:
        size = (t + 1) * _BESSEL_SPLIT / 2
        return exact(size) / size**order

    def far(t: np.ndarray) -> np.ndarray:
        size = 2 * _BESSEL_SPLIT / (t + 1)
        return exact(size) * np.sqrt(size)

    size = abs(x)
    inner = _fitted(near, 29, size * (2 / _BESSEL_SPLIT) - 1.0) * (size if order else 1.0)
    outer = _fitted(far, 24, 2 * _BESSEL_SPLIT / size - 1.0) / apply("sqrt", size)
    total = where(size < _BESSEL_SPLIT, inner, outer)
    return where(x < 0.0, -total, total) if order else total


def incomplete_gamma(a: Value, x: Value) -> tuple[Value, Value, Value]:
    """The lower share P(a, x), the upper share Q, and ∂P/∂a.

    The smaller share is xᵃe⁻ˣ/Γ(a) times a sum. For P that is its power series, and for Q its continued fraction,
    taken term by term by Steed's method. Each term carries its slope in a along.
    """
    shape = np.broadcast_shapes(np.shape(a), np.shape(x))
    is_lower = x < a + 3.0
    is_usual = apply("and", a > 0.0, apply("and", x > 0.0, x + a < math.inf))
    first = where(is_usual, 1.0 / where(is_lower, a, x + 1.0 - a), 0.0)
    slope = where(is_lower, -first, first) * first
    state = [moved(lambda each: np.broadcast_to(each, shape), each) for each in (first, slope) * 3]
    *_, total, total_slope = loops.while_loop(_has_more_terms, _next_term, [a, x], [np.ones(()), *state])

    front = exp(a * log(x) - x - lgamma(a))
    share = where(is_usual, front * total, 0.0)
    share_slope = where(is_usual, front * (total_slope + total * (log(x) - digamma(a))), 0.0)
    lower, upper = where(is_lower, share, 1.0 - share), where(is_lower, 1.0 - share, share)
    is_defined = apply("and", a > 0.0, apply("le", 0.0, x))
    found = (lower, upper, where(is_lower, share_slope, -share_slope))
    return tuple(where(is_defined, each, math.nan) for each in found)


def _has_more_terms(*operands: Value) -> Value:
    *_, term, term_slope, total, _ = operands
    return reduce("max", reshaped(abs(term) + abs(term_slope) > 1e-16 * total, -1), 0) > 0.0


def _next_term(a: Value, x: Value, k: Value, *state: Value) -> list[Value]:
    """`d` is the ratio of the continued fraction's last two denominators."""
    d, d_slope, term, term_slope, total, total_slope = state
    is_lower = x < a + 3.0
    numerator = k * (a - k)
    new_d = 1.0 / where(is_lower, a + k, x + (2.0 * k + 1.0 - a) + numerator * d)
    new_d_slope = new_d * new_d * where(is_lower, -1.0, 1.0 - k * d - numerator * d_slope)
    factor = where(is_lower, x, -numerator * d)
    factor_slope = where(is_lower, 0.0, -(k * d + numerator * d_slope))
    term_slope = term_slope * factor * new_d + term * (factor_slope * new_d + factor * new_d_slope)
    term = term * factor * new_d
    return [k + 1.0, new_d, new_d_slope, term, term_slope, total + term, total_slope + term_slope]
