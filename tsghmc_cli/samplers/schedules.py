"""The step size at each iteration, as a multiple of `hparams.step_size`."""

from collections.abc import Callable

import numpy as np

from tsghmc_cli.settings import Hparams

CYCLES = 4
_STEPS_AT_ONCE = 1 << 18  # so that memory does not grow with the length of a run

# Each takes the share of the run that is done, in [0, 1).
SCHEDULES: dict[str, Callable[[np.ndarray], np.ndarray] | None] = {
    "constant": None,
    "cosine": lambda done: (1 + np.cos(np.pi * done)) / 2,
    # The exponent of Welling and Teh (2011). The run ends at about a twelfth of its first step.
    "polynomial": lambda done: (1 + 100 * done) ** -0.55,
    # Cosine with restarts, after Zhang, Li, Zhang, Chen and Wilson (2020).
    "cyclical": lambda done: (1 + np.cos(np.pi * (CYCLES * done % 1))) / 2,
}


def step_sizes(hparams: Hparams, first: int, last: int, total: int) -> np.ndarray:
    """For iterations `first` up to `last`. It is empty when the step size is constant."""
    shape = SCHEDULES[hparams.schedule]
    if shape is None:
        return np.empty(0)
    return hparams.step_size * shape(np.arange(first, last) / total)


def elapsed_time(hparams: Hparams, iterations: np.ndarray) -> np.ndarray:
    """The sum of the step sizes before each of the rising `iterations`, whose last ends the run."""
    if SCHEDULES[hparams.schedule] is None:
        return iterations * hparams.step_size
    total = int(iterations[-1])
    times = np.zeros(len(iterations))
    time_before = 0.0
    for first in range(0, total, _STEPS_AT_ONCE):
        last = min(first + _STEPS_AT_ONCE, total)
        sums = time_before + np.cumsum(step_sizes(hparams, first, last, total))
        inside = (iterations > first) & (iterations <= last)
        times[inside] = sums[iterations[inside] - first - 1]
        time_before = sums[-1]
    return times
