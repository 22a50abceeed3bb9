"""Standard errors and bootstrap intervals over chains."""

import functools
import math

import numpy as np

from tsghmc_cli.results.summary import Estimate

Z = 1.96  # standard errors on each side of a 95% band
RESAMPLES = 1000
_MOST_UNITS = 1000  # more chains than this are resampled in groups, which costs no accuracy


@functools.lru_cache(maxsize=8)
def _counts(units: int) -> np.ndarray:
    """How often each resample holds each unit. Jobs with equally many chains get the same, and so are paired."""
    picks = np.random.default_rng(0).integers(units, size=(RESAMPLES, units))
    picks += units * np.arange(RESAMPLES)[:, None]  # so that one count serves all the resamples
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape).astype(float)


def mean_and_se(by_chain: np.ndarray) -> tuple[float, float]:
    """The mean over chains, and its standard error. One chain has none."""
    se = by_chain.std(ddof=1) / math.sqrt(len(by_chain)) if len(by_chain) > 1 else math.nan
    return float(by_chain.mean()), float(se)


def resampled_means(values: np.ndarray) -> np.ndarray:
    """The mean over chains in each resample. NaN where there is one chain, or one that is not finite."""
    if len(values) < 2 or not np.isfinite(values).all():
        return np.full(RESAMPLES, np.nan)
    units = min(len(values), _MOST_UNITS)
    edges = np.arange(units + 1) * len(values) // units
    sums = _counts(units) @ np.add.reduceat(values, edges[:-1])
    return sums / (_counts(units) @ np.diff(edges))


def interval(value: float, resamples: np.ndarray) -> Estimate:
    if not np.isfinite(resamples).all():
        return Estimate(float(value))
    low, high = np.quantile(resamples, [0.025, 0.975])
    return Estimate(float(value), float(low), float(high))
