"""The losses that a table of losses, returns or prices stands for."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.problems.base import Sources
from tsghmc_cli.problems.reading import Example, TableSettings, open_table
from tsghmc_cli.settings.validation import Column, NonNegative
from tsghmc_cli.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class RiskSettings(TableSettings):
    level: float
    eta: NonNegative
    power: NonNegative
    values: Literal["losses", "returns", "prices"]

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            meant = self.level / 100 if 1 < self.level < 100 else 0.95
            raise BadInput(
                f"problem.level is a confidence between 0 and 1, not {self.level:g}. "
                f"For {100 * meant:g}%, write problem.level={meant:g}."
            )


def read_losses(
    settings: RiskSettings, sources: Sources, example_columns: list[Column]
) -> tuple[np.ndarray, list[str]]:
    """The losses, oldest first where there are dates, and the names of their columns."""
    table = open_table(settings, sources, Example("danish.csv", example_columns))
    values = table.values if settings.values == "losses" else _oldest_first(table, settings, sources)
    if settings.values == "prices":
        table.refuse_cells(
            table.values <= 0, "is not a positive price. If these are returns, set problem.values=returns"
        )
        values = values[1:] / values[:-1] - 1
    elif len(values) > 1:
        _warn_of_prices(values, table.names, settings, sources)
    _check_level(len(values), table, settings.level, sources)
    losses = values if settings.values == "losses" else 0.0 - values
    return np.ascontiguousarray(losses), table.names


def _oldest_first(table: Table, settings: RiskSettings, sources: Sources) -> np.ndarray:
    order = table.date_order()
    if order == -1:
        sources.notes.append(
            f"The dates run from newest to oldest, so the {settings.values} were read from the bottom up."
        )
        return table.values[::-1]
    if order is None and settings.values == "prices":
        sources.warnings.append("The dates are not in order. Returns were taken between neighbouring rows.")
    return table.values


def _warn_of_prices(values: np.ndarray, names: list[str], settings: RiskSettings, sources: Sources) -> None:
    suspects = [name for name, suspect in zip(names, _look_like_prices(values), strict=True) if suspect]
    if suspects:
        sources.warnings.append(
            f"These columns look like prices, but are read as {settings.values}: {listed(suspects)}. "
            "If they are prices, set problem.values=prices."
        )


def _look_like_prices(values: np.ndarray) -> np.ndarray:
    """Columns that are positive, and that move little from row to row beside their spread or their level."""
    values = values[:20_000]
    changes = np.diff(values, axis=0)
    spread = abs(values - np.median(values, axis=0)).mean(axis=0)
    # Between independent rows, the mean move is at least the mean distance from the median.
    wanders = (abs(changes).mean(axis=0) < 0.6 * spread) & (len(values) >= 8)
    is_short_and_steady = (abs(changes).max(axis=0) < 0.25 * values.min(axis=0)) & (len(values) < 30)
    rises_and_falls = (changes > 0).any(axis=0) & (changes < 0).any(axis=0)
    return (values > 0).all(axis=0) & rises_and_falls & (wanders | is_short_and_steady)


def _check_level(rows: int, table: Table, level: float, sources: Sources) -> None:
    if level < 0.5:
        sources.warnings.append(
            f"problem.level={level:g} averages the worst {1 - level:.0%} of the rows. The level is "
            f"a confidence: for the worst {100 * level:g}%, write problem.level={1 - level:.10g}."
        )
    needed = math.ceil((1 - 1e-9) / (1 - level))
    if rows < needed:
        raise BadInput(
            f"{table.file}, column {listed(table.names)}: {rows:,} rows of losses are too few for "
            f"problem.level={level:g}, whose tail would hold less than one. Give at least {needed:,} rows, "
            "or lower the level."
        )
