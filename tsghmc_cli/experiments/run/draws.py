"""A sampling run's posterior summaries, its distance from the target, and the warnings that they call for."""

import math

import numpy as np

from tsghmc_cli.engine.noise import Purpose, generator
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.experiments.coordinates import Coordinates
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.run.bias import judge_bias
from tsghmc_cli.experiments.run.milder_taming import MilderTaming
from tsghmc_cli.inference.measures import moment_error, sampling
from tsghmc_cli.inference.measures.distributions import Distribution, Moments
from tsghmc_cli.inference.measures.posterior import mixing_warnings, plain_r_hat, posterior_table
from tsghmc_cli.inference.measures.sampling import MeasureRow, Wasserstein
from tsghmc_cli.inference.measures.taming import TAMING_LIMIT
from tsghmc_cli.messages import listed, number
from tsghmc_cli.problems.base import how_to_set_beta, note_on_beta
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.files import as_columns
from tsghmc_cli.results.summary import SamplingMeasure
from tsghmc_cli.settings import BETA_FOR_MINIMISING

_MOMENT_TOLERANCE = 0.2  # deviations
_MOST_R_HAT = 1e6  # JSON has no infinity


def measure_draws(answer: Answer, job: Job, coordinates: Coordinates, path: Trajectory) -> None:
    answer.warn(_beta_for_minimising(job))
    answer.note(note_on_beta(job.problem, job.settings.hparams.beta))
    distribution = job.distribution
    if not np.isfinite(answer.arrays["chains"]["late_mean_square"]).all():
        answer.sampling = {}
        answer.note("The sampling measures are left out, and bias is not judged: not every chain is finite.")
        return

    first = answer.first_draw
    assert first is not None
    draws = path.theta[:, first:]
    reported = job.problem.model.reported(draws)
    answer.note(_standardised_columns(job, draws[0, :1]))
    posterior = posterior_table(reported, job.problem.model.reported_names)
    unmixed = mixing_warnings(draws, posterior)
    bias = judge_bias(job, coordinates, path.theta, first, mixed=not unmixed, advises=not answer.is_unstable)
    ess = float(np.fmin.reduce(posterior["ess_bulk"]))
    rows = _sampling_rows(job, coordinates, draws, distribution, ess, path.seconds)
    if truth := job.truth:
        z = _standardised(job, truth, path.theta)
        rows["moment_error"] = moment_error.moment_row(z[:, first:], truth, ess, generator(0, Purpose.MEASURES))
        answer.arrays["chains"] |= moment_error.error_against_work(z, first)
        answer.note(_partial_reference(job, truth))
    rows |= {row.measure: row for row in bias.rows}
    rows |= {row.measure: row for row in _statistics_rows(answer) if row.measure not in rows}
    wrong_moments = _wrong_moment(rows["mean_square"]) or (
        None if unmixed else _wrong_moments(rows.get("moment_error"))
    )
    strong_taming = None if job.sampler.integrator.rejects else _strong_taming(rows["taming_strength"])
    is_plainly_biased = bool(wrong_moments or strong_taming) or not job.sampler.integrator.diffusion
    answer.sampling = {row.measure: SamplingMeasure(row.value, row.se, row.floor, row.exact) for row in rows.values()}
    answer.shapes = job.problem.model.shapes
    answer.mixed = not unmixed
    answer.r_hat = float(np.fmax.reduce(posterior["r_hat"]))
    answer.biased = is_plainly_biased or bias.biased
    answer.tables |= {"posterior": posterior, "sampling": as_columns([vars(row) for row in rows.values()])}
    if distribution:
        answer.arrays["chains"] |= sampling.w2_against_work(path.theta, first, distribution) | sampling.true_densities(
            distribution, job.target.dim
        )
    if job.problem.model.shapes:  # its own scales are not θ's
        answer.arrays["draws"] = {"values": reported}
    if answer.is_unstable:  # which has a warning of its own, and causes all these
        answer.biased = True
        return
    if strong_taming and not bias.warning:
        strong_taming += _how_to_tame_less(coordinates, path, first)
    answer.warn(*unmixed, bias.warning, wrong_moments, strong_taming)
    if not is_plainly_biased:
        answer.note(bias.note)


def _beta_for_minimising(job: Job) -> str | None:
    if job.settings.hparams.beta != BETA_FOR_MINIMISING:
        return None
    return (
        "These draws are not a posterior: β is 1e10, the default for minimising, so they only jitter round the "
        f"minimum. Set {how_to_set_beta(job.problem)}."
    )


