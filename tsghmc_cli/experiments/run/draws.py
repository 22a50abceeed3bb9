"""A sampling run's posterior summaries, its distance from the target, and the warnings that they call for."""

import math

import numpy as np

from tsghmc_cli.engine.noise import Purpose, generator
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.experiments.framing import Framing
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.run.bias import judge_bias
from tsghmc_cli.experiments.run.results import RunResults
from tsghmc_cli.inference.measures import diagnosis, moment_error, sampling
from tsghmc_cli.inference.measures.laws import Law, Moments
from tsghmc_cli.inference.measures.posterior import mixing_warnings, plain_r_hat, posterior_table
from tsghmc_cli.inference.measures.sampling import Row, Wasserstein
from tsghmc_cli.inference.measures.taming import TAMING_LIMIT
from tsghmc_cli.messages import listed, number
from tsghmc_cli.problems.base import how_to_set_beta, note_on_beta
from tsghmc_cli.results.files import as_columns
from tsghmc_cli.results.summary import SamplingMeasure
from tsghmc_cli.settings import BETA_FOR_MINIMISING

_MOMENT_TOLERANCE = 0.2  # deviations
_MOST_R_HAT = 1e6  # JSON has no infinity


def measure_draws(results: RunResults, job: Job, framing: Framing, path: Trajectory) -> None:
    results.warn(_beta_for_minimising(job))
    results.note(note_on_beta(job.problem, job.settings.hparams.beta))
    law = job.law
    if law:
        _count_lost_chains(results, law)
    if not np.isfinite(results.arrays["late_mean_square"]).all():
        results.summary.sampling = {}
        results.note("The sampling measures are left out, and bias is not judged: not every chain is finite.")
        return

    first = results.summary.first_draw
    assert first is not None
    draws = path.theta[:, first:]
    reported = job.problem.reported(draws)
    results.note(_standardised_columns(job, draws[0, :1]))
    posterior = posterior_table(reported, job.problem.reported_names)
    unmixed = mixing_warnings(draws, posterior)
    bias = judge_bias(job, framing, path.theta, first, mixed=not unmixed)
    ess = float(np.fmin.reduce(posterior["ess_bulk"]))
    rows = _sampling_rows(job, framing, draws, law, ess, path.seconds)
    if truth := job.truth:
        z = _standardised(job, truth, path.theta)
        rows["moment_error"] = moment_error.moment_row(z[:, first:], truth, ess, generator(0, Purpose.MEASURES))
        results.arrays |= moment_error.error_against_work(z, first)
        results.note(_partial_reference(job, truth))
    rows |= {row.measure: row for row in bias.rows}
    rows |= {row.measure: row for row in _statistics_rows(results) if row.measure not in rows}
    other_signs = [
        _wrong_moment(rows["mean_square"]) or (None if unmixed else _wrong_moments(rows.get("moment_error"))),
        None if job.sampler.integrator.needs_uniform else _strong_taming(rows["taming_strength"]),
    ]
    is_plainly_biased = any(other_signs) or not job.sampler.integrator.diffusion
    summary = results.summary
    summary.sampling = {row.measure: SamplingMeasure(row.value, row.se, row.floor, row.exact) for row in rows.values()}
    summary.shapes = job.problem.shapes
    summary.mixed = not unmixed
    summary.r_hat = float(np.fmax.reduce(posterior["r_hat"]))
    summary.biased = is_plainly_biased or bias.biased
    results.tables |= {"posterior": posterior, "sampling": as_columns([vars(row) for row in rows.values()])}
    if law:
        results.arrays |= sampling.w2_against_work(path.theta, first, law) | sampling.true_densities(
            law, job.target.dim
        )
    if job.problem.shapes:  # its own scales are not θ's
        results.other_arrays["draws"] = {"values": reported}
    results.warn(*unmixed, bias.warning, *other_signs)
    if not is_plainly_biased:
        results.note(bias.note)


def _beta_for_minimising(job: Job) -> str | None:
    if job.settings.hparams.beta != BETA_FOR_MINIMISING:
        return None
    return (
        "These draws are not a posterior: β is 1e10, the default for minimising, so they only jitter round the "
        f"minimum. Set {how_to_set_beta(job.problem)}."
    )


