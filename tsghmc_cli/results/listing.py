"""The results below a folder, a row each. Only what is needed is read, so that thousands list quickly."""

import csv
import datetime
import math
import os
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.results.summary import SUMMARY_FILE, JobSummary, Kind
from tsghmc_cli.settings import flatten, full_key

COLUMNS = ("folder", "date", "kind", "status", "measure", "value", "command", "note")
_FILTERED_COLUMNS = ("date", "kind", "status", "measure", "command")
_SWEEP_MEASURES = ("w2", "moment_error", "held_out_error", "excess_risk")  # the first that a sweep has is its main one
_OWN_FILES = {SUMMARY_FILE, "config.yaml", "run.log"}  # any two of these make a result, whole or not

Row = dict[str, Any]


def list_results(folder: str | os.PathLike[str], filters: Iterable[str] = ()) -> list[Row]:
    """The oldest first. Each filter is KEY=VALUE, or KEY=A,B for either value. A sweep matches if any job does."""
    root = Path(folder).expanduser().absolute()
    if not root.is_dir():
        raise BadInput(f"There is no folder {root}. Name the one that holds your results.")
    wanted = dict(map(_parse_filter, filters))
    of_settings = {key: values for key, values in wanted.items() if key not in _FILTERED_COLUMNS}
    known_keys: set[str] = set()
    rows = []
    for path in _result_folders(root):
        row, jobs = _read(path, with_settings=bool(of_settings))
        known_keys.update(*jobs)
        row_matches = all(_cell_matches(row[key], wanted[key], key) for key in wanted.keys() - of_settings.keys())
        may_match = not jobs and row["status"] == "damaged"  # its settings cannot be read
        if row_matches and (may_match or not of_settings or any(_job_matches(job, of_settings) for job in jobs)):
            rows.append(row)
    for key in of_settings.keys() - known_keys if known_keys else ():
        raise BadInput(f"No result in {root} has the key {key}. {suggest(key, [*_FILTERED_COLUMNS, *known_keys])}")
    return sorted(rows, key=lambda row: (row["date"], len(row["folder"]), row["folder"]))


def _parse_filter(word: str) -> tuple[str, list[str]]:
    key, equals, values = word.partition("=")
    if not (key and equals and values):
        raise BadInput(f"{word} is not of the form KEY=VALUE.")
    return full_key(key), [values, *values.split(",")]


def _result_folders(root: Path) -> Iterator[Path]:
    """A sweep is one result. Its jobs are listed only if it is the folder that was asked for."""
    for parent, folders, files in os.walk(root):
        if len(_OWN_FILES.intersection(files)) >= 2:
            yield Path(parent)
            if Path(parent) != root:
                folders[:] = [name for name in folders if not name.isdigit() and not name.startswith("reference")]
        folders[:] = [name for name in folders if not name.startswith(".")]


def _read(folder: Path, with_settings: bool) -> tuple[Row, list[dict[str, Any]]]:
    """Its row, and the settings of each of its jobs."""
    written = max(path.stat().st_mtime for path in map(folder.joinpath, _OWN_FILES) if path.exists())
    row = dict.fromkeys(COLUMNS) | {"folder": str(folder), "date": datetime.datetime.fromtimestamp(int(written))}
    try:
        result = Result(folder)
        row |= {"kind": result.kind.value, "status": result.status.value, "command": result.typed_summary.command}
        if date := result.summary.get("date"):  # earlier releases kept none
            row["date"] = datetime.datetime.fromisoformat(date).astimezone().replace(tzinfo=None)
        _refuse_missing_files(result)
        row["measure"], row["value"] = _main_measure(result)
        return row, _settings_of_jobs(result) if with_settings else []
    except (ValueError, TypeError, OSError, csv.Error) as error:
        return row | {"status": "damaged", "note": str(error)}, []


def _refuse_missing_files(result: Result) -> None:
    if not result.has("config.yaml"):
        raise Damaged(f"{result.folder / 'config.yaml'} is missing.")
    if result.kind == Kind.RUN and result.status.has_results:
        for path in (result.folder / "trajectory.npz", result.folder / "chains.npz"):
            if not zipfile.is_zipfile(path):
                raise Damaged(f"{path} is missing or cut short.")


def _main_measure(result: Result) -> tuple[str | None, float]:
    summary = result.typed_summary
    found: dict[str, float | None] = {}
    if isinstance(summary, JobSummary) and result.kind == Kind.RUN:
        measure = summary.ranking_measure
        found = {measure: summary.measured(measure).mean, "r_hat": summary.r_hat}
    elif result.kind == Kind.SOLVE and (solution := result.solution):
        r_hats = [each.get("r_hat") or math.nan for each in solution.get("posterior", {}).values()]
        scores = {f"held_out_{name}": solution.get("held_out", {}).get(name) for name in ("rmse", "accuracy")}
        found = {"r_hat": max(r_hats, default=None)} | scores | {"objective": solution.get("objective")}
    elif result.has("sweep.csv"):
        with (result.folder / "sweep.csv").open(encoding="utf-8", newline="") as file:
            jobs = list(csv.DictReader(file))
        for measure in (*_SWEEP_MEASURES, "objective"):
            found[f"lowest {measure}"] = min((float(job[measure]) for job in jobs if job.get(measure)), default=None)
    known = ((name, value) for name, value in found.items() if value is not None and not math.isnan(value))
    return next(known, (None, math.nan))


def _settings_of_jobs(result: Result) -> list[dict[str, Any]]:
    config = result.config
    jobs = [job.settings for job in Plan.from_config(config).jobs] if "jobs" in config else [config]
    flats = [flatten(job) for job in jobs]
    return [flat | {group: flat.get(f"{group}.name") for group in ("problem", "algorithm")} for flat in flats]


def _job_matches(job: dict[str, Any], wanted: dict[str, list[str]]) -> bool:
    return all(key in job and any(_equals(job[key], text) for text in texts) for key, texts in wanted.items())


def _equals(value: Any, text: str) -> bool:
    """Numbers are compared as numbers, and a file by its path or its name."""
    if type(value) in (int, float):
        try:
            return bool(value == float(text))
        except ValueError:
            return False
    if isinstance(value, str):
        return text == value or (os.path.isabs(value) and (os.path.abspath(text) == value or text == Path(value).name))
    return text.replace(" ", "").lower() == ("null" if value is None else str(value).replace(" ", "").lower())


def _cell_matches(cell: Any, texts: list[str], column: str) -> bool:
    """A date or a command matches by its beginning, as in date=2026-12 or command=solve."""
    if column in ("date", "command"):
        return str(cell).removeprefix("tsghmc ").startswith(tuple(texts))
    return cell in texts
