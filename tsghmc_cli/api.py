"""The Python functions: one of the two fronts over the commands."""

from collections.abc import Iterable

from tsghmc_cli.commands.arguments import parse
from tsghmc_cli.commands.dispatch import carry_out
from tsghmc_cli.commands.invocation import Invocation
from tsghmc_cli.messages import BadInput
from tsghmc_cli.results.result import Result
from tsghmc_cli.terminal import talking


def result_of(command: str, words: Iterable[object]) -> Result:
    """Carry out a command, with its progress and messages on standard error."""
    with talking() as progress:
        outcome = carry_out(Invocation(parse([command, *map(str, words)]), progress))
    if isinstance(outcome, str):
        raise BadInput("--cfg belongs to the command line. A result's settings are in its `config`.")
    return Result(outcome.folder)
