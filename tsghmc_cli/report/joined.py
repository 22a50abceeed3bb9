"""The members of a sweep or a comparison: its jobs, as far as they could be read, and sorted into groups."""

import functools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tsghmc_cli.inference.measures import diagnosis
from tsghmc_cli.inference.measures.ladder_errors import LadderErrors
from tsghmc_cli.inference.measures.slopes import UNCONVERGED, UNSTABLE
from tsghmc_cli.report.labels import algorithm_name, settings_label
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.results.summary import SUMMARY_FILE, JobSummary, Kind, Status
from tsghmc_cli.settings import Study

_MOST_R_HAT = 1.1  # beyond it, a sampler's error is mostly that of its start


class Measured(NamedTuple):
    """A value and its standard error. Either is NaN where the job has none."""

    value: float
    se: float


def _empty_summary(status: Status = Status.INTERRUPTED) -> JobSummary:
    """Stands in for a summary that is not written yet, or cannot be read."""
    return JobSummary(status=status, versions={})


@dataclass
class Member:
    number: int
    swept: dict[str, Any]  # the settings that tell it from the other jobs, by their dotted names
    settings: dict[str, Any]  # all of them, nested
    folder: Path
    study: Study = field(default_factory=Study)

    # Filled in by `read`.
    summary: JobSummary = field(default_factory=_empty_summary)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # of chains.npz, with "final" in place of "excess"
    fault: str | None = None  # UNSTABLE or UNCONVERGED, if its errors say little of its settings
    damage: str | None = None  # what is wrong with its files

    def read(self) -> "Member":
        """Fill in what the job's folder holds. A damaged file is noted, so that the other jobs are still reported."""
        has_started = (self.folder / SUMMARY_FILE).exists() or (self.folder / "chains.npz").exists()
        if not has_started:
            return self
        try:
            self._read_result(Result(self.folder))
        except Damaged as error:
            self.damage = str(error)
            if not self.has_results:
                self.summary = _empty_summary(Status.FAILED)
        return self

    def _read_result(self, result: Result) -> None:
        self.summary = result.job_summary
        if not self.status.has_results:
            return
        arrays = result.arrays("chains")
        if "excess" not in arrays:
            raise Damaged(f"{self.folder / 'chains.npz'} is damaged: it lacks the excess risks.")
        self.arrays = arrays
        self.fault = self._fault(arrays["excess"])
        # The paths of all chains of all jobs might not fit in memory together, so only their ends are kept.
        self.arrays["final"] = self.arrays.pop("excess")[:, -1].copy()
        result.check_files()

    def _fault(self, excess: np.ndarray) -> str | None:
        summary = self.summary
        if summary.diverged_chains or summary.lost_chains:
            return UNSTABLE
        has_risk = not np.isnan(excess).any()
        if has_risk and diagnosis.far_off(excess, self.thermal_excess).any():
            return UNSTABLE
        if summary.sampling is not None:
            return UNCONVERGED if (summary.r_hat or 1) > _MOST_R_HAT else None
        return UNCONVERGED if has_risk and diagnosis.late_fall(excess) else None

    @property
    def thermal_excess(self) -> float:
        dim = len(self.summary.optimum.theta or self.summary.parameters or [0])
        return diagnosis.thermal_excess(dim, float(self.setting("hparams.beta")))

    def excess_risk_paths(self) -> np.ndarray:
        """The excess risk by chain and record, read afresh from the folder."""
        return Result(self.folder).arrays("chains", "excess")["excess"]

    @property
    def status(self) -> Status:
        return self.summary.status

    @property
    def has_results(self) -> bool:
        """Whether it ran to its end, diverged or not, and its arrays could be read."""
        return bool(self.arrays)

    @property
    def has_ladder(self) -> bool:
        """Whether it ran the RMSE ladder."""
        return "squared_errors" in self.arrays

    @functools.cached_property
    def ladder(self) -> LadderErrors:
        return LadderErrors.among(self.arrays)

    @property
    def final_risk(self) -> float:
        """The mean excess risk at the last record, or NaN."""
        return self.summary.excess_risk.mean

    @property
    def w2(self) -> float:
        """W₂ to the target, or NaN."""
        return self.summary.measure("w2").value

    def floor_by_chance(self, measure: str) -> float:
        """What as many exact draws as this job's are worth would show, or NaN."""
        return self.summary.measure("w2_floor_at_ess").value if measure == "w2" else self.summary.measure(measure).floor

    @property
    def is_trial(self) -> bool:
        return str(self.swept.get("stage")).startswith("round")

    def has_measure(self, measure: str) -> bool:
        """Whether it is judged by this one. A job that diverged may have no figure for it."""
        samples = self.settings["task"] == "sample" and math.isfinite(float(self.settings["hparams"]["beta"]))
        if measure in ("excess_risk", "held_out_error"):
            return not samples
        return samples and (measure in (self.summary.sampling or {}) or self.status == Status.DIVERGED)

    def measured(self, measure: str) -> Measured:
        taken = self.summary.measured(measure)
        return Measured(taken.mean, taken.se)

    @property
    def algorithm(self) -> str:
        return str(self.settings["algorithm"]["name"])

    @property
    def problem(self) -> str:
        """The problem's name, with those of its model and data files. Jobs share axes only where this is equal."""
        problem = self.settings["problem"]
        files = [Path(problem[key]).name for key in ("file", "data") if problem.get(key)]
        return " ".join([problem["name"], *files])

    @property
    def file_suffix(self) -> str:
        """Tells a figure of this job's problem from those of other problems."""
        return "_" + re.sub(r"\W+", "_", self.problem)

    @property
    def step_size(self) -> float:
        return self.settings["hparams"]["step_size"]

    def setting(self, key: str) -> Any:
        """A setting by its dotted name, whether it is swept or not."""
        value: Any = self.settings
        for name in key.split("."):
            value = value.get(name)
        return value

    def swept_without(self, *keys: str) -> dict[str, Any]:
        return {key: value for key, value in self.swept.items() if key not in keys}

    def label_without(self, *keys: str) -> str:
        """Its name in a legend: the swept settings, but for the problem and `keys`. With none left, its algorithm."""
        return settings_label(self.swept_without("problem", *keys)) or algorithm_name(self.algorithm)


