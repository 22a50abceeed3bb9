"""What a problem asks of a user's table, and what the user is told about how it was read."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

Name = str | int  # of a column, or its number from 1


class Use(enum.Enum):
    """What the columns are for."""

    NUMBERS = enum.auto()  # a model's rows, as they stand
    FEATURES = enum.auto()  # predictors, so text becomes categories
    SERIES = enum.auto()  # products side by side, so a long table is pivoted
    ASSETS = enum.auto()  # the same, and a download of prices is known for one


class Order(enum.Enum):
    """How much the order of the rows in time matters."""

    NONE = enum.auto()
    HELPS = enum.auto()  # the latest rows are held out
    DECIDES = enum.auto()  # neighbouring rows are compared, so each date must be known and stand once


@dataclass(frozen=True)
class Request:
    """Which file to read, and how. Messages speak of the first fields as the settings problem.columns and so on."""

    path: str
    columns: Sequence[Name] | None = None  # None takes every column that suits the use
    target: Name | None = None  # the column to predict, which is kept apart from the others
    labels: bool = False  # whether the target holds two labels, not numbers
    may_classify: bool = False  # a target of text, or one among `categorical`, then holds any number of classes
    positive: object = None  # the label that becomes +1; None judges by the labels themselves
    missing: str = "refuse"  # or "drop" or "keep": what to do with a row that has a blank cell
    decimal: str = "auto"  # or "point" or "comma"
    sheet: Name | None = None  # the title of a workbook's sheet; None takes the first with numbers
    missing_values: Sequence[Any] | None = None  # codes that stand for a blank; None refuses what looks like one
    exclude: Sequence[Name] = ()
    group: Name | None = None  # the column that names the series of a long table; None looks for one
    categorical: Sequence[Name] = ()
    dates: str = "auto"  # or "day_first" or "month_first"

    use: Use = Use.NUMBERS
    order: Order = Order.NONE
    takes_dates: bool = False  # as features
    may_pool: bool = False  # a column that is named may hold several series, one under another

    @property
    def wants_series(self) -> bool:
        return self.use in (Use.SERIES, Use.ASSETS)


@dataclass
class Remarks:
    """Each step of the reading adds its own. A note says what was done, and a warning what may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def cell_place(path: str, row: int | str, column: str) -> str:
    """The words with which a message points at one cell."""
    return f"{path}, row {row}, column {column}"
