"""Ends a table where another begins below it, under a title or a header of its own."""

import itertools
from collections.abc import Iterator

from tsghmc_cli.tables.cells import is_blank, is_date, is_number, tidy_name
from tsghmc_cli.tables.remarks import Remarks
from tsghmc_cli.tables.rows import Row

_MOST_TITLE_ROWS = 4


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
