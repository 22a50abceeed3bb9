"""The `tsghmc` command: signals, errors and exit codes."""

import contextlib
import gc
import os
import shlex
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Any

from tsghmc_cli.version import __version__

_GRACE_SECONDS = 1.6  # for a checkpoint after Ctrl-C. Every write is atomic, so leaving sooner harms nothing
_INTERRUPTED = 130


def _how_to_go_on(resumable: list[Path]) -> str:
    return f" To go on: tsghmc resume {shlex.quote(str(resumable[-1]))}" if resumable else ""


def _dispatch(argv: list[str], resumable: list[Path]) -> int:
    from tsghmc_cli.cli import arguments
    from tsghmc_cli.messages import BadInput, printable

    parsed = arguments.parse(argv)
    if "--version" in parsed.options:
        print(f"tsghmc {__version__}")
    elif "--shell-completion" in parsed.options:
        from tsghmc_cli.cli.completion import answer

        print(answer(parsed.words))
    elif "--help" in parsed.options or parsed.command is None:
        print(arguments.help_text(parsed.command))
    elif parsed.command == "list":
        from tsghmc_cli.cli.catalogue import listing

        if parsed.words:
            raise BadInput(f"list takes no {parsed.words[0]}. Run `tsghmc list` alone.")
        print(printable(listing(parsed.config_dirs)))
    else:
        from tsghmc_cli.cli import commands, terminal

        with terminal.talking() as progress:
            outcome = commands.Session(parsed, progress, resumable).carry_out()
        if isinstance(outcome, str):
            print(outcome)
            return 0
        terminal.show(outcome.page)
        if outcome.status == "interrupted":
            terminal.say("The sweep is not finished." + _how_to_go_on(resumable), sys.stderr)
        print(printable(str(outcome.folder)))
        return outcome.exit_code
    return 0


def main(argv: list[str], resumable: list[Path] | None = None) -> int:
    from tsghmc_cli.cli.terminal import say
    from tsghmc_cli.messages import BadInput, ModelError

    resumable = [] if resumable is None else resumable
    try:
        return _dispatch(argv, resumable)
    except (BadInput, ModelError) as error:
        say(f"Error: {error}", sys.stderr)
        return 2 if isinstance(error, BadInput) else 1
    except BrokenPipeError:
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        kept = " Finished results are unharmed. Mend that first." if resumable else ""
        say(f"Error: {place}{error.strerror or error}.{kept}{_how_to_go_on(resumable)}", sys.stderr)
        return 1
    except MemoryError:
        say("Error: out of memory. Lower chains or records.", sys.stderr)
        return 1


def console() -> None:
    resumable: list[Path] = []
    interrupted, leaving = threading.Event(), threading.Lock()

    def leave() -> None:
        with leaving, contextlib.suppress(OSError):
            cursor = "\x1b[?25h\n" if os.isatty(2) else ""
            os.write(2, f"{cursor}Interrupted.{_how_to_go_on(resumable)}\n".encode(errors="replace"))
            os._exit(_INTERRUPTED)
        os._exit(_INTERRUPTED)

    def on_signal(*_: Any) -> None:
        if interrupted.is_set():  # `timeout` and `make` pass a signal on twice; the timer is running
            return
        interrupted.set()
        if not resumable:
            leave()
        # The exception may be swallowed by a compiler's callback, or wait behind one long step.
        sys.unraisablehook = lambda _: None
        threading.Timer(_GRACE_SECONDS, leave).start()
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    for library in ("OPENBLAS", "MKL", "OMP"):  # workers inherit this, and so do libraries that are loaded later
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # After Ctrl-C, joblib's helper process tidies up for the workers, and would complain of it below our last line.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    gc.set_threshold(50_000)  # the libraries load a million objects, and searching them costs a fifth of a short run
    try:
        code = main(sys.argv[1:], resumable)
    except BaseException:
        if not interrupted.is_set():
            traceback.print_exc()
        code = 1
    if interrupted.is_set():
        leave()
    gc.freeze()  # nor need they be searched on the way out
    sys.exit(code)
