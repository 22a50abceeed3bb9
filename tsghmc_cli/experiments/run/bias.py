"""Whether a sampling run's draws are biased, the likely cause, and the settings that should fix it.

The error of the temperature is shared out in three. Taming accounts for what goes when the tamed drift stands in for
the gradient. Noise of covariance Σ in the gradient heats the chains by about λβΣ/2γ. The step accounts for the rest.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.engine.noise import Purpose, generator
from tsghmc_cli.experiments import cost
from tsghmc_cli.experiments.coordinates import Coordinates
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.inference.measures.gradients_at_draws import GradientSample, gradient_noise, gradients_at
from tsghmc_cli.inference.measures.sampling import MeasureRow
from tsghmc_cli.inference.measures.temperature import TOLERANCE, Estimates, PrincipalAxes, Thermometer
from tsghmc_cli.messages import number
from tsghmc_cli.settings import BETA_FOR_MINIMISING

_LEAST_DRAWS = 4  # of a chain
_CHAINS_FOR_OWN_ERRORS = 8  # with fewer, the error rests on parts of chains, which must have mixed
_POINTS_FOR_COORDINATES = 20_000
_NOT_JUDGED = "Whether the draws are biased is not judged"
_MOST_KURTOSIS = 7.0  # a Gaussian's is 3, and a Laplace distribution's 6
_HEAVY_TAILS = (
    "their tails are so heavy that a right temperature does not confirm their width. "
    "See whether half of λ gives the same sds."
)

_AIM = 0.04  # the error of the temperature that the advice aims for
_SHORT_TABLE = 100  # batches. Up to here, exact gradients are the plainest fix for their noise


@dataclass(frozen=True)
class Bias:
    biased: bool | None = None  # None where it cannot be judged
    rows: list[MeasureRow] = field(default_factory=list)
    warning: str | None = None
    note: str | None = None


def judge_bias(job: Job, coordinates: Coordinates, theta: np.ndarray, first: int, mixed: bool) -> Bias:
    """`theta` holds all the records, of which those from `first` on are the draws."""
    chains = len(theta)
    earlier, draws = _split(theta, first)
    if draws.shape[1] < _LEAST_DRAWS:
        return Bias(note=f"{_NOT_JUDGED}: too few are kept. Raise records.")
    rng = generator(job.settings.seed, Purpose.TEMPERATURE)
    sample = gradients_at(draws, job.target, cost.trajectory_seconds(job), rng)
    if not np.isfinite(sample.gradients).all():
        return Bias(note=f"{_NOT_JUDGED}: the gradient is not finite at some of them.")
    gradients = sample.gradients
    if job.target.fixed_draw.gradient_rows:  # the "exact" gradient is a sample mean, whose error would pass for a shift
        gradients = gradients - gradients.mean(axis=(0, 1))
    reading = Thermometer.of(sample.draws, job.settings.hparams.beta * gradients, PrincipalAxes.of(earlier))
    rows = _rows(job, reading, has_errors=chains > 1)
    if chains == 1:  # its own note says that one chain is not judged
        return Bias(rows=rows)
    if (reading.has_wrong_width or reading.has_wrong_mean) and (mixed or chains >= _CHAINS_FOR_OWN_ERRORS):
        preconditioned = GradientSample(
            coordinates.points(sample.draws), coordinates.gradients(gradients), sample.full_gradients
        )
        gradients = coordinates.job.settings.hparams.beta * preconditioned.gradients
        preconditioned_reading = Thermometer.of(
            preconditioned.draws, gradients, PrincipalAxes.of(coordinates.points(earlier))
        )
        advice = cause_and_fix(coordinates.job, preconditioned, preconditioned_reading, mixed, rng)
        return Bias(True, rows, warning=f"The draws are biased: {_symptom(job, reading)}. {advice}")
    if mixed and _greatest_kurtosis(sample.draws) > _MOST_KURTOSIS:
        return Bias(rows=rows, note=f"{_NOT_JUDGED}: {_HEAVY_TAILS}")
    if mixed and reading.rules_out_bias:
        return Bias(False, rows)
    reason = "they are too few to rule out a width that is 20% off" if mixed else "the chains must mix first"
    return Bias(rows=rows, note=f"{_NOT_JUDGED}: {reason}. Raise iterations.")


def _greatest_kurtosis(draws: np.ndarray) -> float:
    squares = (draws - draws.mean(axis=(0, 1))) ** 2
    return float(np.max((squares**2).mean(axis=(0, 1)) / squares.mean(axis=(0, 1)) ** 2))


def _split(theta: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Points that choose the coordinates, and the draws to test. The first are the late burn-in, if that is enough."""
    records = theta.shape[1]
    tested_from = max(first, records // 4)
    earlier = theta[:, tested_from // 2 : tested_from]
    every = 1 + earlier.shape[0] * earlier.shape[1] // _POINTS_FOR_COORDINATES
    return earlier[:, ::every].reshape(-1, theta.shape[2]), theta[:, tested_from:]


def _rows(job: Job, reading: Thermometer, has_errors: bool) -> list[MeasureRow]:
    def row(measure: str, estimates: Estimates, index: int, right: float, formula: str) -> MeasureRow:
        error = float(estimates.errors[index]) if has_errors else math.nan
        method = f"{formula} {_describe(job, reading, index)}, where it is furthest from {right:g}"
        return MeasureRow(measure, float(estimates.values[index]), error, target=right, method=method)

    rows = [row("temperature", reading.temperatures, reading.furthest, 1.0, "E[(z − Ez) ∂βu/∂z]")]
    if not job.target.fixed_draw.gradient_rows:
        rows.append(row("shift", reading.shifts, reading.most_shifted, 0.0, "E[∂βu/∂z], with z in sds,"))
    return rows


def _symptom(job: Job, reading: Thermometer) -> str:
    symptoms = []
    if reading.has_wrong_width:
        index = reading.furthest
        temperature = float(reading.temperatures.values[index])
        width = f", which makes a Gaussian {number(math.sqrt(temperature), 3)} times as wide as it should be"
        symptoms.append(
            f"their temperature is {number(temperature, 3)} {_describe(job, reading, index)} and should be 1"
            + (width if temperature > 0 else "")
        )
    if reading.has_wrong_mean:
        index = reading.most_shifted
        shift = number(abs(float(reading.shifts.values[index])), 2)
        symptoms.append(f"the gradient puts their mean about {shift} sd off {_describe(job, reading, index)}")
    return "; ".join(symptoms)


def _describe(job: Job, reading: Thermometer, index: int) -> str:
    names = job.problem.names
    directions = reading.coordinates.directions
    if index < len(names) or directions is None:
        return f"for {names[index]}"
    main = np.argsort(-abs(directions[:, index - len(names)]))[:2]
    return f"along a blend of mainly {names[main[0]]} and {names[main[1]]}"


@dataclass(frozen=True)
class _Shares:
    """Of the error of the temperature, each where it is greatest."""

    taming: float
    noise: float
    step: float
    is_too_cold: bool  # even for the tamed drift


def cause_and_fix(job: Job, sample: GradientSample, reading: Thermometer, mixed: bool, rng: np.random.Generator) -> str:
    if not job.sampler.integrator.diffusion:
        return "Choose an algorithm that adds noise."
    if job.settings.hparams.beta == BETA_FOR_MINIMISING:
        return "Set β first."
    if job.sampler.integrator.needs_uniform:
        return (
            "A Metropolis test has no bias of its own, so the chains have not settled. Raise iterations, or change λ."
        )
    shares = _shares(job, sample, reading, rng)
    causes = {"taming": shares.taming, "gradient noise": shares.noise, "the step size": shares.step}
    main_cause = max(causes, key=causes.__getitem__)
    if not mixed and (shares.is_too_cold or main_cause == "the step size") and shares.taming < TOLERANCE:
        return "The chains may not have settled yet, so raise iterations first. If that leaves it, lower λ."
    return f"The likely cause is {main_cause}, which R-hat cannot see. {_fix(job, sample, shares)}"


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


def _fix(job: Job, sample: GradientSample, shares: _Shares) -> str:
    changes = []
    error_left = shares.noise + _step_error(shares.step)  # that only a shorter step can remove
    if shares.noise > _AIM and (quieter := _quieter_gradient(job)):
        changes.append(quieter)
        error_left -= shares.noise
    otherwise = ""
    if shares.taming > _AIM:
        if job.settings.algorithm.taming == "tsghmc":
            changes.append(f"hparams.taming_level=1e{_mild_level_exponent(job, sample)}")
        else:
            otherwise = " docs/algorithms.md says how to weaken this taming."
            error_left = max(error_left, 4 * shares.taming)  # most of them fade with √λ
    if error_left > _AIM or not changes:
        changes += _shorter_step(job, error_left)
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


def _mild_level_exponent(job: Job, sample: GradientSample) -> int:
    """Of a level at which the taming changes the gradient by under 0.05% at any draw."""
    farthest = float(np.linalg.norm(sample.draws, axis=-1).max())
    exponent = 3 + 4 * job.settings.hparams.r * math.log10(max(farthest, 1.0))
    return min(300, math.ceil(max(exponent, 2 + math.log10(min(job.settings.hparams.level, 1e298)))))


def _shorter_step(job: Job, error: float) -> list[str]:
    """With as many more steps as cover the same time."""
    settings = job.settings
    wanted = settings.hparams.step_size * min(0.5, _AIM / max(error, _AIM))
    power = 10.0 ** math.floor(math.log10(wanted))
    step_size = math.floor(wanted / power) * power
    iterations = math.ceil(settings.iterations * settings.hparams.step_size / step_size)
    if settings.horizon:
        return [f"λ={step_size:g}"]
    if settings.budget:
        return [f"λ={step_size:g}", f"budget={iterations * job.rows_a_step}"]
    return [f"λ={step_size:g}", f"iterations={iterations}"]
