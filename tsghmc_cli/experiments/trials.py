"""The settings that a search tries: a Sobol sample of an algorithm's ranges, and then moves from the best so far."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.settings import STEP_SIZE, flatten

_USUAL_RANGES = {"hparams": {"step_size": [1e-5, 3.0]}}
_DIGITS = 3
_WIDENING = 3.0
_CHANCE_OF_A_MOVE = 0.5  # for each number
_CHANCE_OF_A_NEW_CHOICE = 0.3

Trial = dict[str, Any]  # values by the keys' full names


@dataclass(frozen=True)
class Range:
    """Even in the logarithm."""

    low: float
    high: float
    is_whole: bool
    may_widen: bool  # the meaning of a constant under `params` is unknown, so it stays within its range
    has_limit: bool  # infinity turns the taming off

    def at(self, share: float) -> float:
        return self._rounded(self.low * (self.high / self.low) ** share)

    def times(self, value: float | None, factor: float) -> float:
        """A value that is no finite number moves from the nearer end."""
        moved = factor * (self.high if value == math.inf else value or self.low)
        return self._rounded(moved if self.may_widen else min(max(moved, self.low), self.high))

    def _rounded(self, value: float) -> float:
        return round(value) if self.is_whole else float(f"{value:.{_DIGITS}g}")


@dataclass(frozen=True)
class Choice:
    values: list[Any]

    def at(self, share: float) -> Any:
        return self.values[min(int(share * len(self.values)), len(self.values) - 1)]


Ranges = dict[str, Range | Choice]


def declared_ranges(search: Any) -> Ranges:
    """By the keys' full names, from the `search` of an algorithm's file. Without one, λ alone is tuned."""
    if not isinstance(search or {}, dict) or not set(search or {}) <= {"hparams", "params"}:
        raise BadInput("An algorithm's search holds hparams and params, as in search: {params: {width: [0.1, 10]}}.")
    ranges: Ranges = {}
    for key, ends in flatten(search or _USUAL_RANGES).items():
        full_key = f"algorithm.{key}" if key.startswith("params.") else key
        if ends is None:  # which takes an inherited range away
            continue
        if isinstance(ends, list) and ends and all(isinstance(each, str | bool) for each in ends):
            ranges[full_key] = Choice(ends)
        elif _is_range(ends):
            is_whole = key.startswith("params.") and all(type(each) is int for each in ends[:2])
            ranges[full_key] = Range(ends[0], ends[1], is_whole, key.startswith("hparams."), has_limit=len(ends) == 3)
        else:
            raise BadInput(f"algorithm.search.{key} must be [low, high] above 0, or a list of words, not {ends}.")
    return ranges


def _is_range(ends: Any) -> bool:
    are_numbers = isinstance(ends, list) and len(ends) > 1 and all(type(each) in (int, float) for each in ends)
    return are_numbers and 0 < ends[0] < ends[1] < math.inf and ends[2:] in ([], [math.inf])


def stored_ranges(stored: dict[str, dict[str, Any]]) -> Ranges:
    """From the fields of each, as a plan keeps them."""
    return {key: (Choice if "values" in fields else Range)(**fields) for key, fields in stored.items()}


def draw_trials(ranges: Ranges, count: int, seed: int, typed: set[str]) -> list[Trial]:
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


def moves(best: Trial, ranges: Ranges, spread: float, rng: np.random.Generator) -> list[Trial]:
    """λ up and down, and two random moves for each other key. `spread` is that of the logarithms."""

    def moved(key: str, each: Range | Choice) -> Any:
        if isinstance(each, Choice):
            return each.at(rng.random()) if rng.random() < _CHANCE_OF_A_NEW_CHOICE else best[key]
        width = math.log(each.high / each.low) / 10  # about 1 for λ
        return (
            each.times(best[key], rng.lognormal(0, spread * width)) if rng.random() < _CHANCE_OF_A_MOVE else best[key]
        )

    trials = [{key: moved(key, each) for key, each in ranges.items()} for _ in range(2 * len(ranges) - 2)]
    if isinstance(steps := ranges.get(STEP_SIZE), Range):
        trials += [best | {STEP_SIZE: steps.times(best[STEP_SIZE], math.exp(side * spread))} for side in (-1, 1)]
    return trials


def widenings(best: Trial, ranges: Ranges, tried: list[Trial]) -> list[Trial]:
    """A step further, for each key whose best value is the least or the greatest that was tried."""
    trials = []
    for key, each in ranges.items():
        values = [trial[key] for trial in tried if trial[key] not in (None, math.inf)]
        if isinstance(each, Range) and values:
            edges = ((min(values), 1 / _WIDENING), (max(values), _WIDENING))
            trials += [best | {key: each.times(edge, factor)} for edge, factor in edges if best[key] == edge]
    return trials


def limits(starts: list[Trial], ranges: Ranges) -> list[Trial]:
    """Each of `starts` with the taming off, if the ranges allow that."""
    return [start | {key: math.inf} for start in starts for key, each in ranges.items() if vars(each).get("has_limit")]