def measure_error_alone(answer: Answer, job: Job, path: Trajectory) -> None:
    """For `measures=error`: W₂ where the distribution is known, and else the moment error."""
    draws = path.theta[:, answer.first_draw :]
    rows = []
    if job.distribution and np.isfinite(answer.arrays["chains"]["late_mean_square"]).all():
        w2 = Wasserstein(job.distribution, job.target.dim)
        rows.append(MeasureRow("w2", w2.distance(w2.columns(draws)), method=w2.method))
    elif job.truth and not answer.diverged_chains:
        rows.append(MeasureRow("moment_error", moment_error.moment_error(_standardised(job, job.truth, draws))))
    answer.sampling = {row.measure: SamplingMeasure(row.value) for row in rows}
    if rows:
        answer.r_hat = min(plain_r_hat(draws), _MOST_R_HAT)
        answer.tables["sampling"] = as_columns([vars(row) for row in rows])


def _standardised(job: Job, truth: Moments, theta: np.ndarray) -> np.ndarray:
    problem = job.problem
    if truth.indices is None:
        return moment_error.standardised(problem.scored(theta), truth)
    values = problem.model.in_users_units(theta) if truth.is_in_users_units else problem.model.reported(theta)
    return moment_error.standardised(values, truth)


def _standardised_columns(job: Job, theta: np.ndarray) -> str | None:
    if (
        not job.problem.sources.table
        or job.problem.model.shapes
        or np.array_equal(job.problem.model.in_users_units(theta), theta)
    ):
        return None
    return "These are coefficients of the standardised columns. `tsghmc solve` gives them in the file's units."


def _wrong_moments(row: MeasureRow | None) -> str | None:
    if row is None or not row.value > max(_MOMENT_TOLERANCE, 2 * row.floor, 4 * row.se):
        return None
    return (
        f"The draws do not follow the target: a mean or an sd is off by {number(row.value, 2)} sd, where "
        f"chance would explain {number(row.floor, 2)}."
    )


def _partial_reference(job: Job, truth: Moments) -> str | None:
    names = job.problem.model.reported_names
    if truth.indices is None or len(truth.indices) == len(names):
        return None
    return f"The reference lacks {listed(np.delete(names, truth.indices), 6)}, so moment_error leaves those out."


def _sampling_rows(
    job: Job, coordinates: Coordinates, draws: np.ndarray, distribution: Distribution | None, ess: float, seconds: float
) -> dict[str, MeasureRow]:
    settings = job.settings
    rng = generator(settings.seed, Purpose.MEASURES)
    rows = []
    if distribution:
        rows += sampling.wasserstein_rows(draws, distribution, ess, rng)
    if distribution and not coordinates.found:
        rows += sampling.taming_alone_rows(job.target, job.sampler, distribution)
    rows += sampling.moment_rows(draws, distribution)
    points = sampling.affordable_points(draws, job.target)
    rows.append(sampling.stein_row(points, job.target, settings.hparams.beta, distribution, rng))
    rows.append(sampling.taming_row(coordinates.points(points), coordinates.job.target, coordinates.job.sampler))
    gradients = settings.chains * settings.iterations * job.sampler.integrator.gradients_a_step
    rows += sampling.efficiency_rows(ess, gradients, seconds)
    return {row.measure: row for row in rows}


def _statistics_rows(answer: Answer) -> list[MeasureRow]:
    return [
        MeasureRow(name, over_chains.mean, over_chains.se, method="reported by the integrator: the mean over all steps")
        for name, over_chains in (answer.statistics or {}).items()
    ]


def _wrong_moment(row: MeasureRow) -> str | None:
    if math.isfinite(row.se) and abs(row.value - row.target) > max(0.05 * row.target, 4 * row.se):
        return (
            f"The draws do not follow the target: E|θ|² is {number(row.value, 3)} ± {number(row.se, 2)} where it "
            f"should be {number(row.target, 3)}."
        )
    return None


def _strong_taming(row: MeasureRow) -> str | None:
    if row.value > TAMING_LIMIT:
        return (
            f"Taming bias: where the chains live, taming changes the gradient by {row.value:.0%}, so they sample "
            "another distribution than the target. R-hat cannot see this."
        )
    return None


def _how_to_tame_less(coordinates: Coordinates, path: Trajectory, first: int) -> str:
    settings = coordinates.job.settings
    if settings.algorithm.taming != "tsghmc":
        return " docs/algorithms.md says how to weaken this taming."
    changes = MilderTaming(coordinates.job, coordinates.points(path.theta), first).changes(settings.hparams.step_size)
    return f" Try {' '.join(changes)}."
