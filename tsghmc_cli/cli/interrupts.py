"""Ctrl-C and SIGTERM: time to save a checkpoint, and then a last line that says how to go on."""

import atexit
import contextlib
import os
import shlex
import signal
import sys
import threading
from pathlib import Path
from typing import Any

INTERRUPTED = 130  # the exit code
_GRACE_SECONDS = 1.6  # for a checkpoint. Every write is atomic, so leaving sooner harms nothing


def how_to_go_on(resumable: list[Path]) -> str:
    return f" To go on: tsghmc resume {shlex.quote(str(resumable[-1]))}" if resumable else ""


class Interrupts:
    def __init__(self) -> None:
        self.resumable: list[Path] = []  # receives the folder once `tsghmc resume` can take it up
        self.has_come = False
        self._leaving = threading.Lock()  # the timer and the main thread must not both write the last line

    def install(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
            # Python drops its handlers as it shuts down, and a signal would then kill a command that has finished.
            atexit.register(signal.signal, number, signal.SIG_IGN)

    def leave(self) -> None:
        with self._leaving:
            with contextlib.suppress(OSError):
                past_the_bar = "\n" if os.isatty(2) else ""
                os.write(2, f"{past_the_bar}Interrupted.{how_to_go_on(self.resumable)}\n".encode(errors="replace"))
            os._exit(INTERRUPTED)

    def _on_signal(self, *_: Any) -> None:
        if self.has_come:  # `timeout` and `make` pass a signal on twice; the timer is running
            return
        self.has_come = True
        if not self.resumable:
            self.leave()
        # The exception may be swallowed by a compiler's callback, or wait behind one long step.
        sys.unraisablehook = lambda _: None
        threading.Timer(_GRACE_SECONDS, self.leave).start()
        raise KeyboardInterrupt
