"""Results on standard output; progress and warnings on standard error."""

import contextlib
import logging
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from typing import Any

from tsghmc_cli.messages import Progress, duration, log, printable, sending_log_to
from tsghmc_cli.report.page import Grid, Page

_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}
_BAR_AFTER_SECONDS = 0.3


def say(text: str, stream: Any = None) -> None:
    """Wrapped on a terminal; in a pipe a message stays on one line."""
    stream = stream or sys.stdout
    text = printable(text)
    if stream.isatty():
        wrapper = textwrap.TextWrapper(
            min(shutil.get_terminal_size().columns, 120),
            break_long_words=False,
            break_on_hyphens=False,
            subsequent_indent="  ",
        )
        text = "\n".join(map(wrapper.fill, text.split("\n")))
    print(text, file=stream, flush=True)


class _Messages(logging.Handler):
    last_line = ""

    def emit(self, record: logging.LogRecord) -> None:
        line = _PREFIXES.get(record.levelno, "") + record.getMessage()
        if line != self.last_line:  # each job of a sweep may announce the same work
            say(line, sys.stderr)
        self.last_line = line


class TerminalProgress(Progress):
    """A bar on a terminal. Elsewhere, a line now and then once a run has proved long."""

    def __init__(self) -> None:
        self.bar: Any = None
        self.began = time.monotonic()
        self.last_line_at = self.began
        self.seconds_between_lines = 10.0
        # The pace is measured from the first share that is seen, since a resumed run does not begin at 0.
        self.first_share = 0.0
        self.first_share_at = self.began

    def update(self, stage: str, share: float) -> None:
        left = self._time_left(share, time.monotonic())
        self._show(stage, share, left, line=left and f"{stage}: {share:.0%}, {left}")

    def update_open_ended(self, stage: str, share: float) -> None:
        self._show(stage, share, left="", line=stage)

    def _show(self, stage: str, share: float, left: str, line: str) -> None:
        now = time.monotonic()
        if sys.stderr.isatty():
            if now - self.began > _BAR_AFTER_SECONDS:
                self._draw(stage, share, left)
        elif line and now - self.last_line_at > self.seconds_between_lines:
            self.last_line_at = now
            self.seconds_between_lines = min(2 * self.seconds_between_lines, 600)
            say(line, sys.stderr)

    def _time_left(self, share: float, now: float) -> str:
        if share <= self.first_share or not self.first_share:
            self.first_share = share
            self.first_share_at = now
        gained = share - self.first_share
        if gained <= 0 or share >= 1:
            return ""
        return f"about {duration((now - self.first_share_at) * (1 - share) / gained)} left"

    def _draw(self, stage: str, share: float, left: str) -> None:
        if self.bar is None:
            from rich import console, progress

            columns = "{task.description}", progress.BarColumn(), "{task.percentage:3.0f}%", "{task.fields[left]}"
            self.bar = progress.Progress(
                *columns, console=console.Console(file=sys.stderr), transient=True, redirect_stdout=False
            )
            self.bar.add_task("", total=1.0, left="")
            self.bar.start()
        self.bar.update(self.bar.task_ids[0], description=stage, completed=share, left=left)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()
        self.bar = None


@contextlib.contextmanager
def talking() -> Iterator[TerminalProgress]:
    """Show the program's messages, and give something to report progress to."""
    progress = TerminalProgress()
    log.propagate = False
    with sending_log_to(_Messages(logging.INFO)), contextlib.closing(progress):
        yield progress


def _lines(grid: Grid) -> list[str]:
    from rich.cells import cell_len

    rows = [[printable(cell).replace("\n", " ") for cell in row] for row in [grid.header, *grid.rows] if row]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = [printable(grid.title)]
    for row in rows:
        padded = [cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        lines.append("  " + "  ".join(padded).rstrip())
    if grid.left_out:
        lines.append(f"  … and {grid.left_out:,} more")
    return [*lines, ""]


def show(page: Page) -> None:
    lead = int(page.opens_with_answer)
    for sentence in page.findings[:lead]:
        say(sentence + "\n")
    for grid in page.headlines:
        print("\n".join(_lines(grid)), flush=True)
    for sentence in page.findings[lead:] + page.notes + page.method:
        say(sentence)
    for warning in page.warnings:
        say(f"Warning: {warning}", sys.stderr)
