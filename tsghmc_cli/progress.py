"""Progress and messages on standard error, in a terminal, a notebook or a pipe."""

import contextlib
import logging
import math
import shutil
import sys
import textwrap
import threading
import time
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from tsghmc_cli.messages import printable, sending_log_to

_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}
_SECONDS_BETWEEN_LINES = (10.0, 600.0)  # at first, and at the most


class Progress:
    """Receives the share of a stage that is done. This one shows nothing."""

    is_shown = True

    def update(self, stage: str, share: float, open_ended: bool = False) -> None:
        """Work that is `open_ended` may end well before its share is 1, so no time left can be told."""

    def clear(self) -> None:
        """Make room for other output."""


class _Bar(tqdm):
    monitor_interval = 0  # no thread of its own
    _lock = threading.RLock()  # and no semaphore, which Ctrl-C would leave behind


class ShownProgress(Progress):
    """A bar in a terminal or a notebook. Elsewhere, a line now and then once a run has proved long."""

    def __init__(self) -> None:
        self.draws_bar = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
        self.bar: _Bar | None = None
        self.first_bar_at = time.monotonic() + 0.3  # a quick call shows none
        self.pause = _SECONDS_BETWEEN_LINES[0]
        self.next_line_at = time.monotonic() + self.pause

    def update(self, stage: str, share: float, open_ended: bool = False) -> None:
        if not self.is_shown:
            return
        if self.bar is None or share < self.bar.n:  # the pace is measured from here: a resumed run does not begin at 0
            self.clear()
            delay = max(0.0, self.first_bar_at - time.monotonic()) if self.draws_bar else math.inf
            columns, rows = shutil.get_terminal_size()  # tqdm's own guess hides the bar where a terminal tells none
            size = {"ncols": columns - 1, "nrows": rows, "position": 0}
            pace = {"total": 1, "initial": share, "delay": delay, "miniters": 0, "smoothing": 0}
            self.bar = _Bar(desc=stage, bar_format="{bar:20} {desc}", leave=False, **pace, **size)
        bar = self.bar
        time_left = "" if open_ended or not bar.initial < share < 1 else ": {percentage:.0f}%, about {remaining} left"
        bar.bar_format = "{bar:20} " * self.draws_bar + "{desc}" + time_left
        bar.set_description_str(stage, refresh=False)
        bar.update(min(share, 1) - bar.n)
        if not self.draws_bar and time.monotonic() > self.next_line_at and (open_ended or time_left):
            say(str(bar), sys.stderr)
            self.pause = min(2 * self.pause, _SECONDS_BETWEEN_LINES[1])
            self.next_line_at = time.monotonic() + self.pause

    def clear(self) -> None:
        bar, self.bar = self.bar, None
        if bar is not None:
            bar.close()


class _Messages(logging.Handler):
    def __init__(self, progress: Progress) -> None:
        super().__init__(logging.INFO)
        self.progress = progress
        self.last_line = ""

    def emit(self, record: logging.LogRecord) -> None:
        line = _PREFIXES.get(record.levelno, "") + record.getMessage()
        is_wanted = self.progress.is_shown or record.levelno > logging.INFO
        if is_wanted and line != self.last_line:  # each job of a sweep may announce the same work
            self.progress.clear()
            say(line, sys.stderr)
        self.last_line = line


@contextlib.contextmanager
def talking() -> Iterator[Progress]:
    """Show the program's messages, and give something to report progress to."""
    progress = ShownProgress()
    try:
        with sending_log_to(_Messages(progress)):
            yield progress
    finally:
        progress.clear()


def say(text: str, stream: Any = None) -> None:
    """Wrapped on a terminal; in a pipe a message stays on one line."""
    stream = stream or sys.stdout
    text = printable(text)
    if stream.isatty():
        width = min(shutil.get_terminal_size().columns, 120)
        wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False, subsequent_indent="  ")
        text = "\n".join(map(wrapper.fill, text.split("\n")))
    print(text, file=stream, flush=True)
