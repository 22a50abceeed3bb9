"""The least value of a problem, from its actual parameters. It is cached under a hash of the target's content."""

import contextlib
import hashlib
import json
import weakref
from pathlib import Path

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.setup import Setup
from tsghmc_cli.engine.state import State
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.problems import Optimum, Problem
from tsghmc_cli.samplers.sampler import Sampler
from tsghmc_cli.settings.schema import Hparams
from tsghmc_cli.storage import cache_folder, write_text
from tsghmc_cli.targets.target import Target

_STARTS = 32
_STEPS = 10_000
_ADAM = Hparams(step_size=0.03, gamma=1, beta=np.inf, r=0, m=0, schedule="cosine")
_MOST_SECONDS = 20.0  # of exact gradients; a longer table is sampled
_QUIETLY = Control()

_found: weakref.WeakKeyDictionary[Problem, Optimum | None] = weakref.WeakKeyDictionary()  # for the jobs of a sweep


def reference_minimum(problem: Problem, control: Control = _QUIETLY) -> Optimum | None:
    """The problem's own minimum if it knows it, and else an estimate."""
    if problem.target.objective is None:
        return problem.minimum()
    if problem not in _found:
        path = _cache_file(problem.target)
        _found[problem] = _read(path) or _write(path, problem.minimum() or best_of_adam(problem.target, control))
    return _found[problem]


def best_of_adam(target: Target, control: Control) -> Optimum | None:
    exact_is_cheap = _STARTS * _STEPS * target.work.exact_seconds < _MOST_SECONDS
    adam = Sampler.named("adam", "none", "exact" if exact_is_cheap else "stochastic", _ADAM)
    start = State(target.starts(np.random.default_rng(0), _STARTS))
    ends = simulate(Setup(target, adam, seed=0), start, _STEPS, 1, control).end.theta
    values = np.nan_to_num(target.values(ends), nan=np.inf, posinf=np.inf)
    if not np.isfinite(values.min()):
        return None
    return Optimum(float(values.min()), ends[values.argmin()], exact=False, method=f"the best of {_STARTS} Adam runs")


def _cache_file(target: Target) -> Path | None:
    fingerprint = target.fingerprint()
    if fingerprint is None:
        return None
    return cache_folder() / f"minimum-{fingerprint}-{_STARTS}-{_STEPS}-{_ADAM.step_size}.txt"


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
