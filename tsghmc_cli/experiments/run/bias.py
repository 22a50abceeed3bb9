"""Whether a sampling run's draws are biased."""

import math
from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.engine.noise import Purpose, generator
from tsghmc_cli.experiments import cost
from tsghmc_cli.experiments.coordinates import Coordinates
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.run.advice import cause_and_fix
from tsghmc_cli.experiments.run.milder_taming import MilderTaming
from tsghmc_cli.inference.measures.gradients_at_draws import GradientSample, gradients_at
from tsghmc_cli.inference.measures.sampling import MeasureRow
from tsghmc_cli.inference.measures.temperature import Estimates, PrincipalAxes, Thermometer
from tsghmc_cli.messages import number

_LEAST_DRAWS = 4  # of a chain
_CHAINS_FOR_OWN_ERRORS = 8  # with fewer, the error rests on parts of chains, which must have mixed
_POINTS_FOR_COORDINATES = 20_000
_NOT_JUDGED = "Whether the draws are biased is not judged"
_MOST_KURTOSIS = 7.0  # a Gaussian's is 3, and a Laplace distribution's 6
_HEAVY_TAILS = (
    "their tails are so heavy that a right temperature does not confirm their width. "
    "See whether half of λ gives the same sds."
)


@dataclass(frozen=True)
class Bias:
    biased: bool | None = None  # None where it cannot be judged
    rows: list[MeasureRow] = field(default_factory=list)
    warning: str | None = None
    note: str | None = None


def judge_bias(job: Job, coordinates: Coordinates, theta: np.ndarray, first: int, mixed: bool, advises: bool) -> Bias:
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
        if not advises:
            return Bias(True, rows)
        preconditioned = GradientSample(
            coordinates.points(sample.draws), coordinates.gradients(gradients), sample.full_gradients
        )
        gradients = coordinates.job.settings.hparams.beta * preconditioned.gradients
        preconditioned_reading = Thermometer.of(
            preconditioned.draws, gradients, PrincipalAxes.of(coordinates.points(earlier))
        )
        milder = MilderTaming(coordinates.job, coordinates.points(theta), first)
        advice = cause_and_fix(milder, preconditioned, preconditioned_reading, mixed, rng)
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
