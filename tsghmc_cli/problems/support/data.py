"""The keys and the reading that the problems with a table have in common."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from tsghmc_cli.problems.support.base import Problem
from tsghmc_cli.settings.validation import Column, File, Rule
from tsghmc_cli.tables.table import Request, Table, read_table

BUILT_IN = Path(__file__).parent.parent / "data"
BatchSize = Annotated[int, Rule("a whole number from 1 to 100,000", lambda x: 1 <= x <= 100_000)]


@dataclass(frozen=True, kw_only=True)
class TableSettings:
    batch_size: BatchSize
    data: File | None
    columns: list[Column] | Column | None
    missing: Literal["refuse", "drop"]
    decimal: Literal["auto", "point", "comma"] = "auto"
    sheet: Column | None = None


def open_table(
    problem: Problem,
    built_in: str = "",
    usual_columns: list[Column] | None = None,
    target: Column | None = None,
    labels: bool = False,
    positive: object = None,
) -> Table:
    """The user's table, which becomes the problem's `source`, or else the built-in one with its usual columns."""
    settings: TableSettings = problem.settings
    columns = [settings.columns] if isinstance(settings.columns, str | int) else settings.columns
    if settings.data is None:
        columns = columns or usual_columns
    path = settings.data or str(BUILT_IN / built_in)
    table = read_table(
        Request(path, columns, target, labels, positive, settings.missing, settings.decimal, settings.sheet)
    )
    problem.data_file = path
    if settings.data:
        problem.files += (path,)
        problem.source = table
        problem.notes += tuple(table.notes)
        problem.warnings += tuple(table.warnings)
    return table


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns with mean 0 and deviation 1 (divisor n), their means and their deviations. A constant one gives zeros."""
    constant = np.ptp(values, axis=0) == 0
    mean, deviation = np.where(constant, values[0], values.mean(axis=0)), np.where(constant, 1.0, values.std(axis=0))
    return (values - mean) / deviation, mean, deviation
