"""The one call by which either front carries out a command."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from tsghmc_cli.commands import answer, report, reproduce, resume, run
from tsghmc_cli.commands.invocation import Invocation
from tsghmc_cli.problems import forget_problems
from tsghmc_cli.studies.reporting import Outcome

_COMMANDS: dict[str, Callable[[Invocation], Outcome | str]] = {
    "run": run.run,
    "reproduce": reproduce.reproduce,
    "solve": answer.solve,
    "check": answer.check,
    "report": report.report,
    "resume": resume.resume,
}


def carry_out(invocation: Invocation) -> Outcome | str:
    """The command's outcome, or the text that --cfg asks for."""
    forget_problems()
    # BLAS threads would compete with the engine's, and their number would change the last bits of a measure.
    with threadpool_limits(1):
        return _COMMANDS[invocation.command](invocation)
