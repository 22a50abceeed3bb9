"""VaR and CVaR of equally likely losses, and the losses that a table stands for."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.problems.support.base import Problem
from tsghmc_cli.problems.support.data import TableSettings, open_table
from tsghmc_cli.settings.validation import Column, NonNegative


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


def quantile_rank(count: int, level: float) -> int:
    """The index, among sorted values, of the least x with P(X ≤ x) ≥ level. 0.95 × 100 must not round up."""
    return min(count, max(1, math.ceil(count * level * (1 - 1e-13)))) - 1


def var_and_cvar(losses: np.ndarray, level: float) -> tuple[float, float]:
    rank = quantile_rank(len(losses), level)
    parted = np.partition(losses, rank)
    var = parted[rank]
    return float(var), float(var + np.sum(parted[rank + 1 :] - var) / (len(losses) - level * len(losses)))


def typical_size(values: np.ndarray) -> float:
    """The mean absolute deviation from the median; failing that, the values' own size, or 1."""
    return float(np.mean(abs(values - np.median(values))) or np.mean(abs(values)) or 1.0)


def tail_warning(count: int, level: float) -> str | None:
    if (tail := count - level * count) > 19.999:
        return None
    return (
        f"The tail holds only {tail:.3g} rows, so the answer is exact for this table but says little about new losses."
    )


def _look_like_prices(values: np.ndarray) -> np.ndarray:
    """Columns that are positive, and that move little from row to row beside their spread or their level."""
    values = values[:20_000]
    moves = np.abs(np.diff(values, axis=0))
    # Between independent rows, the mean move is at least the mean distance from the median.
    wander = (moves.mean(axis=0) < 0.6 * abs(values - np.median(values, axis=0)).mean(axis=0)) & (len(values) >= 8)
    turns = (np.diff(values, axis=0) > 0).any(axis=0) & (np.diff(values, axis=0) < 0).any(axis=0)
    steady = (moves.max(axis=0) < 0.25 * values.min(axis=0)) & (len(values) < 30)
    return (values > 0).all(axis=0) & turns & (wander | steady)


def read_losses(problem: Problem, usual_columns: list[Column]) -> tuple[np.ndarray, list[str]]:
    settings: RiskSettings = problem.settings
    table = open_table(problem, "danish.csv", usual_columns)
    values, order = table.values, 1 if settings.values == "losses" else table.date_order()
    if order == -1:
        values = values[::-1]
        problem.notes += (
            f"The dates run from newest to oldest, so the {settings.values} were read from the bottom up.",
        )
    if settings.values == "prices":
        mend = "If these are returns, set problem.values=returns"
        table.refuse_cells(table.values <= 0, f"is not a positive price. {mend}")
        if order is None:
            problem.warnings += ("The dates are not in order. Returns were taken between neighbouring rows.",)
        values = values[1:] / values[:-1] - 1
    elif len(values) > 1 and (suspects := _look_like_prices(values)).any():
        names = listed(name for name, suspect in zip(table.names, suspects, strict=True) if suspect)
        problem.warnings += (
            f"These columns look like prices, but are read as {settings.values}: {names}. "
            "If they are prices, set problem.values=prices.",
        )
    if settings.level < 0.5:
        problem.warnings += (
            f"problem.level={settings.level:g} averages the worst {1 - settings.level:.0%} of the rows. The level is "
            f"a confidence: for the worst {100 * settings.level:g}%, write problem.level={1 - settings.level:.10g}.",
        )
    needed = math.ceil((1 - 1e-9) / (1 - settings.level))
    if len(values) < needed:
        raise BadInput(
            f"{table.file}, column {listed(table.names)}: {len(values):,} rows of losses are too few for "
            f"problem.level={settings.level:g}, whose tail would hold less than one. Give at least {needed:,} rows, "
            "or lower the level."
        )
    return np.ascontiguousarray(values if settings.values == "losses" else 0.0 - values), table.names
