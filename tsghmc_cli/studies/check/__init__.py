"""`tsghmc check`: whether a problem and its settings are sound, before a long run."""

import numpy as np

from tsghmc_cli.jobs.job import Job
from tsghmc_cli.jobs.preparing import nan_at_start
from tsghmc_cli.messages import BadInput, Progress
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.files import as_columns
from tsghmc_cli.results.summary import JobSummary, Kind
from tsghmc_cli.studies.check import of_model, of_settings
from tsghmc_cli.studies.check.pilot import Check, Verdict, run_pilot


def check(job: Job, command: str, progress: Progress) -> tuple[Answer, JobSummary]:
    if job.settings.precondition != "none":
        raise BadInput("check looks at a model in its own coordinates. Leave out precondition.")
    with np.errstate(all="ignore"):
        complaint = nan_at_start(job)
        checks = [Check("gradient", Verdict.FAIL, None, complaint)] if complaint else _all_checks(job, progress)
    answer = _as_answer(checks)
    return answer, answer.added_to(job.opening_summary(command, Kind.CHECK))


def _all_checks(job: Job, progress: Progress) -> list[Check]:
    pilot = run_pilot(job, progress)
    gradients = [of_model.exact_gradient(pilot), of_model.stochastic_gradient(pilot), *of_model.estimator(pilot)]
    growth = of_model.growth(pilot)
    convexity = of_model.convexity(pilot, growth.value)
    return [
        *gradients,
        growth,
        convexity,
        of_settings.stability(pilot),
        of_settings.taming(pilot),
        of_settings.theorem(pilot, is_strongly_convex=convexity.suggested["m"] > 0),
    ]


def _as_answer(checks: list[Check]) -> Answer:
    def details(*verdicts: Verdict) -> list[str]:
        return [each.detail for each in checks if each.verdict in verdicts]

    rows = [
        {"check": each.name, "verdict": each.verdict, "value": each.value, "detail": each.detail} for each in checks
    ]
    return Answer(
        doubts=details(Verdict.FAIL),
        warnings=details(Verdict.WARNING),
        findings=details(Verdict.PASS, Verdict.INFO),
        tables={"check": as_columns(rows)},
        suggested={key: value for each in checks for key, value in each.suggested.items()},
    )
