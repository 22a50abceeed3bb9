"""VaR and CVaR of equally likely losses."""

import math

import numpy as np

_LEAST_TAIL_ROWS = 20


def quantile_rank(count: int, level: float) -> int:
    """The index, among sorted values, of the least x with P(X ≤ x) ≥ level. 0.95 × 100 must not round up."""
    return min(count, max(1, math.ceil(count * level * (1 - 1e-13)))) - 1


def tail_rows(count: int, level: float) -> float:
    """How many of `count` rows make the tail. It need not be a whole number."""
    return count - level * count


def var_and_cvar(losses: np.ndarray, level: float) -> tuple[float, float]:
    rank = quantile_rank(len(losses), level)
    parted = np.partition(losses, rank)
    var = parted[rank]
    mean_excess = np.sum(parted[rank + 1 :] - var) / tail_rows(len(losses), level)
    return float(var), float(var + mean_excess)


def cvar_of(losses: np.ndarray, level: float) -> float:
    return var_and_cvar(losses, level)[1]


def typical_size(values: np.ndarray) -> float:
    """The mean absolute deviation from the median; failing that, the values' own size, or 1."""
    return float(np.mean(abs(values - np.median(values))) or np.mean(abs(values)) or 1.0)


def short_tail_warnings(count: int, level: float) -> list[str]:
    tail = tail_rows(count, level)
    if round(tail, 3) >= _LEAST_TAIL_ROWS:
        return []
    return [
        f"The tail holds only {tail:.3g} rows, so the answer is exact for this table but says little about new losses."
    ]
