"""Numbered rows of text, the form in which every kind of file is read, and the limit on a file's size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from tsghmc_cli.messages import BadInput

MOST_BYTES = 10**9  # of text; a workbook counts as it is when unpacked


@dataclass
class RowBlock:
    """Some rows of data, column by column."""

    numbers: Sequence[int]  # of the rows
    columns: dict[int, Any]  # by position: the text of each cell, or an array of floats that are parsed already


@dataclass(slots=True)
class Row:
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]
    plain_above: RowBlock | None = None  # the lines just above it, if they were parsed at once. It is as plain as they

    def is_apart_from(self, previous: "Row") -> bool:
        """Whether other lines, such as empty ones, lie between an earlier row and this one."""
        return self.number > previous.number + 1


@dataclass
class Source:
    """An open file. Its rows are read as they are asked for."""

    rows: Iterator[Row]
    delimiter: str | None  # None for a workbook
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Set once the columns are known. It parses many whole lines at once, or gives None if any needs a closer look.
    parse_plain: Callable[[str], dict[int, Any] | None] | None = None


def refuse_if_too_big(path: str, size: int) -> None:
    if size > MOST_BYTES:
        raise BadInput(
            f"{path} holds {size / 1e9:.2f} GB; the limit is {MOST_BYTES / 1e9:g} GB. "
            "Save only the columns that you need, or a sample of the rows."
        )
