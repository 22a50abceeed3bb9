"""A member is one job of a sweep or a comparison, as far as it could be read."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tsghmc_cli.report.labels import algorithm_name, settings_label
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.results.summary import SUMMARY_FILE, JobSummary, Status
from tsghmc_cli.settings.study import Study

STEP_SIZE = "hparams.step_size"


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
        if measure == "excess_risk":
            return not samples
        return samples and (measure in (self.summary.sampling or {}) or self.status == Status.DIVERGED)

    def measured(self, measure: str) -> Measured:
        """The final "excess_risk", or a sampling measure such as "w2"."""
        if measure == "excess_risk":
            return Measured(self.summary.excess_risk.mean, self.summary.excess_risk.se)
        taken = self.summary.measure(measure)
        return Measured(taken.value, taken.se)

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
