"""`tsghmc check`: whether a problem and its settings are sound, before a long run."""

import numpy as np

from tsghmc_cli.experiments.check import of_model, of_settings
from tsghmc_cli.experiments.check.pilot import Check, Pilot, Verdict, run_pilot
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.preparing import nan_at_start
from tsghmc_cli.messages import BadInput
from tsghmc_cli.progress import Progress
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.files import as_columns


def check(job: Job, progress: Progress) -> Answer:
    if job.settings.precondition != "none":
        raise BadInput("check looks at a model in its own coordinates. Leave out precondition.")
    with np.errstate(all="ignore"):
        complaint = nan_at_start(job)
        checks = [Check("gradient", Verdict.FAIL, None, complaint)] if complaint else _all_checks(job, progress)
    return _as_answer(checks)


def _all_checks(job: Job, progress: Progress) -> list[Check]:
    pilot = run_pilot(job, progress)
    with job.problem.in_double_precision() as is_precise:
        if is_precise:
            return _checks_at(pilot)
    detail = (
        "The checks need double precision, and the loss casts to another. Take each type from the module or the batch."
    )
    return [Check("gradient", Verdict.FAIL, None, detail)]


def _checks_at(pilot: Pilot) -> list[Check]:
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
        failures=details(Verdict.FAIL),
        warnings=details(Verdict.WARNING),
        findings=details(Verdict.PASS, Verdict.INFO),
        tables={"check": as_columns(rows)},
        suggested={key: value for each in checks for key, value in each.suggested.items()},
    )
