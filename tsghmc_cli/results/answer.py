"""What a job has found, and how that is written to its folder."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.results.files import write_arrays, write_csv, write_json
from tsghmc_cli.results.summary import JobSummary, Measurements, Status, write_summary
from tsghmc_cli.tables.reading import Reading


@dataclass(kw_only=True)
class Answer(Measurements):
    failures: list[str] = field(default_factory=list)  # the checks that it failed. With any, its status is unvouched
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)  # how it was found. A page puts this last

    solution: dict[str, Any] = field(default_factory=dict)  # solution.json
    tables: dict[str, Any] = field(default_factory=dict)  # NAME.csv
    arrays: dict[str, dict[str, Any]] = field(default_factory=dict)  # NAME.npz
    documents: dict[str, dict[str, Any]] = field(default_factory=dict)  # further JSON files, by name
    reading: Reading | None = None  # reading.json

    is_unstable: bool = False  # some chains are lost, by their steps or their start, so no other advice holds
    points: np.ndarray | None = None  # values of θ that it rests on, a row each: a minimiser, or some draws
    kept_draws: Any = None  # of a posterior, for inference/evidence.py

    @property
    def status(self) -> Status:
        if self.diverged_chains:
            return Status.DIVERGED
        return Status.UNVOUCHED if self.failures else Status.OK

    def warn(self, *warnings: str | None) -> None:
        """A check that has nothing to say gives None."""
        self.warnings += filter(None, warnings)

    def note(self, *notes: str | None) -> None:
        self.notes += filter(None, notes)

    def added_to(self, opening: JobSummary) -> JobSummary:
        """The summary of the finished job."""
        measured = {each.name: getattr(self, each.name) for each in dataclasses.fields(Measurements)}
        return dataclasses.replace(
            opening,
            status=self.status,
            findings=self.findings,
            warnings=self.failures + opening.warnings + self.warnings,
            notes=opening.notes + self.notes,
            method=self.method or None,
            **measured,
        )

    def write(self, folder: Path, opening: JobSummary) -> None:
        """The summary comes last, so a final status means that all the rest is there."""
        for name, table in self.tables.items():
            write_csv(folder / f"{name}.csv", table)
        for name, arrays in self.arrays.items():
            write_arrays(folder / f"{name}.npz", arrays)
        for name, document in self.documents.items():
            write_json(folder / name, document)
        if self.reading:
            write_json(folder / "reading.json", dataclasses.asdict(self.reading))
        if self.solution:
            write_json(folder / "solution.json", {"status": self.status} | self.solution)
        write_summary(folder, self.added_to(opening))