Line = list[Member]  # jobs that differ in one setting alone, in the order of that setting


def members_of(result: Result) -> list[Member]:
    """The jobs of a sweep, whether they have run or not. A single run is its own only job."""
    if result.kind == Kind.RUN:
        return [Member(number=0, swept={}, settings=result.config, folder=result.folder).read()]
    plan = Plan.from_config(result.config)
    return [
        Member(number, job.swept, job.settings, result.folder / str(number), plan.study_of(job)).read()
        for number, job in enumerate(plan.jobs)
    ]


def swept_keys(members: list[Member]) -> list[str]:
    """The dotted name of every setting that is swept for any job."""
    return keys_of([member.swept for member in members])


def keys_of(mappings: list[dict[str, Any]]) -> list[str]:
    """Each key once, in the order of first appearance."""
    return list(dict.fromkeys(key for mapping in mappings for key in mapping))


def with_results(members: Iterable[Member]) -> list[Member]:
    return [member for member in members if member.has_results]


def grouped(members: Iterable[Member], by: Callable[[Member], Any]) -> list[list[Member]]:
    """The jobs for which `by` gives the same, in the order of first appearance."""
    groups: dict[str, list[Member]] = {}
    for member in members:
        key = repr(by(member))  # settings hold lists and dictionaries, which cannot be keys
        groups.setdefault(key, []).append(member)
    return list(groups.values())


def by_problem(members: Iterable[Member]) -> list[list[Member]]:
    """The groups of jobs that can share axes."""
    return grouped(members, lambda member: member.problem)


def lines_along(members: Iterable[Member], key: str) -> list[Line]:
    """The jobs with results, in groups that differ in `key` alone. Each group is sorted by it."""
    lines = grouped(with_results(members), lambda member: member.swept_without(key))
    return [sorted(line, key=lambda member: float(member.swept.get(key) or 0)) for line in lines]


def ranking_measure(members: list[Member]) -> str:
    """Which measure these jobs are ranked by. For samplers that is never the excess risk."""
    if any(math.isfinite(member.w2) for member in members):
        return "w2"
    if not all(member.has_measure("excess_risk") for member in members):
        return "moment_error"
    return "held_out_error" if any(member.summary.held_out_error for member in members) else "excess_risk"
