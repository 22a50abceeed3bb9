"""The `tsghmc` command: what it prints, and its exit codes. Heavy parts are imported late, so help is instant."""

import contextlib
import functools
import gc
import os
import sys
import traceback
from pathlib import Path

from tsghmc_cli.cli.arguments import CommandLine, parse
from tsghmc_cli.cli.interrupts import Interrupts, how_to_go_on
from tsghmc_cli.messages import BadInput, ModelError, printable
from tsghmc_cli.progress import Progress, say, talking
from tsghmc_cli.report.page import Page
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
        kept = " Finished results are unharmed. Fix that first." if resumable else ""
        say(f"Error: {place}{error.strerror or error}.{kept}{how_to_go_on(resumable)}", sys.stderr)
    except MemoryError:
        say("Error: out of memory. Lower chains or records.", sys.stderr)
    return FAILED


def _instant_answer(arguments: CommandLine) -> str | None:
    """The text of a request that needs no work."""
    from tsghmc_cli.cli.catalogue import listing

    if arguments.options.version:
        return f"tsghmc {__version__}"
    if arguments.options.shell_completion:
        from tsghmc_cli.cli import completion

        return completion.answer(arguments.words)
    if arguments.options.help or arguments.command is None:
        from tsghmc_cli.cli.help import help_text

        return help_text(arguments.command)
    if arguments.command != "list":
        return None
    if arguments.words:
        raise BadInput(f"list takes no {arguments.words[0]}. Run `tsghmc list` alone.")
    return printable(listing(arguments.options.config_dirs))


def _carry_out(arguments: CommandLine, resumable: list[Path]) -> int:
    from tsghmc_cli.cli.invocation import Invocation
    from tsghmc_cli.results.summary import Status

    with talking() as progress:
        outcome = Invocation(arguments, progress, functools.partial(_show, progress), resumable).carry_out()
    if isinstance(outcome, str):
        print(outcome)
        return DONE
    if outcome.status == Status.INTERRUPTED:
        say("The sweep is not finished." + how_to_go_on(resumable), sys.stderr)
    print(printable(str(outcome.folder)))
    if outcome.status in (Status.DIVERGED, Status.UNVOUCHED):
        return NOT_TO_BE_TRUSTED
    return DONE if outcome.status == Status.OK else FAILED


def _show(progress: Progress, page: Page) -> None:
    progress.clear()
    lead = int(page.opens_with_answer)
    with contextlib.suppress(BrokenPipeError):  # the report is still to be written
        for warning in page.warnings if page.has_failed else ():
            say(f"Warning: {warning}\n", sys.stderr)
        for sentence in page.findings[:lead]:
            say(sentence + "\n")
        for grid in page.headlines:
            print(f"{grid.text()}\n", flush=True)
        for sentence in page.findings[lead:] + page.notes + page.method:
            say(sentence)
        for warning in () if page.has_failed else page.warnings:
            say(f"Warning: {warning}", sys.stderr)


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
