"""A run's excess risk, and whether it has come near the minimum."""

import math

import numpy as np

from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.experiments import cost
from tsghmc_cli.experiments.coordinates import Coordinates
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.minimum import reference_minimum
from tsghmc_cli.experiments.run.resting_point import taming_bias
from tsghmc_cli.inference.measures import diagnosis, taming
from tsghmc_cli.inference.measures.excess_risk import excess_risk_table, objective_values, records_to_score
from tsghmc_cli.inference.measures.intervals import mean_and_se
from tsghmc_cli.messages import announcing, number
from tsghmc_cli.problems import has_solver, load_problem
from tsghmc_cli.problems.base import Optimum
from tsghmc_cli.progress import Progress
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import KnownMinimum, MeanOverChains
from tsghmc_cli.samplers.schedules import elapsed_time

_FREE_SECONDS = 2.0  # that any run may spend on its taming bias
_POINTS_OF_LOST_CHAINS = 200
_MOST_SHOWN = 100_000  # coordinates of a minimiser, in the summary
_HOT = 3  # times the temperature
_FAR = 0.01  # the relative distance from the plain answer at which a run on a user's data points to `solve`
_USE_SOLVE = "The paper's settings assume data of about unit size. `tsghmc solve` scales the data and needs no tuning."


def measure_risk(
    answer: Answer, job: Job, coordinates: Coordinates, path: Trajectory, optimum: Optimum | None, progress: Progress
) -> None:
    chains = job.settings.chains
    is_brief = job.settings.measures == "error"
    scored = records_to_score(job.target, chains, job.records, cost.trajectory_seconds(job))
    if is_brief:
        scored = scored[[0, -1]]
    points = _late_means(path.theta, job.settings.burn_in) if job.settings.average else path.theta
    if optimum and job.target.objective:
        values = objective_values(job.target, points, scored, job.threads, progress)
        optimum = _no_worse_than_the_starts(optimum, path.theta[:, 0], values[:, 0])
        excess = values - optimum.value
    else:
        excess = np.full((chains, len(scored)), np.nan)
        answer.note(
            "There is no excess risk, so convergence is not judged by it: that needs a loss or an objective with a "
            "finite minimum."
        )
    iteration = path.iteration[scored]
    times = elapsed_time(job.settings.hparams, iteration)
    table = excess_risk_table(iteration, times, excess, path.diverged_at)
    final = MeanOverChains(float(table["mean"][-1]), float(table["se"][-1]))
    answer.optimum = _minimum(optimum)
    answer.excess_risk = final
    answer.time = float(times[-1])
    answer.tables["excess_risk"] = table
    answer.arrays["chains"] |= {"iteration": iteration, "time": times, "excess": excess}
    if job.problem.held_out:
        errors = objective_values(job.problem.held_out, points, scored, job.threads, progress)
        answer.held_out_error = MeanOverChains(*mean_and_se(errors[:, -1]))
        answer.arrays["chains"] |= {
            "held_out_error_records": scored[1:],
            "held_out_error_path": errors[:, 1:].mean(axis=0),
        }
    if job.distribution:
        answer.target_mean_square = job.distribution.mean_square
    is_lost = _lost_chains(answer, job, excess)
    answer.lost_chains = int(is_lost.sum()) if job.distribution or is_lost.any() else None
    if answer.diverged_chains or is_brief:
        return
    if answer.lost_chains:
        answer.is_unstable = _are_too_hot(coordinates, path, is_lost, optimum)
        answer.warn(diagnosis.lost_chains(excess, is_lost, answer.is_unstable))
    if answer.is_unstable:  # the bias is still a result, but no advice about it would help
        if job.settings.task == "optimize":
            answer.taming_bias = _taming_bias(coordinates, path, optimum)
        return
    if optimum and not math.isnan(final.mean):
        _judge_convergence(answer, job, optimum)
    elif optimum and job.target.objective:
        answer.warn("The objective is NaN where some chains ended, so convergence is not judged.")
    if job.settings.task == "optimize":
        _measure_taming_bias(answer, coordinates, path, optimum)
    # On a user's own data, the paper's settings and penalties can be far from the answer with no other sign.
    if optimum and job.problem.sources.are_a_users and has_solver(job.problem.name):
        ends = path.end.theta
        answer.warn(_not_the_posterior(job) if job.samples else _far_from_the_answer(job, ends, final.mean, optimum))


def _lost_chains(answer: Answer, job: Job, excess: np.ndarray) -> np.ndarray:
    """Which stayed finite but far off: from the target's mass where that is known, and else by their excess risk."""
    chains = answer.arrays["chains"]
    if answer.target_mean_square is not None:
        return diagnosis.never_came_back(chains["late_mean_square"], chains["diverged_at"], answer.target_mean_square)
    if np.isnan(excess).any():
        return np.zeros(len(excess), bool)
    return diagnosis.far_off(excess, diagnosis.thermal_excess(job.target.dim, job.settings.hparams.beta))


