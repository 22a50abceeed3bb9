"""Claiming a result folder, holding it while at work, and recording where a result came from."""

import contextlib
import datetime
import errno
import functools
import importlib.metadata
import logging
import platform
import shutil
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from tsghmc_cli.messages import BadInput, log, sending_log_to
from tsghmc_cli.storage import PARTIAL
from tsghmc_cli.version import __version__

FORMAT = 1
CHECKPOINTS = "checkpoints"  # the folder that holds the state of an unfinished job
_OUT = "with out=DIR"
_RESULT_FILES = (
    "config.yaml",
    "summary.json",
    "report.html",
    "run.log",
    "figures",
    "sources",
    "solution.json",
    "trajectory.npz",
    "0",
    CHECKPOINTS,
)
# The other files that each command may write. A user's own file of such a name must not be replaced.
_OF_A_RUN = (
    "excess_risk.csv posterior.csv rmse.csv sampling.csv slopes.csv chains.npz draws.npz frame.npz reading.json "
    "sweep.csv atlas.csv leaderboard.csv rate.csv stability.csv taming_bias.csv leaderboard.tex orders.tex "
    "slopes.tex sweep.tex"
)
_WRITTEN_BY = {
    "run": _OF_A_RUN,
    "report": f"{_OF_A_RUN} answers.csv",
    "reproduce": f"{_OF_A_RUN} beyond.csv claims.csv comparison.csv",
    "solve": "answer.csv answers.csv calibration.csv held_out.csv mixes.csv modes.csv posterior.csv figure_data.npz "
    "log_likelihood.npz network.npz networks.npz observed_data.npz replicated_data.npz sample_stats.npz reading.json "
    "arguments.npz discrete.npz posterior_predictive.npz model.json",
    "check": "check.csv",
    "predict": "predictions.csv reading.json",
}


def nearest_existing(out: str | None) -> Path:
    """The deepest folder on the way to a result that is there already."""
    path = Path(out or "outputs").absolute()
    return next(each for each in (path, *path.parents) if each.exists())


def free_bytes(out: str | None) -> int:
    return shutil.disk_usage(nearest_existing(out)).free


def claim(out: str | None, command: str, key: str = _OUT) -> Path:
    """A folder that no other run has or will get."""
    now = datetime.datetime.now()
    wanted = Path(out or f"outputs/{now:%Y-%m-%d}/{now:%H-%M-%S}").absolute()
    try:
        if out is None:
            return _make_with_free_name(wanted)
        wanted.mkdir(parents=True, exist_ok=True)
        refuse_if_taken(wanted, command, key)
        return wanted
    except OSError as error:
        raise BadInput(f"The folder {wanted} cannot be made: {error.strerror}. Choose another {key}.") from None


def _make_with_free_name(wanted: Path) -> Path:
    """Making a folder succeeds for only one of the runs that try at once. The others add a number to its name."""
    wanted.parent.mkdir(parents=True, exist_ok=True)
    folder = wanted
    count = 1
    while True:
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            return folder
        count += 1
        folder = wanted.with_name(f"{wanted.name}_{count}")


def give_up(folder: Path, existing: Path) -> None:
    """Undo `claim` for a folder without results. It may be the user's own, so nothing else is removed."""
    for name in ("config.yaml", "summary.json", "run.log", ".lock"):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / "sources", ignore_errors=True)  # `claim` refuses a folder that has one of the user's
    with contextlib.suppress(OSError):  # a folder that holds anything stays
        while folder != existing:
            folder.rmdir()
            folder = folder.parent


def refuse_if_taken(folder: Path, command: str, key: str = _OUT) -> None:
    if taken := [name for name in _RESULT_FILES if (folder / name).exists()]:
        resuming = ", or finish an interrupted run there with `tsghmc resume`" if key == _OUT else ""
        raise BadInput(f"{folder} already holds results ({taken[0]}). Choose another {key}{resuming}.")
    if taken := [name for name in _WRITTEN_BY[command].split() if (folder / name).exists()]:
        raise BadInput(f"{folder} holds {taken[0]}, which the result could replace. Move it, or choose another {key}.")


@contextlib.contextmanager
def held(folder: Path, wait: float = 0.0) -> Iterator[None]:
    """Keep other processes out. The system releases the lock when its holder dies, however that happens."""
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=wait)
    except Timeout:
        raise BadInput(f"Another process is at work in {folder}. Wait for it, or stop it first.") from None
    except OSError as error:
        fault = "is on a file system without locks" if error.errno == errno.ENOLCK else "cannot be written to"
        raise BadInput(f"{folder} {fault}: {error.strerror}. Choose another with out=DIR.") from None
    try:
        for leftover in (*folder.glob(f".*{PARTIAL}"), *folder.glob(f"figures/.*{PARTIAL}")):
            leftover.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported by the result that cannot be written."""


@contextlib.contextmanager
def logging_to(folder: Path) -> Iterator[None]:
    """Log to the folder, with the traceback of whatever stops the work."""
    handler = _LogFile(folder / "run.log", encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    try:
        with sending_log_to(handler):
            try:
                yield
            except Exception as error:
                log.debug("The command stopped.", exc_info=error)
                raise
    finally:
        with contextlib.suppress(OSError):
            handler.close()


@functools.cache
def versions() -> dict[str, str]:
    """What the bits of a result depend on."""
    import llvmlite.binding

    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "llvmlite", "scipy")}
    processor = f"{platform.machine()} {llvmlite.binding.get_host_cpu_name()}"
    return {"tsghmc": __version__, "python": platform.python_version(), **libraries, "processor": processor}


@contextlib.contextmanager
def new_folder(out: str | None, command: str, key: str = _OUT) -> Iterator[Path]:
    """A result folder that is this caller's alone, with its log. `key` ends the advice "Choose another"."""
    folder = claim(out, command, key)
    with held(folder):
        refuse_if_taken(folder, command, key)  # another run may have got here between the claim and the lock
        with logging_to(folder):
            yield folder
