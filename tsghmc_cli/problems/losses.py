"""The losses that a table of losses, returns or prices stands for, and the VaR and CVaR of their tail."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from tsghmc_cli.messages import BadInput, listed, number, percent, to_error
from tsghmc_cli.problems.base import Sources
from tsghmc_cli.problems.reading import Example, TableSettings, open_table
from tsghmc_cli.tables.request import Order, Use
from tsghmc_cli.validation import Column, NonNegative

if TYPE_CHECKING:
    from tsghmc_cli.tables.table import Table

_ORDERS = {"returns": Order.HELPS, "prices": Order.DECIDES}
_GAINS = re.compile(
    r"(?i)(?<![a-z])(p ?[&/n] ?l|p and l|pl|profits?|gains?|(log ?)?returns?|rets?"
    r"|earnings|net income|gewinn|rendite)(?![a-z])"
)
_LOSSES = re.compile(r"(?i)loss|claim|cost|damage|schaden|verlust")
S = TypeVar("S", bound="RiskSettings")

_LEAST_TAIL_ROWS = 20


@dataclass(frozen=True, kw_only=True)
class RiskSettings(TableSettings):
    level: float
    eta: NonNegative
    power: NonNegative
    values: Literal["losses", "returns", "prices"] | None  # None is losses, unless the table looks otherwise

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            meant = self.level / 100 if 1 < self.level < 100 else 0.95
            raise BadInput(
                f"problem.level is a confidence between 0 and 1, not {self.level:g}. "
                f"For {100 * meant:g}%, write problem.level={meant:g}."
            )


def with_values_settled(settings: S) -> S:
    return dataclasses.replace(settings, values=settings.values or "losses")


def read_losses(
    settings: RiskSettings, sources: Sources, example_columns: list[Column], may_pool: bool
) -> tuple[np.ndarray, Table]:
    """The losses, oldest first where the order matters and is known, and the table that they come from.

    With `may_pool`, a column of losses that the user names may hold several series, one under another.
    """
    kind = settings.values or "losses"
    table = open_table(
        settings,
        sources,
        Example("danish.csv", example_columns),
        use=Use.ASSETS,
        order=_ORDERS.get(kind, Order.NONE),
        may_pool=may_pool and kind == "losses",
    )
    values = table.values
    if table.is_download and kind != "prices":
        raise BadInput(
            f"{table.file} has open, high, low or close columns, so it holds prices. Set problem.values=prices."
        )
    if kind == "prices":
        table.refuse_cells(values <= 0, "is not a positive price. If these are returns, set problem.values=returns")
        values = values[1:] / values[:-1] - 1
    elif len(values) > 1:
        _warn_of_prices(values, table.names, kind, sources)
    if settings.values is None and settings.data:
        _review_direction(table, sources)
    _check_level(len(values), table, settings.level, sources)
    return np.ascontiguousarray(values if kind == "losses" else 0.0 - values), table


def _review_direction(table: Table, sources: Sources) -> None:
    """The user has not said what the numbers are. Taking gains for losses would report the wrong tail."""
    headings = [column.name for column in table.reading.columns if column.encoding]
    if not (table.values < 0).any():
        return
    choice = "If a positive number is a gain, set problem.values=returns. If it is a loss, problem.values=losses."
    if gains := [name for name in headings if _GAINS.search(name.replace("_", " "))]:
        raise BadInput(f"{table.file}, column {gains[0]}: these look like gains, and would be read as losses. {choice}")
    if np.mean(table.values < 0) > 0.1 and not all(map(_LOSSES.search, headings)):
        sources.warnings.append(f"The numbers have both signs, and were read as losses. {choice}")


def loss_format(settings: RiskSettings) -> Callable[[float], str]:
    """A change of price is a share. Any other number is in the table's own units."""
    return percent if settings.values == "prices" else functools.partial(number, digits=6)


def interval_format(low: float, high: float, is_share: bool) -> Callable[[float], str]:
    """For a loss with this 95% interval: to two digits of its standard error."""
    factor, sign = (100, "%") if is_share else (1, "")
    return lambda loss: to_error(factor * loss, factor * (high - low) / 4, digits=2) + sign


def describe_tail(settings: RiskSettings) -> str:
    """Which end of the table's numbers the risk is about."""
    ends = {"losses": "the largest numbers", "returns": "the lowest returns", "prices": "the steepest falls in price"}
    return (
        f"The tail is that of {ends[settings.values or 'losses']}. VaR and CVaR are given as losses, so more is worse."
    )


def _warn_of_prices(values: np.ndarray, names: list[str], kind: str, sources: Sources) -> None:
    suspects = [name for name, suspect in zip(names, _look_like_prices(values), strict=True) if suspect]
    if suspects:
        sources.warnings.append(
            f"These columns look like prices, but are read as {kind}: {listed(suspects)}. "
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


def quantile_rank(count: int, level: float) -> int:
    """The index, among sorted values, of the least x with P(X ≤ x) ≥ level. 0.95 × 100 must not round up."""
    return min(count, max(1, math.ceil(count * level * (1 - 1e-13)))) - 1


def tail_rows(count: int, level: float) -> float:
    """How many of `count` rows make the tail. It need not be a whole number."""
    return count - level * count


def var_and_cvar(losses: np.ndarray, level: float) -> tuple[float, float]:
    rank = quantile_rank(len(losses), level)
    parted = np.partition(losses, rank)
    var = parted[rank]
    mean_excess = np.sum(parted[rank + 1 :] - var) / tail_rows(len(losses), level)
    return float(var), float(var + mean_excess)


def cvar_of(losses: np.ndarray, level: float) -> float:
    return var_and_cvar(losses, level)[1]


def typical_size(values: np.ndarray) -> float:
    """The mean absolute deviation from the median; failing that, the values' own size, or 1."""
    return float(np.mean(abs(values - np.median(values))) or np.mean(abs(values)) or 1.0)


def short_tail_warnings(count: int, level: float) -> list[str]:
    tail = tail_rows(count, level)
    if round(tail, 3) >= _LEAST_TAIL_ROWS:
        return []
    return [
        f"The tail holds only {tail:.3g} rows, so the answer is exact for this table but says little about new losses."
    ]
