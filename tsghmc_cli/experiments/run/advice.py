"""The likely cause of a sampler's bias, and the settings that should fix it.

The error of the temperature is shared out in three. Taming accounts for what goes when the tamed drift stands in for
the gradient. Noise of covariance Σ in the gradient heats the chains by about λβΣ/2γ. The step accounts for the rest.
"""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.run.milder_taming import MilderTaming, shorter_step
from tsghmc_cli.inference.measures.gradients_at_draws import GradientSample, gradient_noise
from tsghmc_cli.inference.measures.temperature import TOLERANCE, Thermometer
from tsghmc_cli.settings import BETA_FOR_MINIMISING

_AIM = 0.04  # the error of the temperature that the advice aims for
_SHORT_TABLE = 100  # batches. Up to here, exact gradients are the plainest fix for their noise


@dataclass(frozen=True)
class _Shares:
    """Of the error of the temperature, each where it is greatest."""

    taming: float
    noise: float
    step: float
    is_too_cold: bool  # even for the tamed drift


def cause_and_fix(
    milder: MilderTaming, sample: GradientSample, reading: Thermometer, mixed: bool, rng: np.random.Generator
) -> str:
    job = milder.job
    if not job.sampler.integrator.diffusion:
        return "Choose an algorithm that adds noise."
    if job.settings.hparams.beta == BETA_FOR_MINIMISING:
        return "Set β first."
    if job.sampler.integrator.rejects:
        return (
            "A Metropolis test has no bias of its own, so the chains have not settled. Raise iterations, or change λ."
        )
    shares = _shares(job, sample, reading, rng)
    causes = {"taming": shares.taming, "gradient noise": shares.noise, "the step size": shares.step}
    main_cause = max(causes, key=causes.__getitem__)
    if not mixed and (shares.is_too_cold or main_cause == "the step size") and shares.taming < TOLERANCE:
        return "The chains may not have settled yet, so raise iterations first. If that leaves it, lower λ."
    return f"The likely cause is {main_cause}, which R-hat cannot see. {_fix(milder, shares)}"


def _shares(job: Job, sample: GradientSample, reading: Thermometer, rng: np.random.Generator) -> _Shares:
    dim = job.target.dim
    drifts = job.sampler.tamed(sample.draws.reshape(-1, dim), sample.gradients.reshape(-1, dim))
    changes = drifts.reshape(sample.draws.shape) - sample.gradients
    # The reading is linear in the gradient, so that of the change is what taming adds to it.
    of_change = Thermometer.of(sample.draws, job.settings.hparams.beta * changes, reading.coordinates)
    chosen = reading.coordinates.best_conditioned
    by_taming = np.maximum(abs(of_change.temperatures.values), abs(of_change.shifts.values))[chosen]
    tamed = (reading.temperatures.values + of_change.temperatures.values)[chosen]
    heating = _heating(job, sample, reading, rng)[chosen]
    # The step multiplies the heat of the noise too, so it is the ratio that is left to explain.
    ratio = tamed / (1 + heating)
    unexplained = abs(ratio - 1) - 2 * reading.temperatures.errors[chosen] / (1 + heating)
    return _Shares(
        taming=float(by_taming.max()),
        noise=float(heating.max()),
        step=max(0.0, float(unexplained.max())),
        is_too_cold=bool(ratio[unexplained.argmax()] < 1 and unexplained.max() > TOLERANCE),
    )


def _heating(job: Job, sample: GradientSample, reading: Thermometer, rng: np.random.Generator) -> np.ndarray:
    """What gradient noise adds to the temperature of each coordinate."""
    estimator = job.sampler.estimator
    if estimator.exact:
        return np.zeros(len(reading.temperatures.values))
    hparams = job.settings.hparams
    noise = gradient_noise(sample.draws, job.target, estimator.has_anchor, rng)
    variances = np.mean(reading.coordinates.of_points(noise) * reading.coordinates.of_gradients(noise), axis=0)
    friction = hparams.gamma if job.sampler.integrator.velocity else 1.0
    return np.maximum(hparams.step_size * hparams.beta * variances / (2 * friction), 0.0)


def _fix(milder: MilderTaming, shares: _Shares) -> str:
    job = milder.job
    changes = []
    error_left = shares.noise + _step_error(shares.step)  # that only a shorter step can remove
    if shares.noise > _AIM and (quieter := _quieter_gradient(job)):
        changes.append(quieter)
        error_left -= shares.noise
    has_level = shares.taming > _AIM and job.settings.algorithm.taming == "tsghmc"
    otherwise = ""
    if shares.taming > _AIM and not has_level:
        otherwise = " docs/algorithms.md says how to weaken this taming."
        error_left = max(error_left, 4 * shares.taming)  # most of them fade with √λ
    step_size = job.settings.hparams.step_size
    if error_left > _AIM or not (changes or has_level):
        step_size *= min(0.5, _AIM / max(error_left, _AIM))
    changes += milder.changes(step_size) if has_level else shorter_step(job, step_size)
    return f"Try {' '.join(changes)}.{otherwise}"


def _step_error(error: float) -> float:
    """Near the limit of stability a step's error soars, as 1/(1 − x) − 1 for an x that is proportional to λ."""
    return error / (1 + error)


def _quieter_gradient(job: Job) -> str | None:
    target = job.target
    if target.work.exact_rows <= _SHORT_TABLE * target.batch.rows:
        return "gradient=exact"
    if target.objective and not job.sampler.estimator.has_anchor:
        return "gradient=control_variate"
    return None
