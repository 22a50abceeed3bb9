"""What a table's columns are called and what they hold, judged from its first rows."""

import collections
import enum
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.cells import (
    Mark,
    is_blank,
    is_date,
    is_number,
    month_number,
    only_digits,
    parse_number,
    tidy_name,
)
from tsghmc_cli.tables.rows import Row

MOST_COLUMNS = 5000
_CELLS_TO_JUDGE = 200
_SHORTEST_INDEX = 5  # fewer numbers may count up by chance
_YEAR_LIMIT = 3000  # days, weeks, months and years are numbered below this

_INDEX_HEADING = re.compile(
    r"(?i:#|id|idx|index|row|row[ ._]?(names?|num(ber)?)|no\.?|nr\.?|obs|key|unnamed.*|\.\.\.1)"
    r"|(?i:.*[ _.-](id|no\.?|nr\.?|#))"  # Claim ID
    r"|.*[a-z]I[dD]"  # claimId, but not paid
)
_NUMBERING_HEADING = re.compile(r"(?i).*(num(ber|mer|éro|ero)?|code|ref(erence)?|key)|x")  # an index, if none repeats
_DATE_HEADING = re.compile(r"(?i)(.*[ _<])?(dates?|datum|dato|fecha|datetime|timestamp)([ _>(].*)?")
_PERIODS = ("year|jahr|yr", "quarter|qtr", "month|monat", "week", "day|tag", "hour", "time|period|t")  # longest first
_PERIOD_HEADING = re.compile(rf"(?i)(?:.*[ _])?(?:{'|'.join(f'({names})' for names in _PERIODS)})")
_WHOLE_NUMBER = re.compile(  # a format may turn row number 1001 into 1,001.00
    r"(?P<whole>\d{1,29}|\d{1,3}(?:[,\s']\d{3}){1,8})(?:[.,]00?)?"
)
_IDENTIFIER = re.compile(r"\s*([A-Z]\D*\d.*|\d+[-/]?[A-Z]+\d.*|\d{4,}[-/]?[A-Z])\s*")
_YYYYMMDD = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(?P<day>[0-3]\d)?")  # or without the day


class ColumnKind(enum.StrEnum):
    """What a column holds. Notes give it as the reason for leaving one out."""

    NUMBER = "number"
    DATE = "date"
    PERIOD = "period"  # years, months and the like, which may be a feature too
    INDEX = "index"  # row numbers or identifiers
    COUNTER = "counter"  # it counts up by one, under a heading that does not say why
    TEXT = "text"


@dataclass(eq=False)
class Column:
    position: int  # from 0
    heading: str | None  # as in the file; None if that has no header
    name: str  # the heading, or column_3 if there is none; a repeated one ends in (2), (3) and so on
    sample: list[str]  # its cells in the first rows
    kind: ColumnKind
    mark: Mark = Mark.POINT

    @property
    def holds_numbers(self) -> bool:
        return kind_of(self.sample) is ColumnKind.NUMBER


def kind_of(cells: Sequence[str]) -> ColumnKind:
    """NUMBER or DATE if at least half the cells that are not blank look like one, and otherwise TEXT."""
    filled = list(itertools.islice(itertools.filterfalse(is_blank, cells), _CELLS_TO_JUDGE))
    numbers = [cell for cell in filled if is_number(cell)]
    if len(numbers) >= len(filled) / 2:
        return ColumnKind.NUMBER
    dates = [cell for cell in filled if is_date(cell)]
    if len(dates) >= len(filled) / 2:
        return ColumnKind.DATE
    return ColumnKind.TEXT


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
    by_column = itertools.zip_longest(*(row.cells for row in rows), fillvalue="")
    for position, name in enumerate(_names(headings)):
        sample = list(next(by_column, [""] * len(rows)))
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
    return first_cells == row_numbers or kind_of(first_cells) is not ColumnKind.NUMBER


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
    """Change the kind of each column that only counts or dates the rows."""
    is_leading = True  # no data stands to its left, and that is where indexes and dates are
    for column in columns:
        if column.kind is ColumnKind.NUMBER and _are_identifiers_with_letters(column.sample):
            column.kind = ColumnKind.TEXT
        elif column.kind is ColumnKind.TEXT:
            column.kind = _kind_of_text(column, [cell for cell in column.sample if not is_blank(cell)])
        elif column.kind is ColumnKind.NUMBER and not all(map(is_blank, column.sample)):
            column.kind = _kind_of_numbers(column, is_leading)
            is_leading &= column.kind is not ColumnKind.NUMBER


def _are_identifiers_with_letters(cells: list[str]) -> bool:
    """Whole numbers that seldom repeat, and among them several such as A/5 21171. One or two would be bad cells."""
    spellings = set(cells)
    with_letters = [cell for cell in spellings if _IDENTIFIER.fullmatch(cell) and not is_number(cell)]
    are_several = len(with_letters) >= max(3, len(spellings) / 50)
    return are_several and len(spellings) > len(cells) / 2 and whole_numbers(cells) is not None


