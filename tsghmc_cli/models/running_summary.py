"""Summarises predictive draws for a table as they come, so that they are never all held."""

import math
from typing import Any

import numpy as np

from tsghmc_cli.models.model import Arrays

_MOST_DRAWS = 4000
_LEAST_DRAWS = 1000
_USUAL_CELLS = 40_000_000  # draws × rows
_TAIL = 0.025


def thinned_for(rows: int, draws: np.ndarray) -> np.ndarray:
    most = int(np.clip(_USUAL_CELLS / rows, _LEAST_DRAWS, _MOST_DRAWS))
    return draws[:, :: math.ceil(math.prod(draws.shape[:2]) / most)]


class RunningSummary:
    """Of `count` draws in all. An interval needs only the few at each end."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.place = _TAIL * (count - 1)  # of the lower end, among the sorted draws
        self.kept = min(count, math.floor(self.place) + 2)
        self.first: Any = None

    def add(self, draws: np.ndarray) -> None:
        if self.first is None:
            self.first, self.sums, self.ends = draws[0], np.zeros((2, draws.shape[1])), [draws.T[:, :0]] * 2
        self.sums += [np.sum((draws - self.first) ** power, axis=0) for power in (1, 2)]
        for side, sign in enumerate((1, -1)):
            self.ends[side] = np.sort(np.hstack([self.ends[side], sign * draws.T]))[:, : self.kept].copy()

    def columns(self) -> Arrays:
        shift, square = self.sums / self.count
        low, high = (each[:, -2:] @ [1 - self.place % 1, self.place % 1] for each in self.ends)
        return {
            "predicted": self.first + shift,
            "sd": np.sqrt(np.maximum(square - shift**2, 0)),
            "low": low,
            "high": -high,
        }
