"""The least value of a problem, from its actual parameters. It is cached under a hash of the target's content."""

import contextlib
import dataclasses
import hashlib
import json
import math
import weakref
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.setup import Setup
from tsghmc_cli.engine.state import State
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.messages import announcing
from tsghmc_cli.problems import Optimum, Problem
from tsghmc_cli.samplers.sampler import Sampler
from tsghmc_cli.settings.schema import Hparams
from tsghmc_cli.storage import cache_folder, write_text
from tsghmc_cli.targets.target import Target

_STARTS = 32
_STEPS = 10_000
_FEW_STARTS = 8
_LEAST_STEPS = 128
_SECONDS_A_COORDINATE = 2e-9  # of a step of Adam
_ADAM = Hparams(step_size=0.03, gamma=1, beta=np.inf, r=0, m=0, schedule="cosine")
_MOST_SECONDS = 20.0  # of exact gradients; a longer table is sampled
_QUIETLY = Control()

# For the jobs of a sweep.
_found: weakref.WeakKeyDictionary[Problem, dict["Effort", Optimum | None]] = weakref.WeakKeyDictionary()


def reference_minimum(problem: Problem, control: Control = _QUIETLY, seconds: float = math.inf) -> Optimum | None:
    """The problem's own minimum if it knows it, and else an estimate that costs about this many seconds at most."""
    if problem.target.objective is None:
        return problem.minimum()
    effort = Effort.within(problem.target, seconds)
    found = _found.setdefault(problem, {})
    if effort not in found:
        path = _cache_file(problem.target, effort)
        with announcing("Finding the minimum."):
            found[effort] = _read(path) or _write(path, problem.minimum() or _by_adam(problem.target, control, effort))
    return found[effort]


def best_of_adam(target: Target, control: Control, seconds: float) -> Optimum | None:
    return _by_adam(target, control, Effort.within(target, seconds))


@dataclass(frozen=True)
class Effort:
    starts: int
    steps: int
    gradient: str

    @classmethod
    def within(cls, target: Target, seconds: float) -> "Effort":
        work = target.work
        overhead = _SECONDS_A_COORDINATE * target.dim
        if _STARTS * _STEPS * (work.exact_seconds + overhead) < min(seconds, _MOST_SECONDS):
            return cls(_STARTS, _STEPS, "exact")
        affordable = seconds / (target.batch.rows * work.seconds_a_row + overhead)  # steps, over all the starts
        if affordable >= _STARTS * _STEPS:
            return cls(_STARTS, _STEPS, "stochastic")
        # A power of two, so that jobs of about the same cost share their estimate.
        steps = 2 ** int(math.log2(max(affordable / _FEW_STARTS, _LEAST_STEPS)))
        return cls(_FEW_STARTS, min(steps, _STEPS), "stochastic")

    def seconds(self, target: Target) -> float:
        rows = target.batch_for(self.gradient == "exact").rows
        return self.starts * self.steps * rows * target.work.seconds_a_row


def _by_adam(target: Target, control: Control, effort: Effort) -> Optimum | None:
    """A short search cannot count on one rate, so it goes on from its best point at a tenth of the first."""
    starts = target.starts(np.random.default_rng(0), effort.starts)
    rates = [_ADAM.step_size] if effort.starts == _STARTS else [_ADAM.step_size, _ADAM.step_size / 10]
    for rate in rates:
        adam = Sampler.named("adam", "none", effort.gradient, dataclasses.replace(_ADAM, step_size=rate))
        ends = simulate(Setup(target, adam, seed=0), State(starts), effort.steps // len(rates), 1, control).end.theta
        points = np.vstack([ends, starts])
        values = np.nan_to_num(target.values(points), nan=np.inf, posinf=np.inf)
        starts = np.tile(points[values.argmin()], (effort.starts, 1))
    if not np.isfinite(values.min()):
        return None
    method = f"the best of {_STARTS} Adam runs"
    if effort.starts < _STARTS:
        method = f"the best of {effort.starts} Adam runs of {effort.steps:,} steps; minimum_seconds lengthens them"
    return Optimum(float(values.min()), starts[0], exact=False, method=method)


def _cache_file(target: Target, effort: Effort) -> Path | None:
    fingerprint = target.fingerprint()
    if fingerprint is None:
        return None
    return (
        cache_folder() / f"minimum-{fingerprint}-{effort.starts}-{effort.steps}-{effort.gradient}-{_ADAM.step_size}.txt"
    )


def _read(path: Path | None) -> Optimum | None:
    if path is None:
        return None
    try:
        text, checksum = path.read_text().splitlines()
        if checksum != _checksum(text):
            return None
        stored = json.loads(text)
        return Optimum(**stored | {"theta": np.array(stored["theta"])})
    except (OSError, ValueError, TypeError, KeyError):
        return None


def _write(path: Path | None, optimum: Optimum | None) -> Optimum | None:
    if path and optimum and optimum.theta is not None:
        text = json.dumps(vars(optimum) | {"theta": optimum.theta.tolist()})
        with contextlib.suppress(OSError):
            write_text(path, f"{text}\n{_checksum(text)}\n")
    return optimum


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
