"""Hands a sweep's jobs to one of Hydra's launchers."""

import contextlib
import functools
import os
import signal
import threading
from pathlib import Path
from typing import Any

import psutil
from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import open_dict

from tsghmc_cli.cli.composer import hydra_session, quoted
from tsghmc_cli.engine.threads import usable_cores
from tsghmc_cli.studies.sweep import LauncherDown, ask_to_stop
from tsghmc_cli.studies.worker import run_job

# The jobs keep their own folders and logs.
_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null", "hydra.sweep.subdir=."]


def _task(folder: Path, threads: int | None, parent: int | None, config: Any) -> None:
    run_job(folder, config.job, threads, parent)


class HydraLauncher:
    """`config` is the `hydra.launcher` node. `threads` is what the user asked for, if anything."""

    def __init__(self, config: dict[str, Any], threads: int | None) -> None:
        self.config, self.threads = config, threads
        target = config["_target_"].rsplit(".", 1)[-1]
        self.in_process = target == "BasicLauncher"
        self.survives_deaths = "submitit" in config["_target_"]
        self.local = target in ("BasicLauncher", "JoblibLauncher", "LocalLauncher")
        # submitit_local would start every job at once.
        self.at_once = max(1, usable_cores() // (threads or 1)) if target == "LocalLauncher" else None

    def _workers(self, jobs: int) -> int:
        asked = self.config.get("n_jobs", -1)
        most = asked if asked > 0 else max(1, (usable_cores() + 1 + asked) // (self.threads or 1))
        return 1 if self.in_process else min(jobs, most)

    def launch(self, folder: Path, numbers: list[int]) -> None:
        workers = self._workers(len(numbers))
        threads = self.threads or (max(1, usable_cores() // workers) if self.local else None)
        task = functools.partial(_task, folder, threads, os.getpid() if self.local else None)
        settings = self.config | ({"n_jobs": workers} if "n_jobs" in self.config else {})
        size, errors = self.at_once or len(numbers), list[BaseException]()

        def launch_all() -> None:
            with hydra_session() as hydra:
                loader = hydra.config_loader
                config = loader.load_configuration(
                    None, [*_QUIET, f"hydra.sweep.dir={quoted(str(folder))}"], RunMode.MULTIRUN
                )
                with open_dict(config.hydra):
                    del config.hydra.launcher
                    config.hydra.launcher = settings
                context = HydraContext(config_loader=loader, callbacks=Callbacks())
                for first in range(0, len(numbers), size):
                    try:
                        launcher = Plugins.instance().instantiate_launcher(context, task, config)
                        returns = launcher.launch(
                            [[f"+job={number}"] for number in numbers[first : first + size]], first
                        )
                        errors.extend(
                            each._return_value for each in returns if isinstance(each._return_value, Exception)
                        )
                    except Exception as error:
                        errors.append(error)

        launch_all() if self.in_process else self._beside_the_main_thread(launch_all, folder, numbers)
        for pickled in folder.glob(".submitit/**/*.pkl") if self.local or not errors else ():
            pickled.unlink(missing_ok=True)
        for error in errors:
            if isinstance(error, OSError) and error.filename:
                raise error
        if errors:
            reason = str(errors[0]).strip().split("\n")[0]
            raise LauncherDown(f"The launcher stopped ({type(errors[0]).__name__}: {reason})") from errors[0]

    def _beside_the_main_thread(self, launch_all: Any, folder: Path, numbers: list[int]) -> None:
        """So Ctrl-C reaches this process alone, and it can let the workers save their state."""
        earlier, ended = set(psutil.Process().children(recursive=True)), threading.Event()

        def deaf() -> None:
            if hasattr(signal, "pthread_sigmask"):  # the workers inherit the mask
                signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            try:
                launch_all()
            finally:
                ended.set()

        threading.Thread(target=deaf, daemon=True).start()
        try:
            while not ended.wait(0.1):
                pass
        except KeyboardInterrupt:
            ask_to_stop(folder, numbers)
            for child in set(psutil.Process().children(recursive=True)) - earlier:
                with contextlib.suppress(psutil.Error):
                    if "resource_tracker" not in " ".join(child.cmdline()):
                        child.kill()
            raise
