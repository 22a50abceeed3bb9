"""Minimises an objective that is a sum over coordinates, but for a penalty, whatever the units of each."""

import numpy as np

from tsghmc_cli.targets.frame import Frame
from tsghmc_cli.targets.target import Target
from tsghmc_cli.tuning.tuner import NEAR_ENOUGH, Tuner

_STEP_SIZE = 0.2


def minimise_by_coordinate(
    target: Target, tuner: Tuner, start: np.ndarray, scale: np.ndarray, optimum: float, size: float
) -> np.ndarray:
    """Stops once the objective is near `optimum`, as measured by `size`.

    Each round centres on the best point so far. A coordinate's unit of length is how far it has lately moved.
    """
    best = min(start, 0 * start, key=target.value)

    def is_near() -> bool:
        return target.value(best) - optimum <= NEAR_ENOUGH * size

    for steps in tuner.rounds(until=is_near):
        frame = Frame(best, scale, unit=scale * _steepness(target, best, scale, tuner.rng))
        descent = tuner.descend(target, frame, _STEP_SIZE, steps)
        pooled = [descent.averages.mean(axis=0), np.median(descent.ends, axis=0)]
        candidates = np.vstack([best, *pooled, descent.averages, descent.ends])
        moved = np.nan_to_num(abs(descent.ends - best).max(axis=0))
        best = candidates[np.nanargmin(target.values(candidates))]
        scale = np.maximum(scale / 5, moved / 2)
    return best


def _steepness(target: Target, point: np.ndarray, scale: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each coordinate, the size of the gradient one unit of length away, or its noise if that is more."""
    slopes = abs(target.gradients(np.array([point - scale, point + scale]))).max(axis=0)
    noise = target.gradients(np.tile(point, (64, 1)), rng).std(axis=0)
    steepness = np.maximum(slopes, noise)
    return np.where(steepness > 0, steepness, 1)
