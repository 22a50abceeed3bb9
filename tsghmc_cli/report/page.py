"""What a report says, apart from how it is shown. The terminal and report.html both render a Page."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tsghmc_cli.messages import number


@dataclass
class Picture:
    """A figure that is not drawn yet, since report=false never needs it."""

    name: str  # of its files in figures/
    caption: str
    draw: Callable[[], Any]  # makes the Matplotlib figure


@dataclass
class Grid:
    """A table for people: its cells are text."""

    title: str
    header: list[str]
    rows: list[list[str]]
    left_out: int = 0  # how many further rows there are

    @classmethod
    def of(cls, title: str, table: Any, most: int = 60, digits: int = 4) -> "Grid":
        """The first `most` rows of a DataFrame, with numbers to `digits` significant digits."""
        header = [str(name) for name in table.columns]
        shown = table.head(most).astype(object)
        rows = [[number(cell, digits) for cell in row] for row in shown.itertuples(index=False)]
        return cls(title, header, rows, left_out=len(table) - len(rows))


@dataclass
class Page:
    """One report. The terminal shows its sentences and headlines, and report.html the pictures and tables too."""

    title: str
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)  # how an answer was found, which comes last
    opens_with_answer: bool = False  # the first finding then comes before all else
    headlines: list[Grid] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Grid] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)  # further files, by their names
    files: dict[str, Any] = field(default_factory=dict)  # DataFrames to write as NAME.csv