def measure_error_alone(results: RunResults, job: Job, path: Trajectory) -> None:
    """For `measures=error`: W₂ where the law is known, and else the moment error."""
    draws = path.theta[:, results.summary.first_draw :]
    rows = []
    if job.law and np.isfinite(results.arrays["late_mean_square"]).all():
        w2 = Wasserstein(job.law, job.target.dim)
        rows.append(Row("w2", w2.distance(w2.columns(draws)), method=w2.method))
    elif job.truth and not results.summary.diverged_chains:
        rows.append(Row("moment_error", moment_error.moment_error(_standardised(job, job.truth, draws))))
    results.summary.sampling = {row.measure: SamplingMeasure(row.value) for row in rows}
    if rows:
        results.summary.r_hat = min(plain_r_hat(draws), _MOST_R_HAT)
        results.tables["sampling"] = as_columns([vars(row) for row in rows])


def _standardised(job: Job, truth: Moments, theta: np.ndarray) -> np.ndarray:
    problem = job.problem
    if truth.places is None:
        return moment_error.standardised(problem.scored(theta), truth)
    values = problem.in_users_units(theta) if truth.is_in_users_units else problem.reported(theta)
    return moment_error.standardised(values, truth)


def _standardised_columns(job: Job, theta: np.ndarray) -> str | None:
    if not job.problem.sources.table or job.problem.shapes or np.array_equal(job.problem.in_users_units(theta), theta):
        return None
    return "These are coefficients of the standardised columns. `tsghmc solve` gives them in the file's units."


def _wrong_moments(row: Row | None) -> str | None:
    if row is None or not row.value > max(_MOMENT_TOLERANCE, 2 * row.floor, 4 * row.se):
        return None
    return (
        f"The draws do not follow the target: a mean or an sd is off by {number(row.value, 2)} sd, where "
        f"chance would explain {number(row.floor, 2)}."
    )


def _partial_reference(job: Job, truth: Moments) -> str | None:
    names = job.problem.reported_names
    if truth.places is None or len(truth.places) == len(names):
        return None
    return f"The reference lacks {listed(np.delete(names, truth.places), 6)}, so moment_error leaves those out."


def _count_lost_chains(results: RunResults, law: Law) -> None:
    lost = diagnosis.lost_chains(results.arrays["late_mean_square"], results.arrays["diverged_at"], law.mean_square)
    results.summary.target_mean_square = law.mean_square
    results.summary.lost_chains = lost
    if lost:
        results.warn(
            f"{lost:,} of {results.summary.chains:,} chains stayed finite but far off: their late mean |θ|² is over "
            f"{diagnosis.LOST_FACTOR} times the target's."
        )


def _sampling_rows(
    job: Job, framing: Framing, draws: np.ndarray, law: Law | None, ess: float, seconds: float
) -> dict[str, Row]:
    settings = job.settings
    rng = generator(settings.seed, Purpose.MEASURES)
    rows = []
    if law:
        rows += sampling.wasserstein_rows(draws, law, ess, rng)
    if law and not framing.found:
        rows += sampling.taming_alone_rows(job.target, job.sampler, law)
    rows += sampling.moment_rows(draws, law)
    points = sampling.affordable_points(draws, job.target)
    rows.append(sampling.stein_row(points, job.target, settings.hparams.beta, law, rng))
    rows.append(sampling.taming_row(framing.points(points), framing.job.target, framing.job.sampler))
    gradients = settings.chains * settings.iterations * job.sampler.integrator.gradients_a_step
    rows += sampling.efficiency_rows(ess, gradients, seconds)
    return {row.measure: row for row in rows}


def _statistics_rows(results: RunResults) -> list[Row]:
    return [
        Row(name, over_chains.mean, over_chains.se, method="reported by the integrator: the mean over all steps")
        for name, over_chains in (results.summary.statistics or {}).items()
    ]


def _wrong_moment(row: Row) -> str | None:
    if math.isfinite(row.se) and abs(row.value - row.target) > max(0.05 * row.target, 4 * row.se):
        return (
            f"The draws do not follow the target: E|θ|² is {number(row.value, 3)} ± {number(row.se, 2)} where it "
            f"should be {number(row.target, 3)}."
        )
    return None


def _strong_taming(row: Row) -> str | None:
    if row.value > TAMING_LIMIT:
        return (
            f"Taming bias: where the chains live, taming changes the gradient by {row.value:.0%}, so they sample "
            "another law than the target. R-hat cannot see this. Raise hparams.taming_level for tSGHMC's taming; "
            "for the others, see docs/algorithms.md."
        )
    return None
