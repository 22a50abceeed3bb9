"""What has been measured of a run so far. Each group of measures returns it with its own part added."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.results.files import write_arrays, write_csv
from tsghmc_cli.results.summary import JobSummary


@dataclass(frozen=True)
class RunResults:
    summary: JobSummary
    tables: dict[str, Any] = field(default_factory=dict)  # NAME.csv
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # chains.npz
    reported_draws: np.ndarray | None = None  # draws.npz, for a model whose own scales are not θ's

    def adding(
        self, summary: JobSummary, tables: dict[str, Any] | None = None, arrays: dict[str, np.ndarray] | None = None
    ) -> "RunResults":
        """With this summary in place of the old, and with more tables and arrays."""
        return RunResults(summary, self.tables | (tables or {}), self.arrays | (arrays or {}), self.reported_draws)

    def warning(self, *warnings: str | None) -> "RunResults":
        """With these warnings too. A check that has nothing to say gives None."""
        added = [warning for warning in warnings if warning]
        return self.adding(dataclasses.replace(self.summary, warnings=self.summary.warnings + added))

    def noting(self, *notes: str | None) -> "RunResults":
        added = [note for note in notes if note]
        return self.adding(dataclasses.replace(self.summary, notes=self.summary.notes + added))

    def write_files(self, folder: Path) -> None:
        """All but the summary."""
        for name, table in self.tables.items():
            write_csv(folder / f"{name}.csv", table)
        write_arrays(folder / "chains.npz", self.arrays)
        if self.reported_draws is not None:
            write_arrays(folder / "draws.npz", {"values": self.reported_draws})
