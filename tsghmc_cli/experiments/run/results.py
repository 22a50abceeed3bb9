"""What has been measured of a run so far. Each group of measures adds its own part."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.results.files import write_arrays, write_csv
from tsghmc_cli.results.summary import JobSummary


@dataclass
class RunResults:
    summary: JobSummary
    tables: dict[str, Any] = field(default_factory=dict)  # NAME.csv
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # chains.npz
    other_arrays: dict[str, dict[str, Any]] = field(default_factory=dict)  # NAME.npz

    def warn(self, *warnings: str | None) -> None:
        """A check that has nothing to say gives None."""
        self.summary.warnings += filter(None, warnings)

    def note(self, *notes: str | None) -> None:
        self.summary.notes += filter(None, notes)

    def write_files(self, folder: Path) -> None:
        """All but the summary."""
        for name, table in self.tables.items():
            write_csv(folder / f"{name}.csv", table)
        for name, arrays in ({"chains": self.arrays} | self.other_arrays).items():
            write_arrays(folder / f"{name}.npz", arrays)