def _are_too_hot(coordinates: Coordinates, path: Trajectory, is_lost: np.ndarray, optimum: Optimum | None) -> bool:
    """Whether lost chains are further out than the tamed drift itself would let them wander.

    In balance with a drift G, the mean of β⟨θ − c, G⟩ is the dimension, whatever the point c.
    """
    job = coordinates.job
    late = coordinates.points(path.theta[is_lost, path.theta.shape[1] // 2 :]).reshape(-1, job.target.dim)
    points = late[:: 1 + len(late) // _POINTS_OF_LOST_CHAINS]
    centre = coordinates.points(np.zeros(job.target.dim) if optimum is None or optimum.theta is None else optimum.theta)
    pull = np.mean((points - centre) * taming.exact_drifts(job.target, job.sampler, points))
    return not (job.samples and job.settings.hparams.beta * pull < _HOT)


def _late_means(theta: np.ndarray, burn_in: float) -> np.ndarray:
    """At each record, the mean of those so far, without the first `burn_in` of them."""
    counts = np.arange(1, theta.shape[1] + 1)
    skipped = (burn_in * counts).astype(int)
    sums = np.cumsum(np.insert(theta, 0, 0.0, axis=1), axis=1)
    return (sums[:, counts] - sums[:, skipped]) / (counts - skipped)[:, None]


def _no_worse_than_the_starts(optimum: Optimum, starts: np.ndarray, values: np.ndarray) -> Optimum:
    if optimum.exact or not (values < optimum.value).any():
        return optimum
    best = np.nanargmin(values)
    return Optimum(float(values[best]), starts[best], exact=False, method="the best start, which Adam did not beat")


def _minimum(optimum: Optimum | None) -> KnownMinimum:
    if optimum is None:
        return KnownMinimum()
    theta = None if optimum.theta is None or len(optimum.theta) > _MOST_SHOWN else optimum.theta.tolist()
    return KnownMinimum(optimum.value, theta, optimum.exact, optimum.method)


def _judge_convergence(answer: Answer, job: Job, optimum: Optimum) -> None:
    excess = answer.arrays["chains"]["excess"]
    thermal = diagnosis.thermal_excess(job.target.dim, job.settings.hparams.beta)
    answer.warn(diagnosis.unconverged(excess, thermal))
    if excess.shape[1] < diagnosis.LEAST_RECORDS:
        answer.note("Convergence is not judged from so few records. Raise records.")
    if answer.excess_risk.mean < 0 and not optimum.exact:
        answer.note("The excess risk is negative: this run did better than the estimate of u*.")


def _taming_bias(coordinates: Coordinates, path: Trajectory, optimum: Optimum | None) -> float | None:
    job = coordinates.job
    minimiser = path.end.theta[0] if optimum is None or optimum.theta is None else optimum.theta
    seconds = max(_FREE_SECONDS, cost.trajectory_seconds(job) / 4)
    with announcing("Measuring the taming's bias."):
        return taming_bias(job.target, job.sampler, coordinates.points(minimiser), seconds)


def _measure_taming_bias(answer: Answer, coordinates: Coordinates, path: Trajectory, optimum: Optimum | None) -> None:
    job = coordinates.job
    bias = _taming_bias(coordinates, path, optimum)
    if bias is None:
        reason = "would cost too much beside this run" if job.target.objective else "needs a loss or an objective"
        answer.warn(
            f"The taming moves the minimum, and by how much is not judged: that {reason}. "
            "With m=0, tSGHMC's taming leaves it in place."
        )
        return
    answer.taming_bias = bias
    answer.warn(taming.biased_minimum(bias, answer.excess_risk.mean, job.settings.hparams.m))


def _not_the_posterior(job: Job) -> str | None:
    if job.settings.hparams.beta == len(job.target.inputs.table):
        return None
    return f"This run samples exp(−βu), which is the Bayesian posterior only at β = the number of rows. {_USE_SOLVE}"


def _far_from_the_answer(job: Job, ends: np.ndarray, excess: float, optimum: Optimum) -> str | None:
    objective = "its objective"
    if changes := job.problem.without_penalties():
        plain = load_problem(job.problem.plain_settings() | changes)
        optimum = reference_minimum(plain, seconds=cost.minimum_budget(job)) or optimum
        excess = float(plain.target.values(ends).mean()) - optimum.value
        objective = "its objective without penalties"
    if excess <= _FAR * abs(optimum.value):
        return None
    relative = f", which is {excess / abs(optimum.value):,.0%} off" if optimum.value else ""
    return (
        f"The run ended far from the optimum: {objective} is "
        f"{number(optimum.value + excess)} against {number(optimum.value)}{relative}. {_USE_SOLVE}"
    )
