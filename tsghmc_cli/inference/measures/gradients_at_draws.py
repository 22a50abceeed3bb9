"""Gradients at a run's draws, for a small share of what the run cost."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.target import Target

_FREE_SECONDS = 0.2  # that any run may spend here
_SHARE_OF_THE_RUN = 0.05
_LEAST_POINTS = 4000  # fewer could not tell a width that is 20% off
_MOST_CELLS = 2_000_000
_NOISE_POINTS = 512


@dataclass(frozen=True)
class GradientSample:
    """Each array is (chains, draws, d)."""

    draws: np.ndarray
    gradients: np.ndarray  # exact, or unbiased and nearly free of noise
    full_gradients: float  # that they cost as much as


def gradients_at(draws: np.ndarray, target: Target, run_seconds: float, rng: np.random.Generator) -> GradientSample:
    """At evenly spaced draws of every chain. On a long table they come from control variates at the draws' mean."""
    chains, count, dim = draws.shape
    work = target.work
    seconds = max(_FREE_SECONDS, _SHARE_OF_THE_RUN * run_seconds)
    two_batches = 2 * (target.batch.rows * work.seconds_a_row + work.seconds_a_first_draw)
    is_exact = work.exact_rows == 1 or work.exact_seconds <= max(4 * two_batches, seconds / _LEAST_POINTS)
    affordable = int(seconds / (work.exact_seconds if is_exact else two_batches))
    points = min(max(affordable, _LEAST_POINTS), _MOST_CELLS // dim)
    kept = int(np.clip(points // chains, 2, count))
    chosen = draws[:, np.arange(kept) * count // kept]
    flat = chosen.reshape(-1, dim)
    if is_exact:
        return GradientSample(chosen, target.gradients(flat).reshape(chosen.shape), len(flat))
    centre = flat.mean(axis=0)
    gradients = _changes_from(centre, flat, target, rng) + target.gradients(centre[None])
    return GradientSample(
        chosen, gradients.reshape(chosen.shape), 1 + 2 * len(flat) * target.batch.rows / work.exact_rows
    )


def gradient_noise(draws: np.ndarray, target: Target, anchored: bool, rng: np.random.Generator) -> np.ndarray:
    """Rows with the covariance of a stochastic gradient's noise at the draws. `anchored` is with control variates."""
    flat = draws.reshape(-1, target.dim)
    points = flat[np.arange(_NOISE_POINTS) * len(flat) // _NOISE_POINTS][: max(8, _MOST_CELLS // target.dim)]

    def estimate() -> np.ndarray:
        return _changes_from(flat.mean(axis=0), points, target, rng) if anchored else target.gradients(points, rng)

    return (estimate() - estimate()) / np.sqrt(2)


def _changes_from(centre: np.ndarray, points: np.ndarray, target: Target, rng: np.random.Generator) -> np.ndarray:
    """H(θ) − H(centre) at each point, with one batch for both."""
    seed = rng.integers(2**62)
    at_points = target.gradients(points, np.random.default_rng(seed))
    return at_points - target.gradients(np.broadcast_to(centre, points.shape), np.random.default_rng(seed))
