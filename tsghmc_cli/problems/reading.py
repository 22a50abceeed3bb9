"""The keys and the reading that the problems with a table have in common."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.base import BatchSize, Sources
from tsghmc_cli.tables.request import Request, Use
from tsghmc_cli.validation import Column, File, OneOrMore

if TYPE_CHECKING:
    from tsghmc_cli.tables.table import Table

_DATA = Path(__file__).parent / "data"


@dataclass(frozen=True, kw_only=True)
class TableSettings:
    batch_size: BatchSize
    data: File | None
    columns: OneOrMore[Column] | Column | None
    missing: Literal["refuse", "drop"]
    decimal: Literal["auto", "point", "comma"] = "auto"
    sheet: Column | None = None
    missing_values: list | None = None  # of numbers or words. It may be empty
    exclude: OneOrMore[Column] | Column | None = None
    group: Column | None = None
    dates: Literal["auto", "day_first", "month_first"] = "auto"


@dataclass(frozen=True, kw_only=True)
class FeatureSettings(TableSettings):
    target: Column | None = None
    categorical: OneOrMore[Column] | Column | None = None


@dataclass(frozen=True)
class Example:
    """A table that ships with the package, for when the user gives none."""

    file: str
    columns: list[Column] | None = None


def open_table(settings: TableSettings, sources: Sources, example: Example | None = None, **needs: Any) -> Table:
    """The user's table, or else the example. `sources` is told which. `needs` are further fields of the `Request`."""
    from tsghmc_cli.tables.table import read_table

    path = settings.data
    columns = _as_list(settings.columns)
    if path is None:
        assert example
        path = str(_DATA / example.file)
        columns = columns or example.columns
    categorical = _as_list(getattr(settings, "categorical", None)) or []
    if categorical and needs.get("use") is not Use.FEATURES:
        raise BadInput("problem.categorical is for features, so it needs problem.target.")
    table = read_table(request_for(settings, path, columns, categorical=categorical, **needs))
    sources.data_file = path
    if settings.data:
        sources.watch(path)
        sources.table = table
        sources.reading = table.reading
        sources.notes += table.notes
        sources.warnings += table.warnings
    return table


def request_for(settings: TableSettings, path: str, columns: list[Any] | None, **needs: Any) -> Request:
    return Request(
        path,
        columns,
        missing=settings.missing,
        decimal=settings.decimal,
        sheet=settings.sheet,
        missing_values=settings.missing_values,
        exclude=_as_list(settings.exclude) or [],
        group=settings.group,
        dates=settings.dates,
        **needs,
    )


def _as_list(given: Any) -> list[Any] | None:
    return given if given is None or isinstance(given, list) else [given]


def columns_among(settings: TableSettings, names: list[str]) -> tuple[dict[str, str], list[str]]:
    """The column of the user's table for each of these names that has one, and all its columns."""
    from tsghmc_cli.tables.cells import name_key
    from tsghmc_cli.tables.table import column_names

    assert settings.data
    columns = column_names(Request(settings.data, names, decimal=settings.decimal, sheet=settings.sheet))
    by_key = {name_key(column): column for column in reversed(columns)}
    found = {name: name if name in columns else by_key.get(name_key(name)) for name in names}
    return {name: column for name, column in found.items() if column}, columns


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns with mean 0 and deviation 1 (divisor n), their means and their deviations. A constant one gives zeros."""
    constant = np.ptp(values, axis=0) == 0
    mean = np.where(constant, values[0], values.mean(axis=0))
    deviation = np.where(constant, 1.0, values.std(axis=0))
    return (values - mean) / deviation, mean, deviation
