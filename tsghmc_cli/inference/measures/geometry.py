"""How a gradient grows and curves, and what the paper's theorem asks for."""

import math
from collections.abc import Callable

import numpy as np

from tsghmc_cli.settings import Hparams

Field = Callable[[np.ndarray], np.ndarray]  # a gradient or a drift, at each row of its argument
_MOST_DIRECTIONS = 20


def _directions(rng: np.random.Generator, count: int, dim: int) -> np.ndarray:
    directions = rng.standard_normal((count, dim))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def growth_exponent(field: Field, dim: int, size: float, rng: np.random.Generator) -> float:
    """p in |h| ~ |θ|^p, from far beyond |θ| = size. It is infinite for a gradient that outgrows every power."""
    directions = _directions(rng, 16, dim)
    peaks = np.array([abs(field(10.0**k * size * directions)).max() for k in range(1, 7)])
    slopes = np.diff(np.log10(np.maximum(peaks[np.isfinite(peaks)], 1e-300)))
    return max(0.0, float(slopes[-1])) if len(slopes) > 1 else math.inf


def curvature_range(field: Field, points: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    """The least and greatest ⟨Δθ, Δh⟩/|Δθ|² over short chords at the points. Chords, unlike a Hessian, suit jumps."""
    found = [curvature for point in points for curvature in _extreme_curvatures(field, point, rng)]
    if not found:
        return math.nan, math.nan
    return float(np.nanmin(found)), float(np.nanmax(found))


def _extreme_curvatures(field: Field, point: np.ndarray, rng: np.random.Generator) -> list[float]:
    """Within a Krylov space, which in few dimensions is the whole space. There are none where the field overflows."""
    dim = len(point)
    basis = _directions(rng, 1, dim)
    images = _changes(field, point, basis)
    while len(basis) < min(dim, _MOST_DIRECTIONS) and np.isfinite(images).all():
        nudged = images[-1] + 1e-6 * (np.linalg.norm(images[-1]) or 1) * _directions(rng, 1, dim)[0]
        orthogonal = np.linalg.qr(np.vstack([basis, nudged]).T)[0][:, -1]
        basis = np.vstack([basis, orthogonal])
        images = np.vstack([images, _changes(field, point, basis[-1:])])
    if not np.isfinite(images).all():
        return []
    _, eigenvectors = np.linalg.eigh(basis @ images.T + images @ basis.T)
    extremes = eigenvectors[:, [0, -1]].T @ basis
    return list(np.sum(extremes * _changes(field, point, extremes), axis=1))


def _changes(field: Field, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The field's change for a unit move in each direction, over a short chord."""
    width = 0.01 * max(1.0, float(abs(point).max()))
    return (field(point + width * directions) - field(point - width * directions)) / (2 * width)


def theorem_range(hparams: Hparams, gradient_at_zero: float) -> tuple[float, float]:
    """γ_min without its terms in the unknown constant K, which makes it a necessary bound, and λ_max."""
    m = hparams.m
    least_gamma = max(math.sqrt(4 * gradient_at_zero / 3), 1, 14 * m, math.sqrt(m), 32 * (5 * m / 8 + 7 * m * m / 4))
    q = 12 * hparams.r
    if q <= 1:
        return least_gamma, 0.0
    most_step = min(1 / (4 * hparams.gamma), 3 * m * 2.0 ** (2 - q) / (16 * q * (q - 1) * hparams.gamma))
    return least_gamma, most_step
