"""The root mean square distance between a run and its fine-step reference."""

import numpy as np

from tsghmc_cli.measures.intervals import Estimate, interval, resampled_means, slope


def squared_errors(rungs: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """By step size and chain."""
    return np.sum((rungs - reference) ** 2, axis=-1)


def _roots(errors: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The RMSE at each step size, and its bootstrap resamples. It is NaN where a chain diverged."""
    means = np.array([row.mean() if np.isfinite(row).all() else np.nan for row in errors])
    return np.sqrt(means), [np.sqrt(resampled_means(row)) for row in errors]


def rmse_table(step_sizes: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
    estimates = [interval(value, resamples) for value, resamples in zip(*_roots(errors), strict=True)]
    return {
        "step_size": step_sizes,
        "rmse": np.array([each.value for each in estimates]),
        "low": np.array([each.low for each in estimates]),
        "high": np.array([each.high for each in estimates]),
        "diverged": np.sum(~np.isfinite(errors), axis=1),
    }


def rmse_slope(step_sizes: np.ndarray, errors: np.ndarray) -> Estimate:
    return slope(step_sizes, *_roots(errors))
