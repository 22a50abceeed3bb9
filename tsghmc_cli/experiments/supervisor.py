"""Has a launcher run the jobs of a sweep that are not finished, shows their progress, and deals with jobs that died."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from tsghmc_cli.experiments import worker
from tsghmc_cli.experiments.markers import (
    STOP,
    ask_to_stop,
    clear_marker,
    is_finished,
    marked_as_running,
    share_done,
    unfinished,
)
from tsghmc_cli.experiments.run import record_failure
from tsghmc_cli.experiments.search import next_jobs
from tsghmc_cli.messages import log
from tsghmc_cli.progress import Progress
from tsghmc_cli.results.files import write_config
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Result

_LOOK_SECONDS = 0.3


class Launcher(Protocol):
    threads: int | None
    survives_deaths: bool  # whether it goes on when a job's process dies

    def launch(self, folder: Path, numbers: list[int]) -> None:
        """Call `worker.work_on` for each number. If the launcher itself goes down, raise LauncherDown."""


class LauncherDown(Exception):
    pass


class Supervisor:
    def __init__(self, folder: Path, launcher: Launcher, progress: Progress) -> None:
        sweep = Result(folder)
        self.folder = folder
        self.launcher = launcher
        self.progress = progress
        self.plan = Plan.from_config(sweep.config)
        self.estimated_seconds = sweep.sweep_summary.estimated_seconds or []
        self._finished_up_to = 0  # so that a search does not read its earlier stages again

    def finish_jobs(self) -> None:
        (self.folder / STOP).unlink(missing_ok=True)
        self._run_unfinished()
        while not self._unfinished() and (further := next_jobs(self.folder, self.plan)):
            log.info("Next: %s, with %d jobs.", further[0].swept["stage"], len(further))
            self.plan.jobs += further
            write_config(self.folder, self.plan.to_config())
            self._run_unfinished()
        if not self._unfinished():
            self._remove_shared_ladders()

    def _remove_shared_ladders(self) -> None:
        """A checkpoint stays if its ladder never finished, as after a failure."""
        ladders = self.folder / "ladders"
        names = [path.name.partition(".")[0] for path in ladders.glob("*.checkpoint*.npz")]
        if all((ladders / f"{name}.npz").exists() for name in names):
            shutil.rmtree(ladders, ignore_errors=True)

    def _unfinished(self) -> list[int]:
        found = unfinished(self.folder, range(self._finished_up_to, len(self.plan.jobs)))
        self._finished_up_to = found[0] if found else len(self.plan.jobs)
        return found

    def _run_unfinished(self) -> None:
        pending = self._unfinished()
        with watching(self.folder, pending, self.estimated_seconds, self.progress):
            if self.launcher.survives_deaths:
                launcher_is_sound = self._launch(pending)
                if launcher_is_sound:
                    self._launch(marked_as_running(self.folder, pending))  # a second try for the jobs that died
                return
            # Killing a sweep leaves the same trace as a job's death. A process of its own tells the two apart.
            for number in marked_as_running(self.folder, pending):
                self._run_alone(number)
                self._fail_if_dead([number])
            self._launch(pending)

    def _launch(self, numbers: list[int]) -> bool:
        """Launch those that are unfinished. Returns False if the launcher itself went down."""
        pending = unfinished(self.folder, numbers)
        if not pending:
            return True
        died_before = marked_as_running(self.folder, pending)
        for number in died_before:
            clear_marker(self.folder, number)
        try:
            self.launcher.launch(self.folder, pending)
        except LauncherDown as error:
            log.debug("The launcher stopped.", exc_info=error)
            only_a_job_died = self.launcher.survives_deaths and marked_as_running(self.folder, pending)
            if not only_a_job_died:
                log.error("%s", error)
                return False
        self._fail_if_dead(died_before)
        return True

    def _fail_if_dead(self, died_before: list[int]) -> None:
        for number in marked_as_running(self.folder, died_before):
            if not is_finished(self.folder, number):
                error = "Its process died twice. It may have run out of memory, or crashed in native code."
                record_failure(self.folder / str(number), worker.bare_summary(self.plan.jobs[number].settings), error)
            clear_marker(self.folder, number)

    def _run_alone(self, number: int) -> None:
        arguments = [self.folder, number, self.launcher.threads or 0, os.getpid()]
        command = [sys.executable, "-P", "-m", worker.__name__, *map(str, arguments)]
        with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as child:
            try:
                complaint = child.communicate()[1].decode(errors="replace").strip()
            except KeyboardInterrupt:
                ask_to_stop(self.folder, [number])
                child.kill()
                raise
        log.debug("Job %d ran in a process of its own, with exit code %d. %s", number, child.returncode, complaint)
        if child.returncode == worker.DISK_FAILED:
            raise OSError(0, complaint)


@contextlib.contextmanager
def watching(sweep: Path, pending: list[int], estimated_seconds: list[float], progress: Progress) -> Iterator[None]:
    """Each job weighs as much as its estimate. Jobs that were added later have none, and weigh the same."""
    weights = {number: estimated_seconds[number] if number < len(estimated_seconds) else 1.0 for number in pending}
    ended = threading.Event()

    def watch() -> None:
        left = dict(weights)
        while not ended.wait(_LOOK_SECONDS):
            _update_weights_left(sweep, weights, left)
            stage = f"{len(weights) - len(left)} of {len(weights)} jobs"
            progress.update(stage, 1 - sum(left.values()) / sum(weights.values()))

    if pending:
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _update_weights_left(sweep: Path, weights: dict[int, float], left: dict[int, float]) -> None:
    """A finished job is removed from `left`."""
    started = {int(name) for name in os.listdir(sweep) if name.isdigit()}
    for number in started & left.keys():
        share = share_done(sweep, number)
        if share is not None:
            left[number] = weights[number] * (1 - share)
        elif is_finished(sweep, number):
            del left[number]
