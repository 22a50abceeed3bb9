"""The first trials of a search: for each algorithm, a Sobol sample of the ranges that its file declares."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.settings import flatten

_USUAL_RANGES = {"hparams": {"step_size": [1e-5, 3.0]}}
_DIGITS = 3


@dataclass(frozen=True)
class Range:
    """Even in the logarithm."""

    low: float
    high: float
    is_whole: bool

    def at(self, share: float) -> float:
        value = self.low * (self.high / self.low) ** share
        return round(value) if self.is_whole else float(f"{value:.{_DIGITS}g}")


@dataclass(frozen=True)
class Choice:
    values: list[Any]

    def at(self, share: float) -> Any:
        return self.values[min(int(share * len(self.values)), len(self.values) - 1)]


def declared_ranges(search: Any) -> dict[str, Range | Choice]:
    """By the keys' full names, from the `search` of an algorithm's file. Without one, λ alone is tuned."""
    if not isinstance(search or {}, dict) or not set(search or {}) <= {"hparams", "params"}:
        raise BadInput("An algorithm's search holds hparams and params, as in search: {params: {width: [0.1, 10]}}.")
    ranges: dict[str, Range | Choice] = {}
    for key, ends in flatten(search or _USUAL_RANGES).items():
        full_key = f"algorithm.{key}" if key.startswith("params.") else key
        if ends is None:  # which takes an inherited range away
            continue
        if isinstance(ends, list) and ends and all(isinstance(each, str | bool) for each in ends):
            ranges[full_key] = Choice(ends)
        elif _is_range(ends):
            is_whole = key.startswith("params.") and all(type(each) is int for each in ends)
            ranges[full_key] = Range(ends[0], ends[1], is_whole)
        else:
            raise BadInput(f"algorithm.search.{key} must be [low, high] above 0, or a list of words, not {ends}.")
    return ranges


def _is_range(ends: Any) -> bool:
    are_two_numbers = isinstance(ends, list) and len(ends) == 2 and all(type(each) in (int, float) for each in ends)
    return are_two_numbers and 0 < ends[0] < ends[1] < math.inf


def draw_trials(ranges: dict[str, Range | Choice], count: int, seed: int, typed: set[str]) -> list[dict[str, Any]]:
    """The first leaves all but the `typed` keys at their presets. Repeats are left out."""
    from scipy.stats import qmc  # slow to import

    if not ranges:
        return [{}]
    with warnings.catch_warnings(action="ignore"):  # it prefers a power of two
        shares = qmc.Sobol(len(ranges), seed=np.random.default_rng(seed)).random(count)
    trials = [{key: each.at(share) for (key, each), share in zip(ranges.items(), row, strict=True)} for row in shares]
    if ranges.keys() - typed:
        trials[0] = {key: value for key, value in trials[0].items() if key in typed}
    return list({repr(trial): trial for trial in trials}.values())
