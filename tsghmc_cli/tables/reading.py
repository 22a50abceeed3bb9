"""How a table was read: each column's role and encoding, and the order of the rows. A result stores it."""

import enum
from dataclasses import dataclass
from typing import Any

from tsghmc_cli.messages import listed

_MOST_NAMES = 60


class Role(enum.StrEnum):
    VALUE = "value"  # a feature, or a series
    TARGET = "target"
    DATE = "date"
    GROUP = "group"
    LEFT_OUT = "left out"


class Encoding(enum.StrEnum):
    NUMBER = "number"
    CATEGORY = "category"  # a column of 0 and 1 for each level but the first
    DATE = "date"  # days since 1970, and the sine and cosine of its place in each of some cycles
    TEXT = "text"  # as it stands
    LABELS = "labels"  # −1 for the first level, and +1 for the second


@dataclass(frozen=True)
class ColumnReading:
    name: str
    role: Role
    encoding: Encoding | None = None
    reason: str | None = None  # for leaving it out
    levels: list[str] | None = None
    decimal: str | None = None  # "point" or "comma"
    span: list[float] | None = None  # its least and greatest number
    date_order: str | None = None  # such as "day first"
    cycles: list[str] | None = None  # of a date: "day", "week" or "year"
    has_time_zones: bool | None = None  # of a date

    @property
    def feature_names(self) -> list[str]:
        if self.encoding is Encoding.CATEGORY:
            return [f"{self.name}={level}" for level in (self.levels or [])[1:]]
        return [
            self.name,
            *(f"{self.name} in the {cycle} ({part})" for cycle in self.cycles or () for part in ("sin", "cos")),
        ]


@dataclass(frozen=True)
class Reading:
    file: str
    columns: list[ColumnReading]
    rows: int = 0
    first_row: int = 0  # their numbers in the file
    last_row: int = 0
    has_header: bool = True
    order: str = "file"  # or "date"
    dates: list[str] | None = None  # the earliest and the latest, as the file spells them
    series: list[str] | None = None  # of a long table
    missing: str = "refuse"
    missing_values: list[Any] | None = None

    def with_role(self, role: Role) -> list[ColumnReading]:
        return [column for column in self.columns if column.role is role]

    @property
    def period(self) -> str:
        """Such as " from 2024-01-02 to 2024-05-31", or nothing."""
        return " from {} to {}".format(*self.dates) if self.dates else ""

    def lines(self) -> list[str]:
        values = self.with_role(Role.VALUE)
        used = listed((column.name for column in values), _MOST_NAMES)
        of_each = " of each series" if self.series else ""
        count = "1 row" if self.rows == 1 else f"{self.rows:,} rows"
        lines = [f"Used {count}{of_each} ({self.first_row} to {self.last_row}) of {self.file}, columns: {used}."]
        if left_out := self.with_role(Role.LEFT_OUT):
            lines[0] += f" Left out: {listed(f'{column.name} ({column.reason})' for column in left_out)}."
        if categories := [column for column in values if column.encoding is Encoding.CATEGORY]:
            described = (
                f"{each.name} ({len(each.levels)} levels, against {each.levels[0]})"
                for each in categories
                if each.levels
            )
            lines.append(f"Read as categories: {listed(described, _MOST_NAMES)}.")
        if dates := [column for column in values if column.encoding is Encoding.DATE]:
            described = (
                each.name + f" (and its place in the {listed(each.cycles or ())})" * bool(each.cycles) for each in dates
            )
            lines.append(f"Read as dates: {listed(described, _MOST_NAMES)}.")
        if self.series:
            group = self.with_role(Role.GROUP)[0].name
            lines.append(f"The table is long, so each {group} became a series: {listed(self.series, _MOST_NAMES)}.")
        if self.order == "date":
            names = " and ".join(column.name for column in self.with_role(Role.DATE))
            lines.append(f"The rows were sorted by {names}, and run{self.period}.")
        return lines
