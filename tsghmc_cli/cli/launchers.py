"""Hands a sweep's jobs to one of Hydra's launchers."""

import contextlib
import functools
import os
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil
from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import open_dict

from tsghmc_cli.cli import slurm
from tsghmc_cli.cli.hydra_calls import hydra_session, keeping_callers_resolvers, quoted
from tsghmc_cli.experiments.markers import ask_to_stop
from tsghmc_cli.experiments.supervisor import LauncherDown
from tsghmc_cli.experiments.worker import OutOfTime, stopping_cleanly, work_on
from tsghmc_cli.machine import usable_cores

# The jobs keep their own folders and logs.
_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null", "hydra.sweep.subdir=."]


class HydraLauncher:
    """`config` is the `hydra.launcher` node. `threads` is what the user asked for, if anything."""

    def __init__(self, config: dict[str, Any], threads: int | None) -> None:
        self.config = config
        self.threads = threads
        self.kind = config["_target_"].rsplit(".", 1)[-1]
        self.survives_deaths = "submitit" in config["_target_"]
        self.is_local = self.kind in ("BasicLauncher", "JoblibLauncher", "LocalLauncher")

    def launch(self, folder: Path, numbers: list[int]) -> None:
        errors: list[BaseException] = []
        if self.kind == "BasicLauncher":
            self._run_in_turn(folder, numbers, errors)
        else:
            _beside_the_main_thread(functools.partial(self._launch_all, folder, numbers, errors), folder, numbers)
        if self.is_local or not errors:  # after an error, a cluster's jobs may still need their pickles
            for pickled in folder.glob(".submitit/**/*.pkl"):
                pickled.unlink(missing_ok=True)
        _raise_the_first(errors)

    def _run_in_turn(self, folder: Path, numbers: list[int], errors: list[BaseException]) -> None:
        """What Hydra's own launcher does, but without changing the state of a caller's Hydra."""
        for number in numbers:
            try:
                work_on(folder, number, self.threads or usable_cores(), parent=None)
            except Exception as error:
                errors.append(error)

    def _launch_all(self, folder: Path, numbers: list[int], errors: list[BaseException]) -> None:
        workers = self._workers(len(numbers))
        size = self._jobs_at_once(len(numbers))
        for first in range(0, len(numbers), size):
            try:
                launcher = self._hydra_launcher(folder, workers)
                with keeping_callers_resolvers():
                    returns = launcher.launch([[f"+job={number}"] for number in numbers[first : first + size]], first)
                errors += [each._return_value for each in returns if isinstance(each._return_value, Exception)]
            except Exception as error:
                errors.append(error)

    def _hydra_launcher(self, folder: Path, workers: int) -> Any:
        threads = self.threads or (max(1, usable_cores() // workers) if self.is_local else None)
        task = functools.partial(_task, folder, threads, os.getpid() if self.is_local else None)
        settings = slurm.with_cpus_for_srun(self.config) if slurm.is_slurm(self.config) else dict(self.config)
        if "n_jobs" in settings:
            settings["n_jobs"] = workers
        with hydra_session() as hydra:
            overrides = [*_QUIET, f"hydra.sweep.dir={quoted(str(folder))}"]
            config = hydra.config_loader.load_configuration(None, overrides, RunMode.MULTIRUN)
            with open_dict(config.hydra):
                del config.hydra.launcher
                config.hydra.launcher = settings
            context = HydraContext(config_loader=hydra.config_loader, callbacks=Callbacks())
            return Plugins.instance().instantiate_launcher(context, task, config)

    def _workers(self, jobs: int) -> int:
        """As in joblib, an `n_jobs` of −1 asks for every core, and −2 for all but one."""
        asked = self.config.get("n_jobs", -1)
        if asked <= 0:
            asked = max(1, (usable_cores() + 1 + asked) // (self.threads or 1))
        return min(jobs, int(asked))

    def _jobs_at_once(self, jobs: int) -> int:
        """How many the launcher is handed in one call. submitit_local starts all that it is given."""
        if slurm.is_slurm(self.config):
            return slurm.largest_array()
        return self._workers(jobs) if self.kind == "LocalLauncher" else jobs


def _task(folder: Path, threads: int | None, parent: int | None, config: Any) -> None:
    with stopping_cleanly():
        work_on(folder, config.job, threads, parent)


def _raise_the_first(errors: list[BaseException]) -> None:
    """A file that cannot be written is the user's to fix, so it comes before any other error."""
    for error in errors:
        if isinstance(error, OSError) and error.filename:
            raise error
    if out_of_time := [error for error in errors if isinstance(error, OutOfTime)]:
        raise LauncherDown(
            f"Jobs that ran out of time: {len(out_of_time):,}. Their checkpoints are kept, and `tsghmc resume` goes on "
            "from there. Raise hydra.launcher.timeout_min or hydra.launcher.max_num_timeout to avoid this."
        )
    if errors:
        reason = str(errors[0]).strip().split("\n")[0]
        raise LauncherDown(f"The launcher stopped ({type(errors[0]).__name__}: {reason})") from errors[0]


def _beside_the_main_thread(launch_all: Callable[[], None], folder: Path, numbers: list[int]) -> None:
    """So Ctrl-C reaches this process alone, and it can let the workers save their state."""
    earlier_children = set(psutil.Process().children(recursive=True))
    ended = threading.Event()

    def launch_with_ctrl_c_blocked() -> None:
        if hasattr(signal, "pthread_sigmask"):  # the workers inherit the mask
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            launch_all()
        finally:
            ended.set()

    threading.Thread(target=launch_with_ctrl_c_blocked, daemon=True).start()
    try:
        while not ended.wait(0.1):
            pass
    except KeyboardInterrupt:
        ask_to_stop(folder, numbers)
        _kill(set(psutil.Process().children(recursive=True)) - earlier_children)
        raise


def _kill(workers: set[psutil.Process]) -> None:
    for process in workers:
        with contextlib.suppress(psutil.Error):
            if "resource_tracker" not in " ".join(process.cmdline()):  # it tidies up after the others
                process.kill()
