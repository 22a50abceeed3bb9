"""Which character separates the cells of a text file, judged from its first lines."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.cells import is_number

NO_DELIMITER = "\x1f"  # for a file of one column: csv needs a delimiter, so it gets one that tables do not hold
_ROWS_TO_JUDGE = 100  # the last of the given lines, which lie below any title


@dataclass(frozen=True)
class _Suitability:
    """How well a delimiter suits some lines."""

    splits_most_rows: bool
    share_with_numbers: float  # of the rows, those that it splits into cells of which one is a number


def split_lines(lines: Iterable[str], delimiter: str) -> Any:
    """A csv.reader of the lines. Where spaces divide the cells, a run of spaces or tabs is one delimiter."""
    return csv.reader(
        with_spaces_for_tabs(lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True
    )


def with_spaces_for_tabs(lines: Iterable[str]) -> Iterable[str]:
    return (line.replace("\t", " ").strip() for line in lines)


def guess_delimiter(path: str, lines: list[str], decimal: str) -> str:
    """A tab, semicolon, bar, comma or space, or NO_DELIMITER. `decimal` is the setting problem.decimal."""
    if _has_numbers_between_spaces(lines):
        return " "
    for delimiter in "\t;|":  # a comma beside one of these is a decimal or thousands mark, or part of a text
        if _fits_better_than_comma(lines, delimiter):
            return delimiter

    filled = [line.strip() for line in lines if line.strip()]
    is_one_number = [is_number(line.strip('"')) for line in filled]
    if filled and is_one_number.count(True) >= len(filled) / 2:
        first = is_one_number.index(True)
        if first == 0:
            return _delimiter_without_header(path, filled, decimal)
        return _delimiter_shown_by_header(header=filled[first - 1], lines=filled[first:])

    if not _fit(lines, ",").splits_most_rows and _fit(lines, " ").share_with_numbers >= 0.5:
        return " "
    return ","


def _has_numbers_between_spaces(lines: list[str]) -> bool:
    """Whether the last line, though it has tabs, also begins with several numbers that only spaces divide."""
    last = next((line.strip() for line in reversed(lines) if line.strip()), "")
    first_cell = last.partition("\t")[0]
    words = first_cell.split()
    return "\t" in last and len(words) > 1 and all(map(is_number, words)) and not is_number(first_cell)


def _fit(lines: list[str], delimiter: str) -> _Suitability:
    try:
        rows = [cells for cells in split_lines(lines, delimiter) if any(map(str.strip, cells))]
    except csv.Error:
        rows = []
    if not rows:
        return _Suitability(splits_most_rows=False, share_with_numbers=0.0)
    rows = rows[-_ROWS_TO_JUDGE:]
    split_rows = [cells for cells in rows if len(cells) > 1]
    with_numbers = [cells for cells in split_rows if any(map(is_number, cells))]
    return _Suitability(
        splits_most_rows=len(split_rows) >= len(rows) / 2, share_with_numbers=len(with_numbers) / len(rows)
    )


def _fits_better_than_comma(lines: list[str], delimiter: str) -> bool:
    """Whether it splits most rows, and finds numbers in half of them or in as many as a comma does."""
    fit = _fit(lines, delimiter)
    if not fit.splits_most_rows:
        return False
    if fit.share_with_numbers == 0:  # it may be a table of categories alone
        return all(delimiter in line for line in lines if line.strip()) and not _fit(lines, ",").splits_most_rows
    return fit.share_with_numbers >= min(0.5, _fit(lines, ",").share_with_numbers)


def _delimiter_shown_by_header(header: str, lines: list[str]) -> str:
    """For lines that read as one number, such as 1,5. They are several if the header has as many cells."""
    for delimiter in (",", " "):
        count = _count_in_every_line(lines, delimiter)
        if count == 0:
            continue
        headings = next(split_lines([header], delimiter))
        if len(headings) == count + 1:
            return delimiter
    return NO_DELIMITER


def _delimiter_without_header(path: str, lines: list[str], decimal: str) -> str:
    """For lines that read as one number, such as 1,5. With no header, only the user can say that they are several."""
    may_be_several = _count_in_every_line(lines, ",") > 0 and '"' not in lines[0]
    if not may_be_several or decimal == "comma":
        return NO_DELIMITER
    if decimal == "point":
        return ","
    raise BadInput(
        f"{path}, row 1: {lines[0]} may be one number or several. Add a header, or set "
        "problem.decimal=comma for one column or problem.decimal=point for several."
    )


def _count_in_every_line(lines: list[str], delimiter: str) -> int:
    """How often each line holds the delimiter, or 0 if the lines differ in that."""
    counts = {line.count(delimiter) for line in lines}
    return counts.pop() if len(counts) == 1 else 0
