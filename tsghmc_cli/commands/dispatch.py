"""The one call by which either front carries out a command."""

from collections.abc import Callable

from tsghmc_cli.commands import answer, predict, report, reproduce, resume, run
from tsghmc_cli.commands.invocation import Invocation
from tsghmc_cli.commands.libraries import borrowed_libraries
from tsghmc_cli.jobs.preparing import forget_users_files
from tsghmc_cli.studies.reporting import Outcome

_COMMANDS: dict[str, Callable[[Invocation], Outcome | str]] = {
    "run": run.run,
    "reproduce": reproduce.reproduce,
    "solve": answer.solve,
    "predict": predict.predict,
    "check": answer.check,
    "report": report.report,
    "resume": resume.resume,
}


def carry_out(invocation: Invocation) -> Outcome | str:
    """The command's outcome, or the text that --cfg asks for."""
    forget_users_files()
    with borrowed_libraries():
        return _COMMANDS[invocation.command](invocation)
