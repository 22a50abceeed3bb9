"""The small files by which a sweep and its jobs talk, wherever each of them runs."""

import contextlib
import time
from pathlib import Path

from tsghmc_cli.progress import Progress
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.results.summary import Status

STOP = ".stop"  # in the sweep's folder: asks every job to save its state and end
RUNNING = ".running"  # in a job's folder, holding its progress. If it outlives the process, the job died
_WRITE_SECONDS = 0.5
_STOP_SECONDS = 0.8


class JobProgress(Progress):
    """Marks a job as running. It writes down the job's progress, and stops the job when the sweep asks."""

    def __init__(self, sweep: Path, number: int) -> None:
        self.stop = sweep / STOP
        self.marker = sweep / str(number) / RUNNING
        self.marker.write_text("0")
        self.last_written = time.monotonic()

    def update(self, stage: str, share: float, open_ended: bool = False) -> None:
        if self.stop.exists():
            raise KeyboardInterrupt
        if time.monotonic() - self.last_written > _WRITE_SECONDS:
            self.last_written = time.monotonic()
            self.marker.write_text(f"{share:.4f}")


def share_done(sweep: Path, number: int) -> float | None:
    """Of a job that is marked as running, and None for any other."""
    try:
        return float((sweep / str(number) / RUNNING).read_text() or 0)
    except (OSError, ValueError):
        return None


def marked_as_running(sweep: Path, numbers: list[int]) -> list[int]:
    return [number for number in numbers if (sweep / str(number) / RUNNING).exists()]


def clear_marker(sweep: Path, number: int) -> None:
    (sweep / str(number) / RUNNING).unlink(missing_ok=True)


def is_finished(sweep: Path, number: int) -> bool:
    try:
        return Result(sweep / str(number)).status != Status.INTERRUPTED
    except Damaged:
        return False


def unfinished(sweep: Path, numbers: list[int] | range) -> list[int]:
    return [number for number in numbers if not is_finished(sweep, number)]


def ask_to_stop(sweep: Path, numbers: list[int]) -> None:
    """Give the jobs under way a moment to save their state."""
    with contextlib.suppress(OSError):
        (sweep / STOP).touch()
    deadline = time.monotonic() + _STOP_SECONDS
    while marked_as_running(sweep, numbers) and time.monotonic() < deadline:
        time.sleep(0.02)
