"""Progress and messages on standard error, in a terminal, a notebook or a pipe."""

import contextlib
import logging
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from typing import Any

from tsghmc_cli.messages import duration, printable, sending_log_to

_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}
_BAR_AFTER_SECONDS = 0.3
_SECONDS_BETWEEN_BARS = 0.1
_BAR_WIDTH = 20


class Progress:
    """Receives the share of a stage that is done. This one shows nothing."""

    is_shown = True

    def update(self, stage: str, share: float, open_ended: bool = False) -> None:
        """Work that is `open_ended` may end well before its share is 1, so no time left can be told."""

    def clear(self) -> None:
        """Make room for other output."""


class ShownProgress(Progress):
    """A bar in a terminal or a notebook. Elsewhere, a line now and then once a run has proved long."""

    def __init__(self) -> None:
        self.has_bar = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
        self.bar_length = 0
        self.pause = _SECONDS_BETWEEN_BARS if self.has_bar else 10.0
        self.due_at = time.monotonic() + (_BAR_AFTER_SECONDS if self.has_bar else self.pause)
        # The pace is measured from the first share that is seen, since a resumed run does not begin at 0.
        self.first_share = 0.0
        self.first_share_at = time.monotonic()

    def update(self, stage: str, share: float, open_ended: bool = False) -> None:
        now = time.monotonic()
        left = "" if open_ended else self._time_left(share, now)
        if not self.is_shown or now < self.due_at:
            return
        if self.has_bar:
            filled = round(_BAR_WIDTH * share)
            self._draw(f"{'█' * filled}{'░' * (_BAR_WIDTH - filled)} {stage}{left and f': {left}'}")
        elif open_ended or left:
            say(stage if open_ended else f"{stage}: {share:.0%}, {left}", sys.stderr)
            self.pause = min(2 * self.pause, 600)
        else:
            return
        self.due_at = now + self.pause

    def clear(self) -> None:
        if self.bar_length:
            print("\r" + " " * self.bar_length, end="\r", file=sys.stderr, flush=True)
        self.bar_length = 0

    def _draw(self, bar: str) -> None:
        """A carriage return is all that a notebook's output understands."""
        bar = bar[: shutil.get_terminal_size((120, 24)).columns - 1].ljust(self.bar_length)
        print("\r" + bar, end="", file=sys.stderr, flush=True)
        self.bar_length = len(bar)

    def _time_left(self, share: float, now: float) -> str:
        if share <= self.first_share or not self.first_share:
            self.first_share = share
            self.first_share_at = now
        gained = share - self.first_share
        if gained <= 0 or share >= 1:
            return ""
        return f"about {duration((now - self.first_share_at) * (1 - share) / gained)} left"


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
