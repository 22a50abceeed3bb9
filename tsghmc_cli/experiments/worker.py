"""One job of a sweep, in whatever process a launcher gives it. It talks to the sweep through the folder alone."""

import collections
import contextlib
import dataclasses
import functools
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from tsghmc_cli.experiments.cost import refuse_if_too_large, this_machine
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.markers import STOP, JobProgress, clear_marker, is_finished
from tsghmc_cli.experiments.preparing import forget_users_files, make_ready, prepare, refuse_unrunnable
from tsghmc_cli.experiments.run import record_failure, run_job
from tsghmc_cli.experiments.run.ladder import SharedLadder, ladder_name
from tsghmc_cli.experiments.solve import solve_into
from tsghmc_cli.messages import BadInput, ModelError
from tsghmc_cli.results.folder import held, logging_to
from tsghmc_cli.results.inputs import changed_model
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Result, read_config
from tsghmc_cli.results.summary import JobSummary, Kind, Summary, open_folder

DISK_FAILED = 74  # the exit code by which a job in a process of its own says that it did not die


def work_on(sweep: Path, number: int, threads: int | None, parent: int | None) -> None:
    """`parent` is the sweep's process, if that is on this machine."""
    if parent and parent != os.getpid():
        _exit_with(parent)
        _forget_earlier_sweeps(sweep)
    if (sweep / STOP).exists():
        return
    folder = sweep / str(number)
    folder.mkdir(exist_ok=True)
    with held(folder, wait=-1):
        if is_finished(sweep, number):
            return
        try:
            with logging_to(folder):
                _run_planned_job(sweep, number, threads)
        except KeyboardInterrupt:
            if not (sweep / STOP).exists():
                raise
        finally:
            clear_marker(sweep, number)


def bare_summary(settings: dict[str, Any]) -> JobSummary:
    """For a job that failed before it could say more."""
    return JobSummary(problem=settings["problem"]["name"], algorithm=settings["algorithm"]["name"])


def _run_planned_job(sweep: Path, number: int, threads: int | None) -> None:
    progress = JobProgress(sweep, number)
    folder = sweep / str(number)
    stat = (sweep / "config.yaml").stat()
    plan, ladders = _read_plan(sweep, stat.st_mtime_ns, stat.st_size)
    settings = plan.jobs[number].settings
    of_sweep = Result(sweep).sweep_summary
    try:
        job = prepare(settings)
        refuse_if_too_large(job, this_machine())
        make_ready(job)
        if plan.command == "run":
            refuse_unrunnable(job)
    except (BadInput, ModelError) as error:
        open_folder(folder, settings, bare_summary(settings))
        record_failure(folder, bare_summary(settings), error)
        return
    _refuse_changed_inputs(job, of_sweep)
    open_folder(folder, job.settings.plain(), job.opening_summary(of_sweep.command, Kind(plan.command)))
    if threads:
        job = dataclasses.replace(job, settings=dataclasses.replace(job.settings, threads=threads))
    if plan.command == "run":
        run_job(job, folder, of_sweep.command, progress, ladders.get(number))
        return
    try:
        solve_into(folder, job, of_sweep.command, progress)
    except OSError:
        raise
    except Exception as error:
        record_failure(folder, job.opening_summary(of_sweep.command, Kind.SOLVE), error)


def _refuse_changed_inputs(job: Job, of_sweep: Summary) -> None:
    """As an OSError, which stops the sweep and leaves the job to be resumed."""
    for path, digest in job.inputs().items():
        if of_sweep.inputs.get(path, digest) != digest:
            raise OSError(0, "it has changed since the sweep began; put it back", path)
    if changed := changed_model(of_sweep, job.probes()):
        raise OSError(0, "what it reads has changed since the sweep began; put that back", changed)


@functools.lru_cache(maxsize=1)
def _read_plan(sweep: Path, modified: int, size: int) -> tuple[Plan, dict[int, SharedLadder]]:
    """The plan, and the ladders that its jobs share. A worker reads it again only when the file has changed."""
    plan = Plan.from_config(read_config(sweep))
    sharers = collections.defaultdict(list)
    for number, job in enumerate(plan.jobs):
        sharers[ladder_name(job.settings)].append(number)
    ladders: dict[int, SharedLadder] = {}
    for name, numbers in sharers.items():
        if name and len(numbers) > 1:
            step_sizes = {step for number in numbers for step in plan.jobs[number].settings["rmse"]["step_sizes"]}
            ladders |= dict.fromkeys(numbers, SharedLadder(sweep / "ladders" / f"{name}.npz", sorted(step_sizes)))
    return plan, ladders


@functools.lru_cache(maxsize=1)
def _forget_earlier_sweeps(sweep: Path) -> None:
    """joblib keeps its workers from one sweep to the next, and a user's files may have changed between them."""
    forget_users_files()


@functools.cache
def _exit_with(parent: int) -> None:
    """A worker must not go on writing after its sweep was killed."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.05)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _main(sweep: str, number: str, threads: str, parent: str) -> None:
    try:
        work_on(Path(sweep), int(number), int(threads) or None, int(parent))
    except OSError as failure:
        print(f"{failure.filename}: {failure.strerror}", file=sys.stderr)
        sys.exit(DISK_FAILED)


if __name__ == "__main__":
    _main(*sys.argv[1:])


class OutOfTime(RuntimeError):
    """A job reached its last time limit. It has saved its state, and is not queued again."""


class _Stop(KeyboardInterrupt):
    """It passes through the job as Ctrl-C does, so the job saves its state and is not marked as failed."""


@contextlib.contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Once the job has stopped, submitit's own exit goes on its way."""
    handlers = _submitits_handlers()
    for number, handler in handlers.items():
        signal.signal(number, _raising_a_stop(handler))
    try:
        yield
    except _Stop as stop:
        raised = stop.args[0]
        if isinstance(raised, SystemExit):  # the job has been queued again
            raise raised from None
        raise OutOfTime(str(raised)) from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _submitits_handlers() -> dict[int, Any]:
    if threading.current_thread() is not threading.main_thread():
        return {}
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    return {number: each for number, each in handlers.items() if getattr(each, "__module__", "").startswith("submitit")}


def _raising_a_stop(handler: Callable[[int, Any], None]) -> Callable[[int, Any], None]:
    def on_signal(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except (Exception, SystemExit) as raised:
            raise _Stop(raised) from None

    return on_signal
