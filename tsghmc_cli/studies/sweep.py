"""Checks a sweep's jobs, has a launcher run those that are not finished, and deals with jobs that died."""

import contextlib
import dataclasses
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from tsghmc_cli.messages import BadInput, BadModel, Progress, Unsuitable, log
from tsghmc_cli.report.joined import error_of
from tsghmc_cli.results.files import to_yaml
from tsghmc_cli.results.folder import FORMAT, versions
from tsghmc_cli.results.plan import Plan, PlannedJob
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.storage import write_text
from tsghmc_cli.studies.job import Cost, prepare
from tsghmc_cli.studies.run import record_failure
from tsghmc_cli.studies.worker import DISK_FAILED, RUNNING, STOP, bare_summary, is_finished, ladder_name

_OVERHEAD_SECONDS = 0.15  # of a job, for weighing it in the progress bar


class Launcher(Protocol):
    threads: int | None
    survives_deaths: bool

    def launch(self, folder: Path, numbers: list[int]) -> None:
        """Call `worker.run_job` for each number. If the launcher itself goes down, raise LauncherDown."""


class LauncherDown(Exception):
    pass


def check_plan(plan: Plan, out: str | None, command: str) -> tuple[Plan, dict[str, Any]]:
    """The plan with every setting resolved, and the sweep's opening summary."""
    jobs, weights, inputs, notes, cost = [], [], dict[str, str](), list[str](), Cost()
    ladders, tried, failures = set[str | None](), set[str](), list[BadModel]()
    for number, planned in enumerate(plan.jobs):
        try:
            job = prepare(planned.settings)
            # One job shows that a model file works. Where it fails for other values, those jobs fail alone.
            if job.problem.cacheable or job.problem.files[0] not in tried:
                tried.update(job.warm_up().problem.files)
        except BadModel as error:
            failures.append(error)
            jobs.append(planned)
            weights.append(_OVERHEAD_SECONDS)
            continue
        except BadInput as error:
            if isinstance(error, Unsuitable) and plan.study_of(planned).skip_unsuitable:
                notes.append(f"Skipped: {error}")
                continue
            described = " ".join(f"{key}={value}" for key, value in planned.swept.items())
            raise BadInput(f"{error}\nThat is job {number} ({described}); no job was started.") from error
        settings = job.settings.plain()
        first_of_ladder = (name := ladder_name(settings)) not in ladders
        ladders.add(name)
        cost.add(job, first_of_ladder)
        weights.append(
            round(_OVERHEAD_SECONDS + (job.seconds()[0] + first_of_ladder * job.seconds()[1]) / job.threads, 2)
        )
        jobs.append(dataclasses.replace(planned, settings=settings))
        inputs |= job.inputs()
    if len(failures) == len(jobs):
        raise failures[0] if failures else BadInput(notes[0])
    cost.check(out)
    summary = {"format": FORMAT, "kind": "sweep", "status": "interrupted", "jobs": len(jobs), "warnings": []}
    summary |= {"notes": list(dict.fromkeys(notes)), "versions": versions(), "inputs": inputs, "command": command}
    return Plan(jobs, plan.studies), summary | {"estimated_seconds": weights}


def finish_jobs(folder: Path, launcher: Launcher, progress: Progress) -> None:
    sweep = Result(folder)
    plan = Plan.from_config(sweep.config)
    (folder / STOP).unlink(missing_ok=True)
    _run_round(folder, plan, sweep.summary["estimated_seconds"], launcher, progress)
    if _unfinished(folder, plan):
        return
    if retests := _retests(folder, plan):
        plan.jobs += retests
        write_text(folder / "config.yaml", to_yaml(plan.to_config()))
        _run_round(folder, plan, [], launcher, progress)
    if not _unfinished(folder, plan):
        shutil.rmtree(folder / "ladders", ignore_errors=True)


def _unfinished(folder: Path, plan: Plan) -> list[int]:
    return [number for number in range(len(plan.jobs)) if not is_finished(folder / str(number))]


def _died(folder: Path, numbers: list[int]) -> list[int]:
    return [number for number in numbers if (folder / str(number) / RUNNING).exists()]


