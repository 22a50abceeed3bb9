"""The jobs of a sweep, or of several folders, joined into tables."""

import functools
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tsghmc_cli.measures.intervals import Estimate, resampled_means, slope
from tsghmc_cli.measures.rmse import rmse_slope, rmse_table
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.settings.schema import flatten
from tsghmc_cli.settings.study import Study

T = TypeVar("T")
STEP = "hparams.step_size"


def error_of(summary: dict[str, Any]) -> float:
    """What jobs are ranked by: W₂ where there is one, else the final excess risk."""
    if summary["status"] != "ok":
        return math.inf
    value = summary.get("sampling", {}).get("w2", {}).get("value", summary["excess_risk"]["mean"])
    return math.inf if value is None else float(value)


@dataclass
class Member:
    """One job, as far as it could be read."""

    number: int
    swept: dict[str, Any]
    settings: dict[str, Any]
    folder: Path
    study: Study = field(default_factory=Study)
    summary: dict[str, Any] = field(default_factory=lambda: {"status": "interrupted"})
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    damage: str | None = None

    def read(self) -> "Member":
        try:
            if (self.folder / "summary.json").exists() or (self.folder / "chains.npz").exists():
                result = Result(self.folder)
                self.summary = result.summary
                if self.status in ("ok", "diverged"):
                    self.arrays = result.arrays("chains")
                    # The paths of all chains of all jobs might not fit in memory together.
                    self.arrays["final"] = self.arrays.pop("excess")[:, -1].copy()
                    result.check_files()
        except Damaged as error:
            self.damage = str(error)
            if not self.arrays:
                self.summary = {"status": "failed"}
        return self

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def algorithm(self) -> str:
        return str(self.settings["algorithm"]["name"])

    @property
    def problem(self) -> str:
        """Jobs share axes only where this is equal."""
        problem = self.settings["problem"]
        return " ".join([problem["name"], *(Path(problem[key]).name for key in ("file", "data") if problem.get(key))])

    def setting(self, key: str) -> Any:
        """By its dotted name, whether it is swept or not."""
        return functools.reduce(dict.get, key.split("."), self.settings)  # type: ignore[arg-type]

    def measure(self, name: str, part: str = "value") -> float:
        value = self.summary.get("sampling", {}).get(name, {}).get(part)
        return math.nan if value is None else float(value)

    def final(self, part: str = "mean") -> float:
        value = self.summary.get("excess_risk", {}).get(part)
        return math.nan if value is None else float(value)

    def paths(self) -> np.ndarray:
        """The excess risk by chain and record."""
        return Result(self.folder).arrays("chains", "excess")["excess"]

    def without(self, *keys: str) -> dict[str, Any]:
        return {key: value for key, value in self.swept.items() if key not in keys}


def members_of(result: Result) -> list[Member]:
    if result.summary["kind"] == "run":
        return [Member(0, {}, result.config, result.folder).read()]
    try:
        plan = Plan.from_config(result.config)
    except (KeyError, TypeError) as error:
        raise Damaged(f"{result.folder} holds neither a run nor a sweep with a whole config.yaml.") from error
    return [
        Member(number, job.swept, job.settings, result.folder / str(number), plan.study_of(job)).read()
        for number, job in enumerate(plan.jobs)
    ]


def compared(results: list[Result]) -> list[Member]:
    """The jobs of several folders. The keys that tell them apart stand in for swept keys."""
    members = [member for result in results for member in members_of(result)]
    named = [{key: member.settings[key]["name"] for key in ("problem", "algorithm")} for member in members]
    flats = [names | {STEP: 0} | flatten(member.settings) for names, member in zip(named, members, strict=True)]
    keys: list[str] = []

    def kinds(chosen: list[str]) -> int:
        return len({json.dumps([flat.get(key) for key in chosen]) for flat in flats})

    for key in dict.fromkeys(key for flat in flats for key in flat):
        adds = kinds([*keys, key]) > kinds(keys) or (key == "algorithm" and kinds([key]) > 1)
        if adds and key not in ("report", "threads", "checkpoint_seconds"):
            keys.append(key)
    for number, (member, flat) in enumerate(zip(members, flats, strict=True)):
        member.number, member.swept, member.study = number, {key: flat.get(key) for key in keys}, Study()
    return members


