"""`tsghmc reproduce`: one sweep over the experiments whose names begin with paper_."""

import dataclasses

from tsghmc_cli.cli.catalogue import choices
from tsghmc_cli.cli.composer import Composer
from tsghmc_cli.cli.invocation import Invocation
from tsghmc_cli.cli.sweep import start_sweep
from tsghmc_cli.experiments.preparing import forget_users_files
from tsghmc_cli.experiments.reporting import Outcome
from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.results.plan import Plan

_PREFIX = "paper_"


def reproduce(invocation: Invocation) -> Outcome | str:
    forget_users_files()
    words = invocation.arguments.words
    names = _problem_names([word for word in words if "=" not in word])
    settings = [word for word in words if "=" in word]
    for word in settings:
        if word.lstrip("+").startswith(("problem=", "experiment=")):
            raise BadInput(f"reproduce takes the names of problems, not {word}: `tsghmc reproduce newsvendor cvar`.")
    plan = Plan(jobs=[])
    for name in names:
        composer = _composer(invocation, name, settings)
        part = composer.plan()
        plan.jobs += [dataclasses.replace(job, swept={"problem": name} | job.swept) for job in part.jobs]
        plan.studies |= part.studies
    return start_sweep(invocation, plan, composer)


def _problem_names(asked: list[str]) -> list[str]:
    """Each once. Asking for none gives them all."""
    known = [name.removeprefix(_PREFIX) for name in choices("experiment", []) if name.startswith(_PREFIX)]
    for name in asked:
        if name not in known:
            raise BadInput(f"The paper has no problem {name}. {suggest(name, known)}")
    return list(dict.fromkeys(asked or known))


def _composer(invocation: Invocation, name: str, settings: list[str]) -> Composer:
    """`problem.seed` goes only to the problems that make up their data."""
    experiment = f"experiment={_PREFIX}{name}"
    makes_up_data = "seed" in invocation.composer([experiment], "run").single()["problem"]
    if not makes_up_data:
        settings = [word for word in settings if not word.startswith("problem.seed=")]
    return invocation.composer([experiment, *settings], "run")
