"""The least value of a problem, from its actual parameters. It is cached under a hash of the problem's content."""

import contextlib
import hashlib
import json

import numpy as np

from tsghmc_cli.algorithms import Algorithm, piece
from tsghmc_cli.engine.stepper import Setup
from tsghmc_cli.engine.threads import Control
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.problems import Optimum, Problem
from tsghmc_cli.settings.schema import Hparams
from tsghmc_cli.storage import cache_folder, write_text

_STARTS, _STEPS, _RATE = 32, 10_000, 0.03
_MOST_SECONDS = 20.0  # of exact gradients; a longer table is sampled


def reference_minimum(problem: Problem, control: Control = Control()) -> Optimum | None:  # noqa: B008
    if problem.objective is None:
        return problem.minimum()
    if "optimum" not in problem.remembered:
        problem.remembered["optimum"] = _cached(problem, control) if problem.cacheable else _find(problem, control)
    return problem.remembered["optimum"]


def _cached(problem: Problem, control: Control) -> Optimum | None:
    digest = hashlib.sha256(
        repr((problem.resolved["name"], problem.dim, problem.table.shape, _STARTS, _STEPS, _RATE)).encode()
    )
    for array in (problem.constants, problem.coefficients, problem.table):
        digest.update(array.tobytes() if array.size < 2 else array.data)
    path = cache_folder() / f"minimum-{digest.hexdigest()[:32]}.json"
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads(path.read_text())
        return Optimum(**stored | {"theta": np.array(stored["theta"])})
    optimum = _find(problem, control)
    if optimum and optimum.theta is not None:
        with contextlib.suppress(OSError):
            write_text(path, json.dumps(vars(optimum) | {"theta": optimum.theta.tolist()}))
    return optimum


def _find(problem: Problem, control: Control) -> Optimum | None:
    return problem.minimum() or best_of_adam(problem, control)


def best_of_adam(problem: Problem, control: Control) -> Optimum | None:
    exact = _STARTS * _STEPS * problem.rows_a_gradient(exact=True) * problem.seconds_a_row() < _MOST_SECONDS
    hparams = Hparams(_RATE, gamma=1, beta=np.inf, r=0, m=0, schedule="cosine")
    adam = Algorithm(piece("integrator", "adam"), piece("taming", "none"), "exact" if exact else "stochastic", hparams)
    setup = Setup(problem, adam, 0, problem.start(np.random.default_rng(0), _STARTS))
    ends = simulate(setup, _STEPS, 1, control).theta[:, -1]
    values = np.nan_to_num(problem.values(ends), nan=np.inf, posinf=np.inf)
    if not np.isfinite(values.min()):
        return None
    return Optimum(float(values.min()), ends[values.argmin()], False, f"the best of {_STARTS} Adam runs")
