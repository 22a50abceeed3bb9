"""What became of a run's chains: its status, and what there is to say whatever the task."""

from pathlib import Path

import numpy as np

from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.experiments.coordinates import Coordinates
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.inference.measures import diagnosis
from tsghmc_cli.inference.measures.intervals import mean_and_se
from tsghmc_cli.messages import listed
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import MeanOverChains
from tsghmc_cli.settings import first_draw

_MOST_NAMES = 2000  # of parameters, in the summary
_LEAST_ACCEPTANCE = 0.05


def describe_chains(answer: Answer, job: Job, coordinates: Coordinates, path: Trajectory) -> None:
    divergences = path.diverged_at[path.diverged_at >= 0]
    first = min(first_draw(job.records, job.settings.burn_in), job.records)
    late = path.theta[:, first:]
    statistics = {name: MeanOverChains(*mean_and_se(by_chain)) for name, by_chain in path.statistics.items()}
    answer.diverged_chains = len(divergences)
    answer.diverged_at = int(divergences.min()) if len(divergences) else None
    answer.parameters = job.problem.names if job.target.dim <= _MOST_NAMES else None
    answer.first_draw = first
    answer.rows_a_step = job.rows_a_step
    answer.statistics = statistics or None
    answer.arrays["chains"]["diverged_at"] = path.diverged_at
    answer.arrays["chains"]["late_mean_square"] = np.einsum("cnd,cnd->c", late, late) / late.shape[1]
    answer.warn(diagnosis.divergence(path.diverged_at), *_warnings(coordinates, path))
    answer.note(*_notes(job))


def _warnings(coordinates: Coordinates, path: Trajectory) -> list[str | None]:
    job = coordinates.job
    name = job.settings.algorithm.name
    integrator = job.sampler.integrator
    warnings: list[str | None] = []
    if job.samples and not integrator.diffusion:
        warnings.append(f"{name} adds no noise, so it does not sample the target.")
    if job.samples and not integrator.file:
        warnings.append(integrator.namespace.get("caveat"))
    if (accepted := path.statistics.get("acceptance")) is not None and accepted.mean() < _LEAST_ACCEPTANCE:
        warnings.append(f"Only {accepted.mean():.1%} of the moves were accepted. Lower λ, or start nearer.")
    if integrator.rejects and not job.samples:
        warnings.append(f"{name} accepts or rejects in order to sample. It is no method for minimising.")
    if path.gradients_a_step > integrator.gradients_a_step + 1.5 / job.settings.iterations:  # `start` takes one more
        warnings.append(
            f"The integrator took {path.gradients_a_step:.3g} gradients a step and declares "
            f"{integrator.gradients_a_step}, so its cost is understated. Set gradients_a_step in its file, "
            "and find the drift in whole_step(s) alone."
        )
    if integrator.needs_objective and (path.diverged_at < 0).all():
        ends = coordinates.points(path.end.theta)
        warnings.append(integrator.review(ends, job.target.values(ends), path.end.carried["memory"]))
    return warnings


def _notes(job: Job) -> list[str]:
    settings = job.settings
    notes = []
    if settings.chains == 1:
        notes.append("With one chain there are no standard errors, intervals, R-hat or test of bias. Raise chains.")
    if job.sampler.files:
        notes.append(
            f"{settings.algorithm.name} ran with your own {listed(Path(file).name for file in job.sampler.files)}."
        )
    integrator = job.sampler.integrator
    if reason := integrator.why_no_ladder:
        notes.append(f"{settings.algorithm.name} has no RMSE ladder, since {reason}.")
    if settings.algorithm.reconstruction:
        notes.append(f"{settings.algorithm.name} is a reconstruction from a description, not its authors' formula.")
    if settings.task == "sample" and not job.samples:
        notes.append("At β = ∞ there is no distribution to sample, so the sampling measures are left out.")
    return notes
