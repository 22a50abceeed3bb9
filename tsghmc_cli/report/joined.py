"""The members of a sweep or a comparison: its jobs, as far as they could be read, and sorted into groups."""

import dataclasses
import json
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tsghmc_cli.report.labels import algorithm_name, settings_label
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.results.summary import SUMMARY_FILE, JobSummary, Kind, Status
from tsghmc_cli.settings import STEP_SIZE, Study, flatten

_KEYS_WITHOUT_EFFECT = ("report", "progress", "threads", "checkpoint_seconds")  # on a job's numbers
_NOTABLE_PREFIXES = ("hparams.", "chains", "iterations", "seed", "init")
_MOST_ORIGINS = 20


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
        # The paths of all chains of all jobs might not fit in memory together, so only their ends are kept.
        self.arrays["final"] = self.arrays.pop("excess")[:, -1].copy()
        result.check_files()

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

    @property
    def final_risk(self) -> float:
        """The mean excess risk at the last record, or NaN."""
        return self.summary.excess_risk.mean

    @property
    def w2(self) -> float:
        """W₂ to the target, or NaN."""
        return self.summary.measure("w2").value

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


def compared(results: list[Result]) -> list[Member]:
    """The jobs of several folders, numbered anew. The keys that tell them apart stand in for swept keys."""
    members = [member for result in results for member in members_of(result)]
    settings = [_settings_by_preference(member) for member in members]
    keys = _distinguishing_keys(settings)
    renumbered = []
    for number, member in enumerate(members):
        swept = {key: settings[number].get(key) for key in keys}
        renumbered.append(dataclasses.replace(member, number=number, swept=swept, study=Study()))
    return renumbered


def _settings_by_preference(member: Member) -> dict[str, Any]:
    """A job's settings by dotted name, beginning with those by which a reader would rather tell jobs apart."""
    preferred = {
        "problem": member.settings["problem"]["name"],
        "algorithm": member.settings["algorithm"]["name"],
        STEP_SIZE: member.step_size,
    }
    return preferred | flatten(member.settings)


def _distinguishing_keys(settings: list[dict[str, Any]]) -> list[str]:
    """Going through the keys in order, each that tells more jobs apart than those before it."""

    def count_distinct(keys: list[str]) -> int:
        return len({json.dumps([job.get(key) for key in keys]) for job in settings})

    chosen: list[str] = []
    for key in _keys_of(settings):
        if key in _KEYS_WITHOUT_EFFECT:
            continue
        tells_more_apart = count_distinct([*chosen, key]) > count_distinct(chosen)
        is_varying_algorithm = key == "algorithm" and count_distinct([key]) > 1  # always worth naming
        if tells_more_apart or is_varying_algorithm:
            chosen.append(key)
    return chosen


def origins(members: list[Member]) -> list[str]:
    """Where each compared job is from, with the settings that differ but are not needed to tell the jobs apart."""
    keys = _further_differences(members)
    sentences = []
    for member in members[:_MOST_ORIGINS]:
        settings = flatten(member.settings)
        differences = "".join(f", {key}={settings.get(key)}" for key in keys)
        sentences.append(f"Job {member.number} is {member.folder}{differences}.")
    return sentences


def _further_differences(members: list[Member]) -> list[str]:
    """The notable keys in which the jobs differ, beyond the swept ones."""
    swept = swept_keys(members)
    prefixes: tuple[str, ...] = _NOTABLE_PREFIXES
    if "problem" not in swept:  # different problems differ in their own keys as a matter of course
        prefixes += ("problem.",)
    settings = [flatten(member.settings) for member in members]
    first = settings[0]
    notable = [key for key in first if key.startswith(prefixes) and key not in swept]
    return [key for key in notable if any(job.get(key) != first[key] for job in settings)]


def swept_keys(members: list[Member]) -> list[str]:
    """The dotted name of every setting that is swept for any job."""
    return _keys_of([member.swept for member in members])


def _keys_of(mappings: list[dict[str, Any]]) -> list[str]:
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
    return [sorted(line, key=lambda member: member.swept.get(key) or 0) for line in lines]


def ranking_measure(members: list[Member]) -> str:
    """Which measure these jobs are ranked by. For samplers that is never the excess risk."""
    if any(math.isfinite(member.w2) for member in members):
        return "w2"
    if not all(member.has_measure("excess_risk") for member in members):
        return "moment_error"
    return "held_out_error" if any(member.summary.held_out_error for member in members) else "excess_risk"
