"""`tsghmc solve` and `tsghmc check`. They take seconds, so their folder is made only once they have an answer."""

import dataclasses
import time
from collections.abc import Callable

from tsghmc_cli.commands.invocation import Invocation, new_folder
from tsghmc_cli.composing.composer import Composer
from tsghmc_cli.jobs.cost import Cost
from tsghmc_cli.jobs.job import Job
from tsghmc_cli.jobs.preparing import make_ready, prepare_alone
from tsghmc_cli.messages import Progress
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import JobSummary, open_folder
from tsghmc_cli.studies import check as checking
from tsghmc_cli.studies import solve as solving
from tsghmc_cli.studies.reporting import Outcome, publish

Study = Callable[[Job, str, Progress], tuple[Answer, JobSummary]]


def solve(invocation: Invocation) -> Outcome | str:
    composer = invocation.composer(invocation.arguments.words, "solve", invocation.stored_config())
    solving.refuse_tuning(composer.overrides)
    return _answer(invocation, composer, solving.solve)


def check(invocation: Invocation) -> Outcome | str:
    composer = invocation.composer(invocation.arguments.words, "check", invocation.stored_config())
    return _answer(invocation, composer, checking.check)


def _answer(invocation: Invocation, composer: Composer, study: Study) -> Outcome | str:
    began = time.monotonic()
    job = prepare_alone(composer.single())
    if invocation.only_prints_settings:
        return invocation.printed(job.settings.plain())
    Cost().check(composer.out)
    answer, summary = study(make_ready(job), invocation.arguments.typed, invocation.progress)
    with new_folder(composer.out) as folder:
        answer.write_files(folder)
        seconds = dataclasses.replace(summary.seconds, total=time.monotonic() - began)
        open_folder(folder, job.settings.plain(), dataclasses.replace(summary, seconds=seconds))
        return publish(folder, job.settings.report)
