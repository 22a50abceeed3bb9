"""How a gradient grows and curves, which step sizes are stable, and what the paper's theorem asks for."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from tsghmc_cli.algorithms import Algorithm, piece
from tsghmc_cli.engine.stepper import Setup
from tsghmc_cli.engine.threads import Control
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.problems import Problem, load_problem
from tsghmc_cli.settings.schema import Hparams

Field = Callable[[np.ndarray], np.ndarray]


def _directions(rng: np.random.Generator, count: int, dim: int) -> np.ndarray:
    directions = rng.standard_normal((count, dim))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def growth_exponent(problem: Problem, size: float, rng: np.random.Generator) -> float:
    """p in |h| ~ |θ|^p, from far out. It is infinite for a gradient that outgrows every power."""
    directions = _directions(rng, 16, problem.dim)
    peaks = np.array([abs(problem.gradients(10.0**k * size * directions)).max() for k in range(1, 7)])
    slopes = np.diff(np.log10(np.maximum(peaks[np.isfinite(peaks)], 1e-300)))
    return max(0.0, float(slopes[-1])) if len(slopes) > 1 else math.inf


def curvature_range(field: Field, points: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    """The least and greatest ⟨Δθ, Δh⟩/|Δθ|² over short chords at the points. Chords, unlike a Hessian, suit jumps."""
    dim, found = points.shape[1], []

    def changes(point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        width = 0.01 * max(1.0, float(abs(point).max()))
        return (field(point + width * directions) - field(point - width * directions)) / (2 * width)

    for point in points:
        # The extreme directions within a Krylov space, which in few dimensions is the whole space.
        basis, images = _directions(rng, 1, dim), np.empty((0, dim))
        while len(images) < len(basis):
            images = np.vstack([images, changes(point, basis[-1:])])
            if len(basis) < min(dim, 20) and np.isfinite(images).all():
                nudged = images[-1] + 1e-6 * (np.linalg.norm(images[-1]) or 1) * _directions(rng, 1, dim)[0]
                basis = np.vstack([basis, np.linalg.qr(np.vstack([basis, nudged]).T)[0][:, -1]])
        if np.isfinite(images).all():
            extremes = np.linalg.eigh(basis @ images.T + images @ basis.T)[1][:, [0, -1]].T @ basis
            found += list(np.sum(extremes * changes(point, extremes), axis=1))
    return (float(np.nanmin(found)), float(np.nanmax(found))) if found else (math.nan, math.nan)


def stable_step_limit(algorithm: Algorithm, curvature: float) -> float:
    """The step size from which this integrator makes u = curvature·θ²/2 grow, found by running it."""
    gaussian = load_problem({"name": "gaussian", "dim": 1, "gradient_noise": 0, "batch_size": 1})
    bowl = gaussian.altered(constants=np.array([curvature, 0.0, 0.0]))

    def grows(step_size: float) -> bool:
        hparams = dataclasses.replace(algorithm.hparams, step_size=step_size, beta=math.inf, schedule="constant")
        setup = Setup(
            bowl, Algorithm(algorithm.integrator, piece("taming", "none"), "exact", hparams), 0, np.ones((1, 1))
        )
        return not abs(simulate(setup, 20_000, 50, Control(1)).theta[0, -10:]).max() < 1.5

    low, high = 1e-15, 1e3
    for _ in range(14):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if grows(middle) else (middle, high)
    return high


def theorem_range(hparams: Hparams, gradient_at_zero: float) -> tuple[float, float]:
    """γ_min without its terms in the unknown constant K, which makes it a necessary bound, and λ_max."""
    m, gamma, q = hparams.m, hparams.gamma, 12 * hparams.r
    least = max(math.sqrt(4 * gradient_at_zero / 3), 1, 14 * m, math.sqrt(m), 32 * (5 * m / 8 + 7 * m * m / 4))
    return least, min(1 / (4 * gamma), 3 * m * 2.0 ** (2 - q) / (16 * q * (q - 1) * gamma)) if q > 1 else 0.0
