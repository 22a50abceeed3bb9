"""Bootstrap intervals over chains, slopes on log–log axes, and the RMSE between a run and its fine-step reference."""

import functools
import math

import numpy as np

from tsghmc_cli.results.summary import Estimate

Z = 1.96  # standard errors on each side of a 95% band
_RESAMPLES = 1000
_MOST_UNITS = 1000  # more chains than this are resampled in groups, which costs no accuracy


@functools.lru_cache(maxsize=8)
def _counts(units: int) -> np.ndarray:
    """How often each resample holds each unit. Jobs with equally many chains get the same, and so are paired."""
    picks = np.random.default_rng(0).integers(units, size=(_RESAMPLES, units))
    picks += units * np.arange(_RESAMPLES)[:, None]  # so that one count serves all the resamples
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape).astype(float)


def mean_and_se(by_chain: np.ndarray) -> tuple[float, float]:
    """The mean over chains, and its standard error. One chain has none."""
    se = by_chain.std(ddof=1) / math.sqrt(len(by_chain)) if len(by_chain) > 1 else math.nan
    return float(by_chain.mean()), float(se)


def resampled_means(values: np.ndarray) -> np.ndarray:
    """The mean over chains in each resample. NaN where there is one chain, or one that is not finite."""
    if len(values) < 2 or not np.isfinite(values).all():
        return np.full(_RESAMPLES, np.nan)
    units = min(len(values), _MOST_UNITS)
    edges = np.arange(units + 1) * len(values) // units
    sums = _counts(units) @ np.add.reduceat(values, edges[:-1])
    return sums / (_counts(units) @ np.diff(edges))


def interval(value: float, resamples: np.ndarray) -> Estimate:
    if not np.isfinite(resamples).all():
        return Estimate(float(value))
    low, high = np.quantile(resamples, [0.025, 0.975])
    return Estimate(float(value), float(low), float(high))


def log_slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Least-squares slopes of log y on log x, along the last axis."""
    centred = np.log(x) - np.log(x).mean()
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.log(y) @ centred / (centred @ centred)


def slope(x: np.ndarray, y: np.ndarray, resamples: list[np.ndarray]) -> Estimate:
    """Through the points that did not diverge. There is none if a value is not positive."""
    usable = np.isfinite(y)
    if len(set(x[usable])) < 2 or (y[usable] <= 0).any():
        return Estimate()
    return interval(float(log_slopes(x[usable], y[usable])), log_slopes(x[usable], np.array(resamples)[usable].T))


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
