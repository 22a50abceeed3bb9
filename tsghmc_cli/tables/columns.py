"""What a table's columns are called and what they hold, judged from its first rows."""

import collections
import enum
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.cells import Mark, is_blank, is_date, is_number, only_digits, tidy_name
from tsghmc_cli.tables.rows import Row

MOST_COLUMNS = 5000
_CELLS_TO_JUDGE = 200
_SHORTEST_INDEX = 5  # fewer numbers may count up by chance
_YEAR_LIMIT = 3000  # days, weeks, months and years are numbered below this

_INDEX_HEADING = re.compile(
    r"(?i:#|id|idx|index|row|row ?names?|no\.?|nr\.?|obs|key|unnamed.*)"
    r"|(?i:.*[ _.-](id|no|nr))"  # Claim ID
    r"|.*[a-z]I[dD]"  # claimId, but not paid
)
_DATE_HEADING = re.compile(r"(?i)(.*[ _])?(date|datum|dato|fecha|datetime|timestamp)")
_PERIOD_HEADING = re.compile(r"(?i)(.*[ _])?(day|week|month|quarter|year|time|period|t)")
_WHOLE_NUMBER = re.compile(  # a format may turn row number 1001 into 1,001.00
    r"(?P<whole>\d{1,29}|\d{1,3}(?:[,\s']\d{3}){1,8})(?:[.,]00?)?"
)
_YYYYMMDD = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")


class Kind(enum.StrEnum):
    """What a column holds. Any kind but NUMBER is left out unless it is asked for, and notes give it as the reason."""

    NUMBER = "number"
    DATE = "date"
    INDEX = "index"  # row numbers or identifiers
    TEXT = "text"
    EMPTY = "empty"  # known only when every row has been read


@dataclass(eq=False)
class Column:
    position: int  # from 0
    heading: str | None  # as in the file; None if that has no header
    name: str  # the heading, or column_3 if there is none; a repeated one ends in (2), (3) and so on
    sample: list[str]  # its cells in the first rows
    kind: Kind
    mark: Mark = Mark.POINT


def kind_of(cells: Sequence[str]) -> Kind:
    """NUMBER or DATE if at least half the cells that are not blank look like one, and otherwise TEXT."""
    filled = [cell for cell in cells if not is_blank(cell)][:_CELLS_TO_JUDGE]
    numbers = [cell for cell in filled if is_number(cell)]
    if len(numbers) >= len(filled) / 2:
        return Kind.NUMBER
    dates = [cell for cell in filled if is_date(cell)]
    if len(dates) >= len(filled) / 2:
        return Kind.DATE
    return Kind.TEXT


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in a row."""
    widths = collections.Counter(len(row.cells) for row in rows)
    return widths.most_common(1)[0][0]


def describe_columns(path: str, header: list[str] | None, rows: list[Row]) -> list[Column]:
    """The columns of a table whose data begins with these rows."""
    headings = _headings(header, rows)
    if len(headings) > MOST_COLUMNS:
        raise BadInput(
            f"{path} has {len(headings):,} columns; the limit is {MOST_COLUMNS:,}. Put each series in a column."
        )
    columns = []
    for position, name in enumerate(_names(headings)):
        sample = [row.cells[position] if position < len(row.cells) else "" for row in rows]
        columns.append(Column(position, headings[position], name, sample, kind_of(sample)))
    _set_apart_indexes_and_dates(columns)
    return columns


def _headings(header: list[str] | None, rows: list[Row]) -> Sequence[str | None]:
    """One for each column."""
    if header is None:
        return [None] * usual_width(rows)
    headings = [tidy_name(cell) for cell in header]
    headings[0] = headings[0].removeprefix("# ")  # as numpy.savetxt writes it
    if _have_row_names(rows, heading_count=len(headings)):
        headings.insert(0, "")
    return headings


def _have_row_names(rows: list[Row], heading_count: int) -> bool:
    """Whether each row starts with a number or a name that has no heading, as R writes them."""
    if not all(len(row.cells) == heading_count + 1 and row.cells[-1].strip() for row in rows):
        return False
    first_cells = [row.cells[0].strip() for row in rows]
    row_numbers = [str(number) for number in range(1, len(rows) + 1)]
    return first_cells == row_numbers or kind_of(first_cells) is not Kind.NUMBER


def _names(headings: Sequence[str | None]) -> list[str]:
    """The headings, with missing ones made up and repeated ones numbered."""
    names = []
    times_seen = collections.Counter[str]()
    for number, heading in enumerate(headings, start=1):
        name = heading or f"column_{number}"
        times_seen[name] += 1
        names.append(name if times_seen[name] == 1 else f"{name} ({times_seen[name]})")
    return names


def _set_apart_indexes_and_dates(columns: list[Column]) -> None:
    """Change the kind of each column of numbers that only counts or dates the rows."""
    numeric = [column for column in columns if column.kind is Kind.NUMBER and not all(map(is_blank, column.sample))]
    found_data = False
    for column in numeric:
        if column is numeric[-1] and not found_data:
            return  # the only column of numbers that is left must be the data, whatever it looks like
        column.kind = _kind_of_numbers(column, is_leading=not found_data)
        if column.kind is Kind.NUMBER:
            found_data = True


def _kind_of_numbers(column: Column, is_leading: bool) -> Kind:
    """INDEX, DATE or NUMBER. A leading column has no data to its left, and that is where indexes and dates stand."""
    heading = column.heading or ""
    if _DATE_HEADING.fullmatch(heading):
        return Kind.DATE
    digits = _digits_of_whole_numbers(column.sample)
    if digits is None:
        return Kind.NUMBER
    values = [int(text) for text in digits]

    is_headed_like_pandas_index = is_leading and column.heading == ""
    if is_headed_like_pandas_index or _INDEX_HEADING.fullmatch(heading):
        return Kind.INDEX
    is_sorted = _rise_or_fall(values)
    may_be_periods = is_sorted or (is_leading and _could_number_periods(values))
    if may_be_periods and _PERIOD_HEADING.fullmatch(heading):
        return Kind.DATE
    if is_sorted and all(map(_YYYYMMDD.fullmatch, digits)):
        return Kind.DATE
    if is_leading and len(values) >= _SHORTEST_INDEX and count_up(values):
        return Kind.INDEX
    return Kind.NUMBER


def _digits_of_whole_numbers(cells: list[str]) -> list[str] | None:
    """The digits of each number among the cells, or None if any of them is not a plain whole number."""
    digits = []
    for cell in filter(is_number, cells):
        found = _WHOLE_NUMBER.fullmatch(cell.strip())
        if not found:
            return None
        digits.append(only_digits(found["whole"]))
    return digits


def count_up(values: list[int]) -> bool:
    """Whether each value is one more than the last."""
    return all(after == before + 1 for before, after in itertools.pairwise(values))


def _rise_or_fall(values: list[int]) -> bool:
    """Whether the values vary, and are sorted one way or the other."""
    return len(set(values)) > 1 and values in (sorted(values), sorted(values, reverse=True))


def _could_number_periods(values: list[int]) -> bool:
    """Whether they could be months, weeks or the like, which start again and so need not be sorted."""
    return len(set(values)) > 1 and values[0] < _YEAR_LIMIT and min(values) >= 1
