"""The taming bias of a minimum: the excess risk at which the tamed drift rests, which no smaller step removes."""

import dataclasses

import numpy as np

from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.target import Target
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.inference.measures.taming import exact_drifts

_NUDGE = 1e-6  # of a coordinate, for a finite difference
_NEWTON_STEPS = 12
_MOST_NEWTON_DIM = 300
_MOST_ADAM_STEPS = 3000
_LEAST_ADAM_STEPS = 500
_ADAM_RATE = 0.01  # of the minimiser's largest coordinate


def taming_bias(target: Target, sampler: Sampler, minimiser: np.ndarray, seconds: float) -> float | None:
    """None if it cannot be found in about this many seconds, or without an objective. `minimiser` may be rough."""
    drift_at_minimiser = sampler.tamed(minimiser[None], np.zeros((1, target.dim)))
    if abs(drift_at_minimiser).max() <= 1e-8 * abs(minimiser).max():  # the taming leaves the minimiser in place
        return 0.0
    if target.objective is None:
        return None
    untamed = dataclasses.replace(sampler, taming=Sampler.named("euler", "none", "exact", sampler.hparams).taming)
    for find in (_rest_by_newton, _rest_by_adam):
        tamed_rest = find(target, sampler, minimiser, seconds / 2)
        if tamed_rest is not None and (rest := find(target, untamed, minimiser, seconds / 2)) is not None:
            return target.value(tamed_rest) - target.value(rest)
    return None


def _rest_by_newton(target: Target, sampler: Sampler, start: np.ndarray, seconds: float) -> np.ndarray | None:
    """Where the exact drift vanishes. It does not settle where the gradient jumps."""
    if target.dim > _MOST_NEWTON_DIM:
        return None
    affordable = int(seconds / ((target.dim + WIDTH) * target.work.exact_seconds))
    nudges = _NUDGE * np.vstack([np.zeros(target.dim), np.eye(target.dim)])
    theta = start
    for _ in range(min(_NEWTON_STEPS, affordable)):
        drifts = exact_drifts(target, sampler, theta + nudges)
        try:
            move = np.linalg.solve((drifts[1:] - drifts[0]).T / _NUDGE, drifts[0])
        except np.linalg.LinAlgError:
            return None
        theta = theta - move
        if abs(move).max() < 1e-9 * max(1.0, abs(theta).max()):
            return theta
    return None


def _rest_by_adam(target: Target, sampler: Sampler, start: np.ndarray, seconds: float) -> np.ndarray | None:
    """Where Adam ends on the exact drift, with a rate that falls to 0."""
    lanes = 1 if target.work.chain_by_chain else WIDTH
    steps = min(_MOST_ADAM_STEPS, int(seconds / (lanes * target.work.exact_seconds)))
    if steps < _LEAST_ADAM_STEPS:
        return None
    rate = _ADAM_RATE * max(1.0, float(abs(start).max()))
    hparams = dataclasses.replace(sampler.hparams, step_size=rate, schedule="cosine")
    adam = dataclasses.replace(Sampler.named("adam", "none", "exact", hparams), taming=sampler.taming)
    end = simulate(Setup(target, adam, seed=0), State(start[None]), steps, 1, Control(1)).end.theta[0]
    return end if np.isfinite(end).all() else None
