"""Reads a table's first rows, and from them learns its header and its columns. It ends where another begins."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.tables.cells import DOS_END_OF_FILE, is_blank, is_date, is_number, tidy_name
from tsghmc_cli.tables.columns import Column, describe_columns
from tsghmc_cli.tables.delimiter import NO_DELIMITER
from tsghmc_cli.tables.header import find_start
from tsghmc_cli.tables.request import Remarks
from tsghmc_cli.tables.rows import Row, Source

_ROWS_TO_JUDGE = 2001  # a header and 2,000 rows of data
_PADDING = " \t\N{NO-BREAK SPACE}" + DOS_END_OF_FILE

_MOST_TITLE_ROWS = 4


@dataclass
class Layout:
    """A table whose first rows have been read."""

    path: str
    source: Source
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
    return Layout(path, source, header, columns, sample, unread=rows)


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


def first_table(rows: Iterator[Row], header: list[str] | None, remarks: Remarks) -> Iterator[Row]:
    """`rows` begin with its data. The same header again, with no title, only continues it."""
    previous = next(rows)
    numeric = [position for position, cell in enumerate(previous.cells) if is_number(cell)]
    yield previous
    while (row := next(rows, None)) is not None:
        is_unlike_data = len(row.cells) != len(previous.cells) or (
            numeric and not row.cells[numeric[-1]][-1:].isdigit()
        )
        if is_unlike_data and row.cells != header and (row.is_apart_from(previous) or _is_title(row)):
            ahead = [row, *itertools.islice(rows, _MOST_TITLE_ROWS + 1)]
            if _begins_a_table(ahead, numeric):
                name = tidy_name(" ".join(row.cells))[:60]
                remarks.warnings.append(
                    f"A second table begins at row {row.number} ({name}), and was not read. Save it apart to use it."
                )
                return
            rows = _Again(ahead[1:], rows)
        yield row
        previous = row


class _Again:
    """Some rows that were looked at, and then the rest. Unlike a chain, it does not nest."""

    def __init__(self, seen: list[Row], rest: Iterator[Row]) -> None:
        self.seen: list[Row] = seen + (rest.seen if isinstance(rest, _Again) else [])
        self.rest: Iterator[Row] = rest.rest if isinstance(rest, _Again) else rest

    def __iter__(self) -> "_Again":
        return self

    def __next__(self) -> Row:
        return self.seen.pop(0) if self.seen else next(self.rest)


def _is_title(row: Row) -> bool:
    filled = [cell for cell in row.cells if not is_blank(cell)]
    return len(filled) == 1 and not is_number(filled[0]) and not is_date(filled[0])


def _begins_a_table(rows: list[Row], numeric: list[int]) -> bool:
    """Any titles, a header with words where the numbers stood, and numbers under that."""
    header, first_data, *_ = [*itertools.dropwhile(_is_title, rows), None, None]
    if header is None or first_data is None or not any(map(is_number, first_data.cells)):
        return False
    words = [position for position, cell in enumerate(header.cells) if not is_blank(cell)]
    has_data = any(is_number(cell) or is_date(cell) for cell in header.cells)
    return not has_data and len(words) > 1 and bool(set(words) & set(numeric))