def _run_round(folder: Path, plan: Plan, weights: list[float], launcher: Launcher, progress: Progress) -> None:
    pending = _unfinished(folder, plan)
    with _watching(folder, pending, weights, progress):
        suspects = _died(folder, pending)
        if not launcher.survives_deaths:
            # Killing a sweep leaves the same trace as a job's death. A process of its own tells the two apart.
            for number in suspects:
                _run_alone(folder, number, launcher.threads)
                _fail_if_dead(folder, plan, [number])
        for _ in range(2 if launcher.survives_deaths else 1):
            if not (pending := [number for number in pending if not is_finished(folder / str(number))]):
                return
            suspects = _died(folder, pending)
            for number in suspects:
                (folder / str(number) / RUNNING).unlink()
            try:
                launcher.launch(folder, pending)
            except LauncherDown as error:
                log.debug("The launcher stopped.", exc_info=error)
                if not (launcher.survives_deaths and _died(folder, pending)):
                    log.error("%s", error)
                    return
            _fail_if_dead(folder, plan, suspects)


def _fail_if_dead(folder: Path, plan: Plan, suspects: list[int]) -> None:
    for number in _died(folder, suspects):
        job = folder / str(number)
        if not is_finished(job):
            error = "Its process died twice. It may have run out of memory, or crashed in native code."
            record_failure(job, bare_summary(plan.jobs[number].settings), error)
        (job / RUNNING).unlink()


def _run_alone(folder: Path, number: int, threads: int | None) -> None:
    arguments = [sys.executable, "-P", "-m", "tsghmc_cli.studies.worker", folder, number, threads or 0, os.getpid()]
    with subprocess.Popen(list(map(str, arguments)), stderr=subprocess.PIPE, start_new_session=True) as child:
        try:
            complaint = child.communicate()[1].decode(errors="replace").strip()
        except KeyboardInterrupt:
            ask_to_stop(folder, [number])
            child.kill()
            raise
    log.debug("Job %d ran in a process of its own, with exit code %d. %s", number, child.returncode, complaint)
    if child.returncode == DISK_FAILED:
        raise OSError(0, complaint)


def ask_to_stop(folder: Path, numbers: list[int]) -> None:
    """Give the jobs under way a moment to save their state."""
    with contextlib.suppress(OSError):
        (folder / STOP).touch()
    deadline = time.monotonic() + 0.8
    while (numbers := _died(folder, numbers)) and time.monotonic() < deadline:
        time.sleep(0.02)


@contextlib.contextmanager
def _watching(folder: Path, pending: list[int], weights: list[float], progress: Progress) -> Iterator[None]:
    """One progress bar for the sweep, from what the jobs write, wherever they run."""
    weight = {number: weights[number] if number < len(weights) else 1.0 for number in pending}
    ended = threading.Event()

    def watch() -> None:
        waiting = set(pending)
        while not ended.wait(0.3):
            started, partly = waiting & {int(name) for name in os.listdir(folder) if name.isdigit()}, 0.0
            for number in started:
                try:
                    partly += weight[number] * float((folder / str(number) / RUNNING).read_text() or 0)
                except (OSError, ValueError):
                    waiting -= {number} if is_finished(folder / str(number)) else set()
            left = sum(weight[number] for number in waiting) - partly
            progress.update(f"{len(pending) - len(waiting)} of {len(pending)} jobs", 1 - left / sum(weight.values()))

    watcher = threading.Thread(target=watch, daemon=True)
    if pending:
        watcher.start()
    try:
        yield
    finally:
        ended.set()


def _retests(folder: Path, plan: Plan) -> list[PlannedJob]:
    """Each algorithm's best job on seeds that played no part in choosing it."""
    if any(job.swept.get("stage") for job in plan.jobs):
        return []
    best: dict[tuple[str, str], tuple[float, PlannedJob]] = {}
    for number, job in enumerate(plan.jobs):
        if plan.study_of(job).retest_seeds:
            with contextlib.suppress(Damaged):
                error, pair = (
                    error_of(Result(folder / str(number)).summary),
                    (str(job.settings["problem"]), job.settings["algorithm"]["name"]),
                )
                if error < best.get(pair, (float("inf"),))[0]:
                    best[pair] = error, job
    fresh = 1 + max(job.settings["seed"] for job in plan.jobs)
    return [
        PlannedJob(job.swept | {"stage": "retest", "seed": seed}, job.settings | {"seed": seed}, job.experiment)
        for _, job in best.values()
        for seed in range(fresh, fresh + plan.study_of(job).retest_seeds)
    ]
