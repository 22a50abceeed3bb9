"""The `tsghmc` command: what it prints, and its exit codes. Heavy parts are imported late, so help is instant."""

import gc
import os
import sys
import traceback
from pathlib import Path

from tsghmc_cli.cli.interrupts import Interrupts, how_to_go_on
from tsghmc_cli.commands.arguments import Arguments, parse
from tsghmc_cli.messages import BadInput, ModelError, printable
from tsghmc_cli.terminal import say, show, talking
from tsghmc_cli.version import __version__

DONE = 0
FAILED = 1
BAD_INPUT = 2
NOT_TO_BE_TRUSTED = 3


def console() -> None:
    """The entry point of a process of our own."""
    interrupts = Interrupts()
    interrupts.install()
    _prepare_process()
    try:
        code = main(sys.argv[1:], interrupts.resumable)
    except BaseException:
        if not interrupts.has_come:
            traceback.print_exc()
        code = FAILED
    if interrupts.has_come:
        interrupts.leave()
    gc.freeze()  # the libraries' objects need not be searched on the way out
    sys.exit(code)


def main(argv: list[str], resumable: list[Path] | None = None) -> int:
    """Returns the exit code. `resumable` receives the folder once `tsghmc resume` can take it up."""
    resumable = [] if resumable is None else resumable
    try:
        arguments = parse(argv)
        text = _instant_answer(arguments)
        if text is None:
            return _carry_out(arguments, resumable)
        print(text)
        return DONE
    except BadInput as error:
        say(f"Error: {error}", sys.stderr)
        return BAD_INPUT
    except ModelError as error:
        say(f"Error: {error}", sys.stderr)
    except BrokenPipeError:
        pass
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        kept = " Finished results are unharmed. Mend that first." if resumable else ""
        say(f"Error: {place}{error.strerror or error}.{kept}{how_to_go_on(resumable)}", sys.stderr)
    except MemoryError:
        say("Error: out of memory. Lower chains or records.", sys.stderr)
    return FAILED


def _instant_answer(arguments: Arguments) -> str | None:
    """The text of a request that needs no work."""
    from tsghmc_cli.cli import completion
    from tsghmc_cli.cli.help import help_text
    from tsghmc_cli.composing.catalogue import listing

    if "--version" in arguments.options:
        return f"tsghmc {__version__}"
    if "--shell-completion" in arguments.options:
        return completion.answer(arguments.words)
    if "--help" in arguments.options or arguments.command is None:
        return help_text(arguments.command)
    if arguments.command != "list":
        return None
    if arguments.words:
        raise BadInput(f"list takes no {arguments.words[0]}. Run `tsghmc list` alone.")
    return printable(listing(arguments.config_dirs))


def _carry_out(arguments: Arguments, resumable: list[Path]) -> int:
    from tsghmc_cli.commands.dispatch import carry_out
    from tsghmc_cli.commands.invocation import Invocation
    from tsghmc_cli.results.summary import Status

    with talking() as progress:
        outcome = carry_out(Invocation(arguments, progress, resumable))
    if isinstance(outcome, str):
        print(outcome)
        return DONE
    show(outcome.page)
    if outcome.status == Status.INTERRUPTED:
        say("The sweep is not finished." + how_to_go_on(resumable), sys.stderr)
    print(printable(str(outcome.folder)))
    exit_codes = {
        Status.OK: DONE,
        Status.FAILED: FAILED,
        Status.INTERRUPTED: FAILED,
        Status.DIVERGED: NOT_TO_BE_TRUSTED,
        Status.UNVOUCHED: NOT_TO_BE_TRUSTED,
    }
    return exit_codes[outcome.status]


def _prepare_process() -> None:
    for library in ("OPENBLAS", "MKL", "OMP"):  # workers inherit this, and so do libraries that are loaded later
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # After Ctrl-C, joblib's helper process tidies up for the workers, and would complain of it below our last line.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    os.environ["MPLBACKEND"] = "agg"  # a notebook's shell passes on a back end that may not be installed here
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    gc.set_threshold(50_000)  # the libraries load a million objects, and searching them costs a fifth of a short run
