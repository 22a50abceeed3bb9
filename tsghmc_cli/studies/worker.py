"""One job of a sweep, in whatever process a launcher gives it. It talks to the sweep through the folder alone."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

import psutil

from tsghmc_cli.messages import BadInput, ModelError, Progress
from tsghmc_cli.results.folder import FORMAT, held, logging_to
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Damaged, Result, read_config
from tsghmc_cli.studies.job import prepare
from tsghmc_cli.studies.run import SharedLadder, execute, open_folder, opening_summary, record_failure

STOP = ".stop"  # in the sweep's folder: asks every job to save its state and end
RUNNING = ".running"  # in a job's folder, holding its progress. If it outlives the process, the job died
_ONLY_OF_THE_TRAJECTORY = ("iterations", "horizon", "budget", "records", "burn_in", "task", "report", "threads")


def ladder_name(settings: dict[str, Any]) -> str | None:
    """Equal for jobs whose RMSE references are the same run."""
    if not settings["rmse"]["enabled"]:
        return None
    rest = {key: value for key, value in settings.items() if key not in _ONLY_OF_THE_TRAJECTORY}
    rest |= {"hparams": settings["hparams"] | {"step_size": 0}, "rmse": settings["rmse"] | {"step_sizes": 0}}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()[:16]


@functools.lru_cache(maxsize=1)
def _read_plan(folder: Path, stamp: tuple[int, int]) -> tuple[Plan, dict[int, SharedLadder]]:
    plan = Plan.from_config(read_config(folder))
    sharers: dict[str | None, list[int]] = {}
    for number, job in enumerate(plan.jobs):
        sharers.setdefault(ladder_name(job.settings), []).append(number)
    ladders: dict[int, SharedLadder] = {}
    for name, numbers in sharers.items():
        if name and len(numbers) > 1:
            steps = sorted({step for number in numbers for step in plan.jobs[number].settings["rmse"]["step_sizes"]})
            ladders |= dict.fromkeys(numbers, SharedLadder(folder / "ladders" / f"{name}.npz", steps))
    return plan, ladders


def is_finished(folder: Path) -> bool:
    try:
        return bool(Result(folder).summary["status"] != "interrupted")
    except Damaged:
        return False


def bare_summary(settings: dict[str, Any]) -> dict[str, Any]:
    """For a job that failed before it could say more."""
    names = {key: settings[key]["name"] for key in ("problem", "algorithm")}
    return {"format": FORMAT, "kind": "run", **names, "warnings": [], "notes": []}


class _Marker(Progress):
    def __init__(self, sweep: Path, folder: Path) -> None:
        self.stop, self.path, self.written = sweep / STOP, folder / RUNNING, time.monotonic()
        self.path.write_text("0")

    def update(self, stage: str, share: float) -> None:
        if self.stop.exists():
            raise KeyboardInterrupt
        if time.monotonic() - self.written > 0.5:
            self.written = time.monotonic()
            self.path.write_text(f"{share:.4f}")


@functools.cache
def _die_with(parent: int) -> None:
    """A worker must not go on writing after its sweep was killed."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.05)
        os._exit(1)

    if parent != os.getpid():
        threading.Thread(target=watch, daemon=True).start()


def run_job(sweep: Path, number: int, threads: int | None, parent: int | None) -> None:
    """`parent` is the sweep's process, if that is on this machine."""
    if parent:
        _die_with(parent)
    folder = sweep / str(number)
    if (sweep / STOP).exists():
        return
    stat = (sweep / "config.yaml").stat()
    plan, ladders = _read_plan(sweep, (stat.st_mtime_ns, stat.st_size))
    folder.mkdir(exist_ok=True)
    with held(folder, wait=-1):
        if is_finished(folder):
            return
        try:
            with logging_to(folder):
                _work(plan.jobs[number].settings, folder, threads, _Marker(sweep, folder), ladders.get(number))
        except KeyboardInterrupt:
            if not (sweep / STOP).exists():
                raise
        finally:
            (folder / RUNNING).unlink(missing_ok=True)


def _work(
    settings: dict[str, Any], folder: Path, threads: int | None, marker: _Marker, ladder: SharedLadder | None
) -> None:
    sweep = Result(folder.parent).summary
    try:
        job = prepare(settings).warm_up()
        if changed := [path for path, digest in job.inputs().items() if sweep["inputs"].get(path, digest) != digest]:
            raise OSError(0, "it has changed since the sweep began; put it back", changed[0])
    except (BadInput, ModelError) as error:
        open_folder(folder, settings, bare_summary(settings) | {"status": "interrupted"})
        record_failure(folder, bare_summary(settings), error)
        return
    open_folder(folder, job.settings.plain(), opening_summary(job, sweep["command"]))
    job = dataclasses.replace(job, settings=dataclasses.replace(job.settings, threads=threads or job.settings.threads))
    execute(job, folder, sweep["command"], marker, ladder)


DISK_FAILED = 74  # the exit code by which a job in a process of its own says that it did not die

if __name__ == "__main__":
    try:
        run_job(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]) or None, int(sys.argv[4]))
    except OSError as failure:
        print(f"{failure.filename}: {failure.strerror}", file=sys.stderr)
        sys.exit(DISK_FAILED)
