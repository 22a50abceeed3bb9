"""Reads a table's first rows, and from them learns its header and its columns."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.tables.cells import DOS_END_OF_FILE
from tsghmc_cli.tables.columns import Column, describe_columns
from tsghmc_cli.tables.delimiter import NO_DELIMITER
from tsghmc_cli.tables.header import find_start
from tsghmc_cli.tables.remarks import Remarks
from tsghmc_cli.tables.rows import Row, Source
from tsghmc_cli.tables.second_table import first_table

_ROWS_TO_JUDGE = 2001  # a header and 2,000 rows of data
_PADDING = " \t\N{NO-BREAK SPACE}" + DOS_END_OF_FILE


@dataclass
class Layout:
    """A table whose first rows have been read."""

    path: str
    delimiter: str | None  # None for a workbook
    header: list[str] | None
    columns: list[Column]
    sample: list[Row]  # the first rows of data
    unread: Iterator[Row]  # the rows after those


def read_layout(path: str, source: Source, wanted_keys: set[str], remarks: Remarks) -> Layout:
    """`wanted_keys` has the `name_key` of each column that the user named, which helps to find the header."""
    rows = _without_empty_rows(source)
    top = list(itertools.islice(rows, _ROWS_TO_JUDGE))
    if not top:
        raise no_data(path)
    start = find_start(top, wanted_keys)
    if len(top) <= start.data:
        raise no_data(path)

    above = range(start.header or 0) if start.stacked else range(start.data)
    skipped = [top[index].number for index in above if index != start.header]
    if skipped:
        remarks.notes.append(f"Skipped above the data: row {listed(skipped)}.")
    if start.header is None:
        header = None
        remarks.notes.append("The file has no header, so its columns are column_1, column_2 and so on.")
    else:
        header = top[start.header].cells
    rows = first_table(itertools.chain(top[start.data :], rows), header, remarks)
    sample = list(itertools.islice(rows, _ROWS_TO_JUDGE - start.data))
    columns = describe_columns(path, start.stacked or header, sample)
    return Layout(path, source.delimiter, header, columns, sample, unread=rows)


def no_data(path: str) -> BadInput:
    return BadInput(f"{path} has no rows of data.")


def _without_empty_rows(source: Source) -> Iterator[Row]:
    """A quoted empty cell, alone on its line, is kept in a table of one column: that is how it writes a blank."""
    is_one_column = None  # known from the first row that is not empty
    for row in source.rows:
        if "".join(row.cells).strip(_PADDING):
            if is_one_column is None:
                is_one_column = source.delimiter == NO_DELIMITER and len(row.cells) == 1
            yield row
        elif is_one_column and row.cells == [""]:
            yield row
