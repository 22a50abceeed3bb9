"""What a report says, apart from how it is shown. The terminal and report.html both render a Page."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tsghmc_cli.messages import number, printable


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

    def head(self, most: int) -> "Grid":
        return Grid(self.title, self.header, self.rows[:most], self.left_out + len(self.rows[most:]))

    @classmethod
    def of(cls, title: str, table: Any, most: int = 60, digits: int = 4) -> "Grid":
        """The first `most` rows of a DataFrame, or of a list of dictionaries, with numbers to `digits` digits."""
        shown = table[:most] if isinstance(table, list) else table.head(most).astype(object).to_dict("records")
        header = [str(name) for name in (shown[0] if shown else table)]
        rows = [[number(cell, digits) for cell in row.values()] for row in shown]
        return cls(title, header, rows, left_out=len(table) - len(rows))

    def text(self) -> str:
        """For a terminal."""
        from rich.cells import cell_len

        rows = [[printable(cell).replace("\n", " ") for cell in row] for row in [self.header, *self.rows] if row]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        lines = [printable(self.title)]
        for row in rows:
            padded = [cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
            lines.append("  " + "  ".join(padded).rstrip())
        if self.left_out:
            lines.append(f"  … and {self.left_out:,} more")
        return "\n".join(lines)


@dataclass
class Page:
    """One report. The terminal shows its sentences and headlines, and report.html the pictures and tables too."""

    title: str
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)  # how an answer was found, which comes last
    opens_with_answer: bool = False  # the first finding then comes before all else
    has_failed: bool = False  # its warnings then come before its estimates
    headlines: list[Grid] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Grid] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)  # further files, by their names
    files: dict[str, Any] = field(default_factory=dict)  # DataFrames to write as NAME.csv
