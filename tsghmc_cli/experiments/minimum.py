"""The least value of a problem, from its actual parameters. It is cached under a hash of the target's content."""

import dataclasses
import json
import math
import weakref
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import source_hash
from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.target import Target
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.messages import announcing
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.settings import Hparams
from tsghmc_cli.storage import cached, file_sha256

_STARTS = 32
_STEPS = 10_000
_FEW_STARTS = 8
_MOST_COORDINATES = 2_000_000  # of those together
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
        with announcing("Finding the minimum."):
            found[effort] = _kept(problem, effort, control)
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
        if affordable >= _STARTS * _STEPS and _STARTS * target.dim <= 2 * _MOST_COORDINATES:
            return cls(_STARTS, _STEPS, "stochastic")
        # A power of two, so that jobs of about the same cost share their estimate.
        starts = int(np.clip(_MOST_COORDINATES // target.dim, 1, _FEW_STARTS))
        steps = 2 ** int(math.log2(max(affordable / starts, _LEAST_STEPS)))
        return cls(starts, min(steps, _STEPS), "stochastic")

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


def _kept(problem: Problem, effort: Effort, control: Control) -> Optimum | None:
    def find() -> Optimum | None:
        return problem.minimum() or _by_adam(problem.target, control, effort)

    def as_json() -> bytes:
        return json.dumps(
            find(), default=lambda part: part.tolist() if hasattr(part, "tolist") else vars(part)
        ).encode()

    fingerprint = problem.target.fingerprint()
    if fingerprint is None:
        return find()
    sources = [source_hash(type(problem).__module__), file_sha256(__file__)]
    stored = json.loads(cached([fingerprint, effort, *sources], as_json))
    return stored and Optimum(**stored | {"theta": stored["theta"] and np.array(stored["theta"])})
