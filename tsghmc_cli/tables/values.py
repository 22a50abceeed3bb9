"""Reads the selected columns as numbers, or names the cell that prevents it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.body import data_chunks
from tsghmc_cli.tables.cells import Mark, currency_of, is_blank, is_number, parse_number
from tsghmc_cli.tables.columns import Column, Kind
from tsghmc_cli.tables.layout import Layout, no_data
from tsghmc_cli.tables.remarks import Remarks, cell_place
from tsghmc_cli.tables.rows import Row
from tsghmc_cli.tables.selection import Selection

_LARGEST = 1e100  # squares and sums of cells must stay finite
_LONGEST_QUOTE = 60  # characters of a cell in a message


@dataclass
class Contents:
    """What the selected columns hold, row by row."""

    values: np.ndarray  # a column for each of `Selection.numeric`; NaN stands for a blank
    rows: np.ndarray  # the number in the file of each row
    labels: list[str]  # the cells of `Selection.label_column`, if there is one

    def keep_rows(self, keep: np.ndarray) -> None:
        """Drop the rows where `keep` is False."""
        if keep.all():
            return  # indexing would copy a big table
        self.values = self.values[keep]
        self.rows = self.rows[keep]
        self.labels = list(itertools.compress(self.labels, keep))


def read_contents(layout: Layout, selection: Selection, remarks: Remarks) -> Contents:
    """Read the table to its end."""
    readers = [_ColumnReader(layout.path, column) for column in selection.numeric]
    label_column = selection.label_column
    blocks = []
    row_numbers = []
    labels = []
    for chunk in data_chunks(layout, remarks):
        block = np.empty((len(chunk), len(readers)), order="F")  # it is filled column by column
        for index, reader in enumerate(readers):
            block[:, index] = reader.read(chunk)
        blocks.append(block)
        row_numbers.append(np.array([row.number for row in chunk]))
        if label_column:
            labels += [row.cells[label_column.position] for row in chunk]
    if not blocks:
        raise no_data(layout.path)
    return Contents(np.concatenate(blocks), np.concatenate(row_numbers), labels)


@dataclass
class _ColumnReader:
    """Reads one column, chunk by chunk, and remembers its currency from one to the next."""

    path: str
    column: Column
    currency: str = ""

    def read(self, chunk: list[Row]) -> np.ndarray:
        """The column's numbers in these rows. NaN stands for a blank."""
        position = self.column.position
        cells = [row.cells[position] for row in chunk]
        values = _read_plain_numbers(cells, self.column.mark)
        if values is not None:
            return values
        return np.array([self._read_cell(row.cells[position], row) for row in chunk])

    def _read_cell(self, cell: str, row: Row) -> float:
        if is_blank(cell):
            return math.nan
        value = parse_number(cell, self.column.mark)
        if value is None:
            raise self._refusal(cell, row, self._why_unreadable(cell))
        if abs(value) > _LARGEST:
            raise self._refusal(cell, row, f"is infinite, or beyond {_LARGEST:g}. Mend the cell or remove the row")
        currency = currency_of(cell)
        if not self.currency:
            self.currency = currency
        elif currency and currency != self.currency:
            fault = f"is in {currency}, and earlier rows are in {self.currency}. Use one currency"
            raise self._refusal(cell, row, fault)
        return value

    def _why_unreadable(self, cell: str) -> str:
        if is_number(cell):
            return f"does not fit the column's decimal {self.column.mark.word}. Mend the cell, or set problem.decimal"
        if self.column.kind is Kind.TEXT:
            return "is not a number. Write a category as columns of 0 and 1, or leave it out of problem.columns"
        return "is not a number. Mend the cell, or leave the column out with problem.columns"

    def _refusal(self, cell: str, row: Row, fault: str) -> BadInput:
        place = cell_place(self.path, row.number, self.column.name)
        quoted = repr(cell.strip()[:_LONGEST_QUOTE])
        return BadInput(f"{place}: {quoted} {fault}.")


def _read_plain_numbers(cells: list[str], mark: Mark) -> np.ndarray | None:
    """The fast way, for cells that NumPy can convert all at once. None if any cell needs a closer look."""
    if mark is Mark.COMMA:
        if "." in "".join(cells):
            return None  # NumPy would take a thousands mark for a decimal one
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        values = np.array(cells, float)
    except ValueError:
        return None
    if (abs(values) > _LARGEST).any():
        return None
    return values
