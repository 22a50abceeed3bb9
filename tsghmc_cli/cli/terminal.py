"""Results on standard output; progress and warnings on standard error."""

import contextlib
import logging
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from typing import Any

from tsghmc_cli.messages import Progress, duration, log, printable
from tsghmc_cli.report.page import Grid, Page

_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}


def say(text: str, stream: Any = None) -> None:
    """Wrapped on a terminal; in a pipe a message stays on one line."""
    stream, text = stream or sys.stdout, printable(text)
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
    def emit(self, record: logging.LogRecord) -> None:
        say(_PREFIXES.get(record.levelno, "") + record.getMessage(), sys.stderr)


class TerminalProgress(Progress):
    """A bar on a terminal. Elsewhere, a line now and then once a run has proved long."""

    def __init__(self) -> None:
        self.bar: Any = None
        self.began = self.spoke = time.monotonic()
        self.pause, self.first = 10.0, (self.began, 0.0)

    def update(self, stage: str, share: float) -> None:
        now = time.monotonic()
        if share <= self.first[1] or not self.first[1]:  # a resumed run does not begin at 0
            self.first = now, share
        gained = share - self.first[1]
        left = (
            f"about {duration((now - self.first[0]) * (1 - share) / gained)} left" if gained > 0 and share < 1 else ""
        )
        if sys.stderr.isatty():
            if now - self.began > 0.3:
                self._draw(stage, share, left)
        elif now - self.spoke > self.pause and left:
            self.spoke, self.pause = now, min(2 * self.pause, 600)
            say(f"{stage}: {share:.0%}, {left}", sys.stderr)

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
    handler, progress = _Messages(logging.INFO), TerminalProgress()
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.addHandler(handler)
    try:
        yield progress
    finally:
        progress.close()
        log.removeHandler(handler)


def _lines(grid: Grid) -> list[str]:
    from rich.cells import cell_len

    rows = [[printable(cell).replace("\n", " ") for cell in row] for row in filter(None, [grid.header, *grid.rows])]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        for row in rows
    ]
    more = [f"… and {grid.left_out:,} more"] if grid.left_out else []
    return [printable(grid.title), *("  " + line.rstrip() for line in lines + more), ""]


def show(page: Page) -> None:
    for grid in page.headlines:
        print("\n".join(_lines(grid)), flush=True)
    for sentence in page.findings + page.notes:
        say(sentence)
    for warning in page.warnings:
        say(f"Warning: {warning}", sys.stderr)
