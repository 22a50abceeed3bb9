"""Bootstrap intervals over chains, and slopes on log–log axes."""

import functools
import math
from dataclasses import dataclass

import numpy as np

Z = 1.96  # standard errors on each side of a 95% band
_RESAMPLES = 1000
_MOST_UNITS = 1000  # more chains than this are resampled in groups, which costs no accuracy


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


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
