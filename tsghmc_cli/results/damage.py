"""A thorough check of a folder's files, for `resume`. It reads each of them through."""

import zipfile
from pathlib import Path

from tsghmc_cli.messages import BadInput
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Damaged, Result, read_config
from tsghmc_cli.settings.schema import Settings
from tsghmc_cli.settings.validation import build
from tsghmc_cli.targets.sites import entry_names


def check_config(folder: Path, jobs: int | None = None) -> None:
    """Raise Damaged unless config.yaml holds whole settings: for a sweep, those of at least this many `jobs`."""
    path = folder / "config.yaml"
    config = read_config(folder)
    try:
        if not path.read_bytes().endswith(b"\n"):
            raise BadInput("It is cut short.")
        is_sweep = jobs is not None or "jobs" in config
        planned = [job.settings for job in Plan.from_config(config).jobs] if is_sweep else [config]
        if len(planned) < (jobs or 0):
            raise BadInput(f"It lists {len(planned):,} of {jobs:,} jobs.")
        for settings in planned:
            build(Settings, settings)
    except BadInput as error:
        cause = "It does not list whole jobs." if isinstance(error, Damaged) else error
        raise Damaged(f"{path} is damaged. {cause}") from None


def check_results(run: Result) -> None:
    """Raise Damaged unless each array and table of a finished run is there and whole."""
    run.check_files()
    for name in ("trajectory.npz", "chains.npz"):
        _check_archive(run.folder / name)
    for name, rows in _expected_rows(run).items():
        path = run.folder / f"{name}.csv"
        if len(run.table(name)) != rows or b"\0" in path.read_bytes():
            raise Damaged(f"{path} is damaged: it should have {rows:,} whole rows.")


def check_answer(solved: Result) -> None:
    """The same for a finished job of `solve -m`."""
    if not solved.solution or not len(solved.table("answer")):
        raise Damaged(f"{solved.folder} has lost its answer.")
    for path in solved.folder.glob("*.npz"):
        _check_archive(path)


def _check_archive(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            is_whole = archive.testzip() is None
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
        is_whole = False
    if not is_whole:
        raise Damaged(f"{path} is missing or damaged.")


def _expected_rows(run: Result) -> dict[str, int]:
    """Of each table, as the arrays and the summary tell."""
    by_chain = run.arrays("chains", "iteration", "step_sizes")
    rows = {"excess_risk": len(by_chain.get("iteration", ()))}
    if "step_sizes" in by_chain:
        rows["rmse"] = len(by_chain["step_sizes"])
    summary = run.job_summary
    if summary.sampling:
        rows["sampling"] = len(summary.sampling)
    if summary.mixed is not None:
        names = entry_names(summary.shapes) if summary.shapes else summary.parameters
        rows["posterior"] = len(names) if names else run.theta.shape[2]
    return rows