def origins(members: list[Member]) -> list[str]:
    """Where each compared job is from, with the settings that differ but are not needed to tell the jobs apart."""
    flats, shown = [flatten(member.settings) for member in members], swept_keys(members)
    alike = ("problem.",) if "problem" not in shown else ()
    keys = [key for key in flats[0] if key.startswith(("hparams.", "chains", "iterations", "seed", "init", *alike))]
    others = [key for key in keys if key not in shown and any(flat.get(key) != flats[0][key] for flat in flats)]
    return [
        ", ".join([f"Job {member.number} is {member.folder}", *(f"{key}={flat.get(key)}" for key in others)]) + "."
        for member, flat in zip(members[:20], flats, strict=False)
    ]


def grouped(items: Iterable[T], by: Callable[[T], Any]) -> list[list[T]]:
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(repr(by(item)), []).append(item)
    return list(groups.values())


def lines_along(members: Iterable[Member], key: str) -> list[list[Member]]:
    """The finished jobs that differ in `key` alone, in its order."""
    finished = [member for member in members if member.arrays]
    lines = grouped(finished, lambda member: member.without(key))
    return [sorted(line, key=lambda member: member.swept.get(key) or 0) for line in lines]


def error_measure(members: list[Member]) -> str:
    """The name of what `error_of` gives for these jobs."""
    return "w2" if any(math.isfinite(member.measure("w2")) for member in members) else "excess_risk"


def swept_keys(members: list[Member]) -> list[str]:
    return list(dict.fromkeys(key for member in members for key in member.swept))


def sweep_rows(members: list[Member]) -> list[dict[str, Any]]:
    keys, sampled = swept_keys(members), any("w2" in member.summary.get("sampling", {}) for member in members)
    return [
        {"job": member.number, "status": member.status}
        | {key: member.swept.get(key) for key in keys}
        | {"excess_risk": member.final(), "excess_risk_se": member.final("se")}
        | ({"w2": member.measure("w2"), "w2_se": member.measure("w2", "se")} if sampled else {})
        | {"error": member.damage or member.summary.get("error")}
        | {"diverged_at": member.summary.get("diverged_at"), "warnings": len(member.summary.get("warnings", []))}
        for member in members
    ]


def rmse_rows(members: list[Member]) -> list[dict[str, Any]]:
    keys, rows = swept_keys(members), []
    for member in members:
        if "squared_errors" in member.arrays:
            table = rmse_table(member.arrays["step_sizes"], member.arrays["squared_errors"])
            labels = {"job": member.number} | {key: member.swept.get(key) for key in keys}
            rows += [labels | dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    return rows


def ladder_of(line: list[Member]) -> tuple[np.ndarray, Any] | None:
    """A line's step sizes, and the squared errors at each."""
    ladders = [member.arrays for member in line if "squared_errors" in member.arrays]
    by_step = {step: errors for a in ladders for step, errors in zip(a["step_sizes"], a["squared_errors"], strict=True)}
    return (np.array(sorted(by_step)), np.array([by_step[step] for step in sorted(by_step)])) if by_step else None


def step_sizes_of(line: list[Member]) -> np.ndarray:
    return np.array([member.settings["hparams"]["step_size"] for member in line])


def equal_times(line: list[Member]) -> bool:
    """To within the part of a step that ⌊T/λ⌋ leaves out."""
    times = step_sizes_of(line) * [member.settings["iterations"] for member in line]
    horizons = {member.settings["horizon"] for member in line}
    return (len(horizons) == 1 and None not in horizons) or bool(np.ptp(times) <= 1e-3 * times.max())


def w2_slope(line: list[Member]) -> Estimate:
    """Its interval takes each job's W₂ as log-normal, with the bootstrap's standard error."""
    values, errors = (np.array([member.measure("w2", part) for member in line]) for part in ("value", "se"))
    noise = np.random.default_rng(0).standard_normal((len(line), 1000))
    return slope(step_sizes_of(line), values, list(values[:, None] * np.exp(noise * (errors / values)[:, None])))


def slopes_of(line: list[Member]) -> dict[str, Estimate]:
    """Against the step size, for each measure that has one."""
    found = {}
    if ladder := ladder_of(line):
        found["rmse"] = rmse_slope(*ladder)
    if len(line) > 1 and equal_times(line):
        finals = np.array([member.final() for member in line])
        found["excess_risk"] = slope(step_sizes_of(line), finals, [resampled_means(m.arrays["final"]) for m in line])
        found["w2"] = w2_slope(line)
    return {measure: estimate for measure, estimate in found.items() if math.isfinite(estimate.value)}


def slope_rows(members: list[Member]) -> list[dict[str, Any]]:
    keys = [key for key in swept_keys(members) if key != STEP]
    return [
        {key: line[0].swept.get(key) for key in keys}
        | {"measure": measure, "slope": e.value, "low": e.low, "high": e.high}
        for line in lines_along(members, STEP)
        for measure, e in slopes_of(line).items()
    ]