def _kind_of_text(column: Column, filled: list[str]) -> ColumnKind:
    """Dates in a form that we do not know are still dates, and their order must not be assumed."""
    heading = column.heading or ""
    if all(map(month_number, filled)) and _PERIOD_HEADING.fullmatch(heading):
        return ColumnKind.PERIOD
    has_digits = all(any(map(str.isdigit, cell)) for cell in filled[:_CELLS_TO_JUDGE])
    is_headed_so = _DATE_HEADING.fullmatch(heading) or (_PERIOD_HEADING.fullmatch(heading) and len(set(filled)) > 31)
    return ColumnKind.DATE if has_digits and is_headed_so else ColumnKind.TEXT


def _kind_of_numbers(column: Column, is_leading: bool) -> ColumnKind:
    heading = column.heading or ""
    if _DATE_HEADING.fullmatch(heading):
        return ColumnKind.DATE
    values = whole_numbers(column.sample)
    is_headed_as_index = (is_leading and column.heading == "") or _INDEX_HEADING.fullmatch(heading)  # as by pandas
    if not values:
        are_whole = ((parse_number(cell, Mark.POINT) or 0.0).is_integer() for cell in column.sample)  # as 1.2E+01 is
        return (
            ColumnKind.INDEX
            if is_headed_as_index and "e" in column.sample[-1].lower() and all(are_whole)
            else ColumnKind.NUMBER
        )
    is_sorted = _rise_or_fall(values)
    stamps = [_YYYYMMDD.fullmatch(str(value)) for value in values] if is_sorted or is_leading else []
    is_plainly_dated = is_sorted and all(stamp and stamp["day"] for stamp in stamps)
    if is_plainly_dated or (
        is_leading and all(stamps) and len(set(values)) > 1 and not _INDEX_HEADING.fullmatch(heading)
    ):
        return ColumnKind.DATE
    if is_headed_as_index:
        return ColumnKind.INDEX
    if (is_sorted or (is_leading and _could_number_periods(values))) and _PERIOD_HEADING.fullmatch(heading):
        return ColumnKind.PERIOD
    never_repeats = len(set(values)) == len(values) >= _SHORTEST_INDEX
    counts_rows = is_leading and never_repeats and _nearly_count_up(values)
    if _NUMBERING_HEADING.fullmatch(heading) and (
        counts_rows or (never_repeats and len(heading) > 1 and len(values) >= 30)
    ):
        return ColumnKind.INDEX
    if counts_rows:
        return ColumnKind.COUNTER if heading or not count_up(values) else ColumnKind.INDEX
    return ColumnKind.NUMBER


def period_rank(column: Column) -> int:
    """Years come before months, and so on down to the time of day."""
    found = _PERIOD_HEADING.fullmatch(column.heading or "")
    if column.kind is ColumnKind.DATE:
        return len(_PERIODS) + 1 if is_time_of_day(column) else 0
    return (found and found.lastindex) or 0


def is_time_of_day(column: Column) -> bool:
    return bool(re.match(r"\s*\d\d?:", column.sample[0]))


def is_written_as_a_date(column: Column) -> bool:
    """Of a column of dates: whether they are days, months or times of day, and not plain numbers."""
    filled = [cell.strip() for cell in column.sample if not is_blank(cell)]
    return any(_YYYYMMDD.fullmatch(cell) or not is_number(cell) for cell in filled[:1])


def whole_numbers(cells: list[str]) -> list[int] | None:
    """The numbers among the cells, or None if any of them is not a plain whole number."""
    if all(map(str.isdecimal, cells)) and max(map(len, cells)) < 30:  # the usual case, which needs no pattern
        return list(map(int, cells))
    values = []
    for cell in filter(is_number, cells):
        found = _WHOLE_NUMBER.fullmatch(cell.strip())
        if not found:
            return None
        values.append(int(only_digits(found["whole"])))
    return values


def _nearly_count_up(values: list[int]) -> bool:
    """Row numbers have gaps where rows were removed."""
    steps = [after - before for before, after in itertools.pairwise(values)]
    return min(steps) > 0 and steps.count(1) >= (0.7 if len(values) >= 20 else 1) * len(steps)


def count_up(values: list[int]) -> bool:
    """Whether each value is one more than the last."""
    return all(after == before + 1 for before, after in itertools.pairwise(values))


def _rise_or_fall(values: list[int]) -> bool:
    """Whether the values vary, and are sorted one way or the other."""
    return len(set(values)) > 1 and values in (sorted(values), sorted(values, reverse=True))


def _could_number_periods(values: list[int]) -> bool:
    """Whether they could be months, weeks or the like, which start again and so need not be sorted."""
    return len(set(values)) > 1 and values[0] < _YEAR_LIMIT and min(values) >= 1
