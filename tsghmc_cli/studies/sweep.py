"""Checks a sweep's jobs before any starts, and chooses the jobs that follow from their results."""

import contextlib
import dataclasses
import math
from pathlib import Path

from tsghmc_cli.jobs.cost import Cost, Memory, minimum_budget, refuse_if_too_large
from tsghmc_cli.jobs.job import Job
from tsghmc_cli.jobs.preparing import make_ready, prepare, refuse_unrunnable, refuse_unused_params
from tsghmc_cli.messages import BadInput, BadModel, Unsuitable
from tsghmc_cli.results.plan import Plan, PlannedJob
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.results.summary import SweepSummary
from tsghmc_cli.studies.run.ladder import ladder_name

_OVERHEAD_SECONDS = 0.15  # of a job, for weighing it in the progress bar


def check_plan(plan: Plan, out: str | None, command: str, memory: Memory | None) -> tuple[Plan, SweepSummary]:
    """The plan with every setting resolved, and the sweep's opening summary. `memory` is each job's, if it is known."""
    checked = _CheckedJobs(memory, solves=plan.command == "solve")
    for number, planned in enumerate(plan.jobs):
        try:
            checked.add(planned)
        except BadInput as error:
            if not (isinstance(error, Unsuitable) and plan.study_of(planned).skip_unsuitable):
                described = " ".join(f"{key}={value}" for key, value in planned.swept.items())
                raise BadInput(f"{error}\nThat is job {number} ({described}); no job was started.") from error
            checked.skipped[f"Skipped: {error}"] = None
    checked.refuse_if_none_can_run()
    refuse_unused_params(checked.params_given, checked.params_read)
    checked.cost.check(out)
    summary = SweepSummary(
        jobs=len(checked.jobs),
        notes=list(checked.skipped),
        inputs=checked.inputs,
        command=command,
        estimated_seconds=checked.seconds,
    )
    return dataclasses.replace(plan, jobs=[checked.with_shared_minimum(job) for job in checked.jobs]), summary


class _CheckedJobs:
    def __init__(self, memory: Memory | None, solves: bool) -> None:
        self.solves = solves
        self.memory = memory
        self.jobs: list[PlannedJob] = []
        self.seconds: list[float] = []
        self.cost = Cost()
        self.inputs: dict[str, str] = {}
        self.skipped: dict[str, None] = {}  # the reasons, each once
        self.params_given: set[str] = set()
        self.params_read: set[str] = set()
        self._model_errors: list[BadModel] = []
        self._minimum_budgets: dict[str, float] = {}  # by problem
        self._ladders: set[str | None] = set()
        self._tried_models: set[str] = set()

    def add(self, planned: PlannedJob) -> None:
        try:
            job = self._prepare(planned)
        except BadModel as error:  # a model may fail for some values only, and those jobs then fail alone
            self._model_errors.append(error)
            self.jobs.append(planned)
            self.seconds.append(_OVERHEAD_SECONDS)
            return
        settings = job.settings.plain()
        ladder = ladder_name(settings)
        seconds = 1.0 if self.solves else self.cost.add(job, with_ladder=ladder not in self._ladders)
        self._ladders.add(ladder)
        self.jobs.append(dataclasses.replace(planned, settings=settings))
        self.seconds.append(round(_OVERHEAD_SECONDS + seconds, 2))
        problem = str(settings["problem"])
        self._minimum_budgets[problem] = max(minimum_budget(job), self._minimum_budgets.get(problem, 0.0))
        self.inputs |= job.inputs()
        self.params_given |= job.settings.algorithm.params.keys()
        self.params_read |= job.sampler.params_read

    def with_shared_minimum(self, job: PlannedJob) -> PlannedJob:
        """Jobs on one problem must estimate the same u*, or their excess risks could not be compared."""
        budget = self._minimum_budgets.get(str(job.settings["problem"]), math.inf)
        if self.solves or math.isinf(budget) or job.settings.get("minimum_seconds"):
            return job
        return dataclasses.replace(job, settings=job.settings | {"minimum_seconds": round(budget, 2)})

    def refuse_if_none_can_run(self) -> None:
        if not self.jobs:
            raise BadInput(next(iter(self.skipped)))
        if len(self._model_errors) == len(self.jobs):
            raise self._model_errors[0]

    def _prepare(self, planned: PlannedJob) -> Job:
        """Compiling a model takes seconds, and one job is enough to show that its file works."""
        job = prepare(planned.settings)
        if self.memory:
            refuse_if_too_large(job, self.memory)
        model = job.problem.sources.model_file
        if model not in self._tried_models:
            make_ready(job)
            if not self.solves:
                refuse_unrunnable(job)
        if model:
            self._tried_models.add(model)
        return job


def retests(folder: Path, plan: Plan) -> list[PlannedJob]:
    """Each algorithm's best job on seeds that played no part in choosing it, unless the plan has those already."""
    if any(job.swept.get("stage") for job in plan.jobs):
        return []
    first_seed = 1 + max(job.settings["seed"] for job in plan.jobs)
    return [
        PlannedJob(job.swept | {"stage": "retest", "seed": seed}, job.settings | {"seed": seed}, job.experiment)
        for job in _best_jobs(folder, plan)
        for seed in range(first_seed, first_seed + plan.study_of(job).retest_seeds)
    ]


def _best_jobs(folder: Path, plan: Plan) -> list[PlannedJob]:
    """Of each algorithm on each problem, among the jobs whose study asks for retests."""
    best: dict[tuple[str, str], PlannedJob] = {}
    least_errors: dict[tuple[str, str], float] = {}
    for number, job in enumerate(plan.jobs):
        if not plan.study_of(job).retest_seeds:
            continue
        pair = (str(job.settings["problem"]), job.settings["algorithm"]["name"])
        with contextlib.suppress(Damaged):
            error = Result(folder / str(number)).job_summary.ranking_error
            if error < least_errors.get(pair, math.inf):
                least_errors[pair] = error
                best[pair] = job
    return list(best.values())
