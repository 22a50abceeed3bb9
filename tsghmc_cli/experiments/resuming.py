"""What must hold before an interrupted folder is taken up again."""

import contextlib
import dataclasses
import shutil
import zipfile
from pathlib import Path

from tsghmc_cli.experiments.markers import RUNNING, unfinished
from tsghmc_cli.experiments.preparing import make_ready, prepare
from tsghmc_cli.experiments.sweep import check_plan
from tsghmc_cli.messages import BadInput, BadModel, log
from tsghmc_cli.models.sites import entry_names
from tsghmc_cli.results.folder import CHECKPOINTS, held, versions
from tsghmc_cli.results.inputs import refuse_changed_files, refuse_changed_models
from tsghmc_cli.results.plan import Plan, without_command
from tsghmc_cli.results.result import Damaged, Result, read_config
from tsghmc_cli.results.summary import SUMMARY_FILE, Kind, Status, Summary, write_summary
from tsghmc_cli.settings import Settings
from tsghmc_cli.validation import build


def lacks_its_summary(folder: Path) -> bool:
    """Whether summary.json is missing or damaged in a folder whose config.yaml can stand in for it."""
    try:
        Result(folder)
    except Damaged:
        is_an_answer = (folder / "solution.json").exists() or any(
            (folder / f"{name}.csv").exists() for name in ("check", "predictions")
        )
        if is_an_answer or not (folder / "config.yaml").exists():
            raise
        return True
    return False


def summary_from_config(folder: Path, command: str) -> Summary:
    check_config(folder)
    if (folder / SUMMARY_FILE).exists():
        log.warning("%s is damaged, so the input files cannot be checked for changes.", folder / SUMMARY_FILE)
    config = read_config(folder)
    if "jobs" in config:
        _, summary = check_plan(Plan.from_config(config), str(folder), command, memory=None)
        return summary
    return prepare(without_command(config)).opening_summary(command, Kind(config.get("command", "run")))


def damaged_runs(result: Result) -> dict[Path, str]:
    """The run itself, or the jobs of a sweep, that finished but whose files are not whole, with the fault of each."""
    is_sweep = result.kind == Kind.SWEEP
    folders = [path.parent for path in result.folder.glob(f"[0-9]*/{SUMMARY_FILE}")] if is_sweep else [result.folder]
    faults = {}
    for folder in sorted(folders):
        try:
            run = Result(folder)
            if run.kind == Kind.SOLVE and run.status in (Status.OK, Status.UNVOUCHED):
                check_answer(run)
            elif run.status.has_results:
                check_config(folder)
                check_results(run)
        except Damaged as error:
            faults[folder] = str(error)
    return faults


def mark_as_unfinished(result: Result, faults: dict[Path, str]) -> None:
    """The folder's own status changes first, so a stop in between leaves it to be resumed."""
    if faults:
        write_summary(result.folder, dataclasses.replace(result.typed_summary, status=Status.INTERRUPTED))
    for folder, fault in faults.items():
        log.warning("%s That job runs again.", fault)
        if folder != result.folder:
            (folder / SUMMARY_FILE).unlink()


def remove_spent_checkpoints(folder: Path) -> None:
    """A job removes its own just after it has written its summary, and a kill can come between the two."""
    for checkpoints in [*folder.glob(CHECKPOINTS), *folder.glob(f"[0-9]*/{CHECKPOINTS}")]:
        with contextlib.suppress(Damaged):
            if Result(checkpoints.parent).status not in (Status.INTERRUPTED, Status.FAILED):
                shutil.rmtree(checkpoints, ignore_errors=True)


def check_resumable(folder: Path, summary: Summary) -> None:
    _refuse_running_jobs(folder)
    refuse_changed_files(summary.inputs, "the run")
    _refuse_changed_models(folder, summary)
    _warn_of_changed_versions(summary.versions)


def _refuse_changed_models(folder: Path, summary: Summary) -> None:
    """A sweep has probes for its first jobs, and each job that has begun has its own."""
    if not summary.probes:
        return
    config = read_config(folder)
    checks = [(without_command(config), summary)]
    if "jobs" in config:
        jobs = Plan.from_config(config).jobs
        checks = [(jobs[0].settings, summary)]
        for number in unfinished(folder, range(len(jobs))):
            with contextlib.suppress(Damaged):
                checks.append((jobs[number].settings, Result(folder / str(number)).typed_summary))
    for settings, before in checks:
        with contextlib.suppress(BadModel):  # its job reports that
            refuse_changed_models(before, make_ready(prepare(settings)).probes(), "the run")


def _refuse_running_jobs(folder: Path) -> None:
    """A cluster's jobs outlive the command that sent them. One that is alive still holds its lock."""
    for marker in folder.glob(f"*/{RUNNING}"):
        with held(marker.parent, wait=1.0):
            pass


def _warn_of_changed_versions(before: dict[str, str]) -> None:
    changes = [f"{name} {before.get(name)} → {now}" for name, now in versions().items() if before.get(name) != now]
    if changes:
        log.warning(
            "Versions or the processor have changed since the run began (%s). The results stay valid, but their "
            "last bits may differ from an unbroken run's.",
            ", ".join(changes),
        )


def check_config(folder: Path, jobs: int | None = None) -> None:
    """Raise Damaged unless config.yaml holds whole settings: for a sweep, those of at least this many `jobs`."""
    path = folder / "config.yaml"
    config = read_config(folder)
    try:
        if not path.read_bytes().endswith(b"\n"):
            raise BadInput("It is cut short.")
        is_sweep = jobs is not None or "jobs" in config
        planned = [job.settings for job in Plan.from_config(config).jobs] if is_sweep else [without_command(config)]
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
