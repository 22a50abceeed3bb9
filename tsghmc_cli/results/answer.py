"""What `solve`, `check` and `predict` find, and how it is written."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.models.model import Model
from tsghmc_cli.results.files import write_arrays, write_csv, write_json
from tsghmc_cli.results.summary import JobSummary, Minimum, Status, open_folder
from tsghmc_cli.tables.reading import Reading


@dataclass
class Answer:
    failures: list[str] = field(default_factory=list)  # the checks that it failed. With any, its status is unvouched
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)  # how it was found. A page puts this last

    solution: dict[str, Any] = field(default_factory=dict)  # solution.json
    tables: dict[str, Any] = field(default_factory=dict)  # NAME.csv
    arrays: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # NAME.npz

    reading: Reading | None = None  # reading.json

    optimum: Minimum = field(default_factory=Minimum)
    parameters: list[str] | None = None  # the names of the draws in trajectory.npz, if there are any
    shapes: dict[str, list[int]] | None = None  # of the named arrays that those draws lay end to end
    points: np.ndarray | None = None  # values of θ that it rests on, a row each: a minimiser, or some draws
    suggested: dict[str, float] | None = None  # hyperparameters

    @property
    def status(self) -> Status:
        return Status.UNVOUCHED if self.failures else Status.OK

    def keep_observations(self, model: Model, seed: int) -> None:
        """Add what ArviZ and the report's predictive check need, so that a folder does without the model."""
        if "trajectory" in self.arrays:
            self.arrays |= model.observation_arrays(self.arrays["trajectory"]["theta"], seed)

    def write(self, folder: Path, config: dict[str, Any], summary: JobSummary) -> None:
        """The summary comes last, so a final status means that all the rest is there."""
        for name, table in self.tables.items():
            write_csv(folder / f"{name}.csv", table)
        for name, arrays in self.arrays.items():
            write_arrays(folder / f"{name}.npz", arrays)
        if self.reading:
            write_json(folder / "reading.json", dataclasses.asdict(self.reading))
        if self.solution:
            write_json(folder / "solution.json", {"status": self.status} | self.solution)
        finished = dataclasses.replace(
            summary,
            status=self.status,
            findings=self.findings,
            warnings=self.failures + summary.warnings + self.warnings,
            notes=summary.notes + self.notes,
            method=self.method or None,
            optimum=self.optimum,
            parameters=self.parameters,
            shapes=self.shapes,
            first_draw=0 if self.parameters else None,
            suggested=self.suggested,
        )
        open_folder(folder, config, finished)
