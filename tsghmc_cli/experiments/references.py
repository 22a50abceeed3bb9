"""Trusted draws for a search among samplers, made by `solve` where the user gives none and no distribution is known."""

import dataclasses
import shutil
from pathlib import Path

from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.preparing import make_ready, prepare
from tsghmc_cli.experiments.solve import solve_into
from tsghmc_cli.messages import BadInput, log
from tsghmc_cli.progress import Progress
from tsghmc_cli.results.plan import Plan, PlannedJob

_STEPS = 200_000
_CHAINS = 32
_CHAINS_IF_CHEAP = 256  # the reference's own error is a floor under every sampler's
_CHEAP_SECONDS = 2e-6  # of a gradient


def make_references(plan: Plan, scratch: Path, progress: Progress) -> dict[str, Path]:
    """A folder in `scratch` for each distribution that needs one. Draws that fail their checks are refused."""
    made: dict[str, Path] = {}
    seen = set()
    for planned in plan.jobs:
        is_ranked = plan.study_of(planned).trials or plan.study_of(planned).retest_seeds
        distribution = _distribution_of(planned)
        if is_ranked and distribution and distribution not in seen:
            seen.add(distribution)
            job = make_ready(prepare(planned.settings))
            if job.samples and job.truth is None:
                made[distribution] = scratch / ("reference" + (f"_{len(made) + 1}" if made else ""))
                _solve(job, made[distribution], progress)
    return made


def with_references(plan: Plan, made: dict[str, Path], folder: Path) -> Plan:
    """Move them into the sweep's folder, and give each job its own."""
    moved = {distribution: str(shutil.move(path, folder)) for distribution, path in made.items()}
    jobs = [
        dataclasses.replace(job, settings=job.settings | {"reference": moved[distribution]})
        if distribution in moved
        else job
        for job in plan.jobs
        for distribution in [_distribution_of(job)]
    ]
    return dataclasses.replace(plan, jobs=jobs)


def _distribution_of(job: PlannedJob) -> str:
    """Equal for jobs that sample the same one without a reference, and empty for any other job."""
    settings = job.settings
    is_wanted = settings["task"] == "sample" and not settings.get("reference")
    return repr([settings["problem"], settings["hparams"]["beta"]]) if is_wanted else ""


def _solve(job: Job, folder: Path, progress: Progress) -> None:
    fix = "Samplers are ranked against trusted draws. Give some with reference=FILE."
    if job.target.objective is None:
        raise BadInput(f"The model has no loss, so solve cannot make a reference. {fix}")
    log.info("Making a reference for %s with solve.", job.problem.name)
    is_cheap = job.target.work.exact_seconds < _CHEAP_SECONDS and job.target.dim <= 100
    settings = dataclasses.replace(job.settings, chains=_CHAINS_IF_CHEAP if is_cheap else _CHAINS, iterations=_STEPS)
    folder.mkdir()
    answer = solve_into(folder, dataclasses.replace(job, settings=settings), "", progress, as_any_distribution=True)
    if answer.failures:
        raise BadInput(f"solve could not make a reference. {answer.failures[0]}\n{fix}")
