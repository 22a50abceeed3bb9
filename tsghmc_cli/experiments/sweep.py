"""Checks a sweep's jobs before any starts."""

import dataclasses
import math

from tsghmc_cli.experiments import search
from tsghmc_cli.experiments.cost import Cost, Memory, minimum_budget, refuse_if_too_large
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.preparing import ParamsUsage, make_ready, prepare, refuse_unrunnable
from tsghmc_cli.experiments.run.ladder import ladder_name
from tsghmc_cli.messages import BadInput, BadModel, Unsuitable
from tsghmc_cli.problems.base import how_to_set_beta
from tsghmc_cli.results.plan import Plan, PlannedJob, contender_of, key_of_slopes
from tsghmc_cli.results.sources import source_names
from tsghmc_cli.results.summary import SweepSummary
from tsghmc_cli.settings import BETA_FOR_MINIMISING, Study

_OVERHEAD_SECONDS = 0.15  # of a job, beyond its chains


def check_plan(plan: Plan, out: str | None, command: str, memory: Memory | None) -> tuple[Plan, SweepSummary]:
    """The plan with every setting resolved, and the sweep's opening summary. `memory` is each job's, if it is known."""
    for study in plan.studies.values():
        key_of_slopes([job.swept for job in plan.jobs], study.against)  # refuses one that is not swept
    checked = _CheckedJobs(memory, solves=plan.command == "solve")
    for number, planned in enumerate(plan.jobs):
        try:
            checked.add(planned, plan.study_of(planned))
        except BadInput as error:
            if not (isinstance(error, Unsuitable) and plan.study_of(planned).skip_unsuitable):
                described = " ".join(f"{key}={value}" for key, value in planned.swept.items())
                raise BadInput(f"{error}\nThat is job {number} ({described}); no job was started.") from error
            checked.skipped.setdefault(repr(contender_of(planned.swept)), f"Skipped: {error}")
    checked.refuse_if_none_can_run()
    checked.params.refuse_unread()
    checked.cost.check(out)
    summary = SweepSummary(
        jobs=len(checked.jobs),
        notes=checked.reasons_for_skipping(),
        inputs=checked.inputs,
        probes=checked.probes or None,
        sources=source_names(checked.inputs) or None,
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
        self.probes: dict[str, list[float]] = {}
        self.skipped: dict[str, str] = {}  # the reason, by contender
        self.params = ParamsUsage()
        self._model_errors: list[BadModel] = []
        self._minimum_budgets: dict[str, float] = {}  # by problem
        self._ladders: set[str | None] = set()
        self._tried_models: set[str] = set()

    def add(self, planned: PlannedJob, study: Study) -> None:
        try:
            job = self._prepare(planned, study)
        except BadModel as error:  # a model may fail for some values only, and those jobs then fail alone
            self._model_errors.append(error)
            self.jobs.append(planned)
            self.seconds.append(_OVERHEAD_SECONDS)
            return
        settings = job.settings.plain()
        ladder = ladder_name(settings)
        resolved = dataclasses.replace(planned, settings=settings)
        share = 1.0
        if study.trials and "stage" not in planned.swept:
            resolved = search.first_trial(planned, settings, study)
            share = search.share_of_a_trial(study)
            self.cost.trajectories += _OVERHEAD_SECONDS * search.jobs_of_a_trial(study)
        seconds = 1.0 if self.solves else self.cost.add(job, with_ladder=ladder not in self._ladders, share=share)
        self._ladders.add(ladder)
        self.jobs.append(resolved)
        self.seconds.append(round(_OVERHEAD_SECONDS + seconds, 2))
        problem = str(settings["problem"])
        self._minimum_budgets[problem] = max(minimum_budget(job), self._minimum_budgets.get(problem, 0.0))
        self.inputs |= job.inputs()
        self.probes |= job.probes()
        self.params.add(job)

    def reasons_for_skipping(self) -> list[str]:
        """Each once. A trial that is left out is no news while its algorithm has others."""
        searching = {repr(contender_of(job.swept)) for job in self.jobs if job.whole}
        return list(dict.fromkeys(reason for contender, reason in self.skipped.items() if contender not in searching))

    def with_shared_minimum(self, job: PlannedJob) -> PlannedJob:
        """Jobs on one problem must estimate the same u*, or their excess risks could not be compared."""
        budget = self._minimum_budgets.get(str(job.settings["problem"]), math.inf)
        if self.solves or math.isinf(budget) or job.settings.get("minimum_seconds"):
            return job
        return dataclasses.replace(job, settings=job.settings | {"minimum_seconds": round(budget, 2)})

    def refuse_if_none_can_run(self) -> None:
        if not self.jobs:
            raise BadInput(next(iter(self.skipped.values())))
        if len(self._model_errors) == len(self.jobs):
            raise self._model_errors[0]

    def _prepare(self, planned: PlannedJob, study: Study) -> Job:
        """Compiling a model takes seconds, and one job is enough to show that its file works."""
        job = prepare(planned.settings)
        if self.memory:
            refuse_if_too_large(job, self.memory)
        model = job.problem.origin
        if study.trials:
            _refuse_what_cannot_compete(make_ready(job))
        if model not in self._tried_models:
            make_ready(job)
            if not self.solves:
                refuse_unrunnable(job)
        if model:
            self._tried_models.add(model)
        return job


def _refuse_what_cannot_compete(job: Job) -> None:
    name = job.settings.algorithm.name
    integrator = job.sampler.integrator
    if job.settings.task == "sample" and job.settings.hparams.beta >= BETA_FOR_MINIMISING:
        raise BadInput(f"To sample, set {how_to_set_beta(job.problem)}.")
    if job.settings.task == "sample" and not integrator.diffusion:
        raise Unsuitable(f"{name} does not sample.")
    if job.settings.task == "optimize" and integrator.rejects:
        raise Unsuitable(f"{name} only samples.")
    if job.settings.task == "optimize" and job.target.objective is None:
        raise BadInput("A leaderboard ranks by the loss. Define loss or objective in the model file.")
