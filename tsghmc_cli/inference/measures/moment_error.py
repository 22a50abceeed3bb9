"""How far draws are from trusted moments: the largest error of a mean or of a deviation, in those deviations."""

import math

import numpy as np

from tsghmc_cli.inference.measures.distributions import Moments
from tsghmc_cli.inference.measures.sampling import MeasureRow, stopping_points

_RESAMPLES = 40


def standardised(values: np.ndarray, truth: Moments) -> np.ndarray:
    """By chain, record and quantity. For right draws, each quantity then has mean 0 and deviation 1."""
    return ((values if truth.indices is None else values[..., truth.indices]) - truth.means) / truth.deviations


def moment_error(z: np.ndarray) -> float:
    return _error(z.mean(axis=(0, 1)), np.mean(z**2, axis=(0, 1)))


def _error(means: np.ndarray, squares: np.ndarray) -> float:
    deviations = np.sqrt(np.maximum(squares - means**2, 0))
    return float(np.nan_to_num(np.maximum(abs(means), abs(deviations - 1)), nan=math.inf, posinf=math.inf).max())


def moment_row(z: np.ndarray, truth: Moments, ess: float, rng: np.random.Generator) -> MeasureRow:
    chains = len(z)
    means = z.mean(axis=1)
    squares = np.mean(z**2, axis=1)
    picks = rng.integers(chains, size=(_RESAMPLES, chains))
    resamples = [_error(means[each].mean(axis=0), squares[each].mean(axis=0)) for each in picks]
    return MeasureRow(
        "moment_error",
        moment_error(z),
        se=float(np.std(resamples, ddof=1)) if chains > 1 else math.nan,
        floor=2 * math.sqrt(1 / ess + 1 / truth.ess) if ess > 0 else math.nan,
        target=0.0,
        method=f"the largest error of a mean or an sd among {z.shape[2]:,}, against {truth.source}",
    )


def error_against_work(z: np.ndarray, first: int) -> dict[str, np.ndarray]:
    """As if the run had stopped at each of a few records. `z` holds all the records."""
    spans = stopping_points(z.shape[1] - 1, first)
    errors = [moment_error(z[:, begin : end + 1]) for begin, end in spans]
    return {"moment_error_records": np.array([end for _, end in spans]), "moment_error_path": np.array(errors)}
