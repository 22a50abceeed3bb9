"""Reads the selected columns as numbers, or names the cell that prevents it."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.body import Subtotals, data_blocks
from tsghmc_cli.tables.categories import Level, level_of
from tsghmc_cli.tables.cells import LARGEST, Mark, currency_of, is_blank, is_number, parse_number
from tsghmc_cli.tables.columns import MOST_COLUMNS, Column, ColumnKind
from tsghmc_cli.tables.contents import Contents, Texts
from tsghmc_cli.tables.layout import Layout, no_data
from tsghmc_cli.tables.plain_lines import parse_plain
from tsghmc_cli.tables.request import Remarks, cell_place
from tsghmc_cli.tables.selection import Selection

_LONGEST_QUOTE = 60  # characters of a cell in a message
_MOST_SPELLINGS = 4 * MOST_COLUMNS


def read_contents(layout: Layout, selection: Selection, codes: Sequence[Any] | None, remarks: Remarks) -> Contents:
    """Read the table to its end. `codes` stand for a blank."""
    levels = {level_of(str(code)) for code in codes or ()}
    readers = [ColumnReader(layout.path, column, levels) for column in selection.numeric]
    needed = [*selection.dates, *selection.dated, *filter(None, [selection.target] * selection.target_holds_labels)]
    text_readers = [_TextReader(column, most=None) for column in needed]
    most_spellings = None if selection.has_free_text else _MOST_SPELLINGS
    text_readers += [_TextReader(column, most_spellings) for column in selection.categories + selection.may_group]
    layout.source.parse_plain = functools.partial(
        parse_plain, layout, selection.numeric, [each.column for each in text_readers]
    )
    blocks = []
    row_numbers = []
    subtotals = Subtotals(layout.columns)
    for chunk in data_blocks(layout, subtotals, remarks):
        block = np.empty((len(chunk.numbers), len(readers)), order="F")  # it is filled column by column
        for index, reader in enumerate(readers):
            block[:, index] = reader.read(chunk.columns[reader.column.position], chunk.numbers)
        blocks.append(block)
        row_numbers.append(np.array(chunk.numbers))
        for text_reader in text_readers:
            text_reader.read(chunk.columns[text_reader.column.position])
    if not blocks:
        raise no_data(layout.path)
    contents = Contents(
        layout.path,
        names=[reader.column.name for reader in readers],
        values=np.concatenate(blocks),
        rows=np.concatenate(row_numbers),
        texts={
            each.column: Texts(list(each.codes), np.concatenate(each.parts)) for each in text_readers if each.is_whole
        },
        first_blanks={reader.column.name: reader.first_blank for reader in readers if reader.first_blank},
    )
    subtotals.settle(contents, remarks)
    return contents


@dataclass
class _TextReader:
    """Reads one column as text. It gives up past `most` spellings, since free text would fill the memory."""

    column: Column
    most: int | None
    codes: dict[str, int] = field(default_factory=dict)
    parts: list[np.ndarray] = field(default_factory=list)

    @property
    def is_whole(self) -> bool:
        return self.most is None or len(self.codes) <= self.most

    def read(self, cells: Sequence[str]) -> None:
        if self.is_whole:
            new = [cell for cell in dict.fromkeys(cells) if cell not in self.codes]
            self.codes.update(zip(new, itertools.count(len(self.codes))))
            self.parts.append(np.fromiter(map(self.codes.__getitem__, cells), np.int32))


@dataclass
class ColumnReader:
    """Reads one column, chunk by chunk, and remembers its currency from one to the next."""

    path: str
    column: Column
    blank_codes: set[Level]
    currency: str = ""
    first_blank: str | None = None  # as it is spelled

    def read(self, cells: Any, rows: Sequence[int]) -> np.ndarray:
        """The column's numbers in these rows. NaN stands for a blank."""
        is_parsed = isinstance(cells, np.ndarray)
        values = cells if is_parsed else _read_plain_numbers(cells, self.column.mark)
        if values is None:
            values = np.array([self._read_cell(cell, row) for cell, row in zip(cells, rows, strict=True)])
        for code in self.blank_codes:
            if isinstance(code, float):
                values[values == code] = math.nan
        if self.first_blank is None and (is_blank_here := np.isnan(values)).any():
            self.first_blank = "" if is_parsed else cells[is_blank_here.argmax()]
        return values

    def _read_cell(self, cell: str, row: int) -> float:
        if is_blank(cell) or (self.blank_codes and level_of(cell) in self.blank_codes):
            return math.nan
        value = parse_number(cell, self.column.mark)
        if value is None:
            raise self._refusal(cell, row, self._why_unreadable(cell))
        if abs(value) > LARGEST:
            raise self._refusal(cell, row, f"is infinite, or beyond {LARGEST:g}. Fix the cell or remove the row")
        currency = currency_of(cell)
        if not self.currency:
            self.currency = currency
        elif currency and currency != self.currency:
            fault = f"is in {currency}, and earlier rows are in {self.currency}. Use one currency"
            raise self._refusal(cell, row, fault)
        return value

    def _why_unreadable(self, cell: str) -> str:
        if is_number(cell):
            return f"does not fit the column's decimal {self.column.mark.word}. Fix the cell, or set problem.decimal"
        if self.column.kind is ColumnKind.TEXT:
            return "is not a number. Write a category as columns of 0 and 1, or leave it out of problem.columns"
        return (
            "is not a number. Fix the cell, declare it in problem.missing_values, or leave the column out with "
            "problem.exclude. For a feature, problem.categorical makes the column a category"
        )

    def _refusal(self, cell: str, row: int, fault: str) -> BadInput:
        place = cell_place(self.path, row, self.column.name)
        quoted = repr(cell.strip()[:_LONGEST_QUOTE])
        return BadInput(f"{place}: {quoted} {fault}.")


def _read_plain_numbers(cells: Sequence[str], mark: Mark) -> np.ndarray | None:
    """The fast way, for cells that NumPy can convert all at once. None if any cell needs a closer look."""
    if mark is Mark.COMMA:
        if "." in "".join(cells):
            return None  # NumPy would take a thousands mark for a decimal one
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        values = np.array(cells, float)
    except ValueError:
        return None
    if (abs(values) > LARGEST).any():
        return None
    return values
