"""What `solve` and `check` leave behind."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.results.files import write_arrays, write_csv, write_json
from tsghmc_cli.studies.job import Job
from tsghmc_cli.studies.run import open_folder, opening_summary


@dataclass
class Answer:
    doubts: list[str] = field(default_factory=list)  # any of these, and the answer is not vouched for
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    solution: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # by file
    summary: dict[str, Any] = field(default_factory=dict)

    def write(self, folder: Path, job: Job, kind: str, command: str, began: float) -> None:
        status, summary = "unvouched" if self.doubts else "ok", opening_summary(job, command, kind)
        for name, table in self.tables.items():
            write_csv(folder / f"{name}.csv", table)
        for name, arrays in self.arrays.items():
            write_arrays(folder / f"{name}.npz", arrays)
        if self.solution:
            write_json(folder / "solution.json", {"status": status} | self.solution)
        summary |= self.summary | {"status": status, "findings": self.findings}
        summary["warnings"] = self.doubts + summary["warnings"] + self.warnings
        summary["notes"] += self.notes
        summary["seconds"] |= {"total": time.monotonic() - began}
        open_folder(folder, job.settings.plain(), summary)
