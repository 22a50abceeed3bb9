"""Which of a table's first rows is the header, and where the data begins.

Titles and notes may stand above the header, and a row of units below it. Rows further down show what data looks like.
The header is the best of the rows above the first one that looks like that.
"""

import itertools
import re
from dataclasses import dataclass
from typing import NamedTuple

from tsghmc_cli.tables.cells import is_blank, is_date, is_number, name_key
from tsghmc_cli.tables.columns import ColumnKind, count_up, kind_of, usual_width
from tsghmc_cli.tables.price_downloads import is_field
from tsghmc_cli.tables.rows import Row

_ROWS_TO_SEARCH = 100  # for the first row of data
_ROWS_TO_PASS_OVER = 60  # on the way down to rows that are surely data
_TYPICAL_ROWS = 60
_ROWS_TO_CHECK_FOR_FRACTIONS = 20
_MOST_DIGITS_IN_A_HEADING = 8
_UNIT_OR_NOTHING = re.compile(r"\s*([(\[].*[)\]]|-)?\s*")  # (kg), [m/s], a dash or an empty cell


@dataclass(frozen=True)
class Start:
    """How a table starts. The first two fields are indexes into the rows that were searched."""

    header: int | None
    data: int
    stacked: list[str] | None = None  # the headings, if the header has several rows


@dataclass(frozen=True)
class _TypicalRow:
    """What a typical row of data looks like."""

    width: int
    kinds: dict[int, ColumnKind]  # by position, for the columns that are not blank
    levels: set[tuple[int, str]]  # the position and the text of each cell, in the rows that hold a number

    def cells_under(self, kind: ColumnKind, row: Row) -> list[str]:
        """The row's cells that stand in columns of this kind, without the blank ones."""
        cells = [cell for position, cell in enumerate(row.cells) if self.kinds.get(position) is kind]
        return [cell.strip() for cell in cells if not is_blank(cell)]


class _Merit(NamedTuple):
    """How well a row would serve as the header. More is better, and each field breaks the ties of those above it."""

    wanted_names: int
    is_not_a_caption: bool
    headings: int
    preference: int


def find_start(rows: list[Row], wanted_keys: set[str]) -> Start:
    """There must be rows, and no empty ones. `wanted_keys` has the `name_key` of each column that the user named."""
    shape = _shape_of_data(rows)
    first_data = _first_row_of_data(rows, shape)
    naming = (k for k, row in enumerate(rows[:_ROWS_TO_SEARCH]) if wanted_keys <= set(map(name_key, row.cells)))
    if wanted_keys and ColumnKind.NUMBER not in shape.kinds.values():  # then names are the surest sign of a header
        first_data = next(naming, first_data - 1) + 1
    if stacked := _header_of_a_download(rows, first_data):
        return stacked
    if first_data == 0:
        if _has_numbers_for_headings(rows, shape):
            return Start(header=0, data=1)
        return Start(header=None, data=0)

    header = max(range(first_data), key=lambda index: _merit(rows, index, shape, wanted_keys))
    if _is_title(rows[header], shape):
        return Start(header=None, data=first_data)
    below = header + 1
    if below < first_data and _holds_units(rows[below]):
        return Start(header, data=below + 1)
    return Start(header, data=below)


def _header_of_a_download(rows: list[Row], first_data: int) -> Start | None:
    """One row has Close, High and so on, and its neighbour the tickers. A third may hold the dates' heading alone."""
    above = [row for row in rows[:first_data] if _count_filled(row) > 1 or not row.cells[0].strip()][-2:]
    of_fields = [
        row
        for row in above
        if sum(map(is_field, row.cells[1:])) > _count_filled(row) / 2 - 1 and any(map(is_field, row.cells[1:]))
    ]
    if len(above) < 2 or len(of_fields) != 1:
        return None
    width = max(position for row in above for position, cell in enumerate(row.cells) if cell.strip()) + 1
    fields = _filled_rightwards(of_fields[0].cells[1:width])
    tickers = _filled_rightwards(next(row for row in above if row is not of_fields[0]).cells[1:width])
    if len(set(fields)) < 2 or any(_UNIT_OR_NOTHING.fullmatch(ticker) for ticker in tickers[: len(fields)]):
        return None
    headings = [f"{field} {ticker}" for field, ticker in zip(fields, tickers, strict=False)]
    if len(set(headings)) < len(headings) or len(headings) != len(set(fields)) * len(set(tickers)):
        return None
    return Start(rows.index(above[0]), first_data, ["Date", *headings])


def _filled_rightwards(cells: list[str]) -> list[str]:
    """A heading that is merged over several columns stands only in the first."""
    filled = [""]
    for cell in cells:
        filled.append(cell.strip() or filled[-1])
    return filled[1:]


def _shape_of_data(rows: list[Row]) -> _TypicalRow:
    first = min(len(rows) // 2, _ROWS_TO_PASS_OVER)
    typical = rows[first : first + _TYPICAL_ROWS]
    by_column = itertools.zip_longest(*(row.cells for row in typical), fillvalue="")
    kinds = {position: kind_of(cells) for position, cells in enumerate(by_column) if not all(map(is_blank, cells))}
    levels = {each for row in typical if any(map(is_number, row.cells)) for each in enumerate(row.cells)}
    return _TypicalRow(usual_width(typical), kinds, levels)


def _first_row_of_data(rows: list[Row], shape: _TypicalRow) -> int:
    """Its index. If no row looks like data, the top one is taken for the header."""
    for index, row in enumerate(rows[:_ROWS_TO_SEARCH]):
        if _is_data(row, shape) or (ColumnKind.NUMBER not in shape.kinds.values() and _has_words_of_data(index, rows)):
            return index
    return 1


def _has_words_of_data(index: int, rows: list[Row]) -> bool:
    """For a table of words alone: whether most of the row's recur further down, and not as a repeated header."""
    cells = rows[index].cells
    below = [row.cells for row in rows[index + 1 :]]
    others = [each for each in below if each != cells]
    if len(below) - len(others) > max(2, len(below) / 8):
        return True
    by_column = [set(column) for column in itertools.zip_longest(*others)]
    # A column of names or free text cannot tell.
    recurs = [cell in words for cell, words in zip(cells, by_column, strict=False) if len(words) <= len(below) / 2]
    return (
        len(cells) > len(by_column) / 2
        and _count_filled(rows[index]) > len(cells) / 2
        and sum(recurs) > len(recurs) / 2
    )


def _is_data(row: Row, shape: _TypicalRow) -> bool:
    is_comment = row.cells[0].startswith("#")
    is_short = len(row.cells) <= shape.width / 2
    if is_comment or is_short or _is_caption(row):
        return False

    under_dates = shape.cells_under(ColumnKind.DATE, row)
    if under_dates and all(map(is_date, under_dates)):
        return _count_filled(row) > 1

    of_text = [
        each for each in enumerate(row.cells) if shape.kinds.get(each[0]) is ColumnKind.TEXT and not is_blank(each[1])
    ]
    if of_text and shape.levels.issuperset(of_text):  # its categories show what it is, whatever its numbers
        return True

    under_numbers = shape.cells_under(ColumnKind.NUMBER, row)
    numbers = [cell for cell in under_numbers if is_number(cell)]
    if not numbers:
        return False
    # Years and tickers can name columns. A word beside them, or where the dates stand, shows that.
    has_words = bool(under_dates) or len(numbers) < len(under_numbers)
    if has_words and all(cell.isdigit() for cell in numbers):
        return False
    return len(numbers) >= len(under_numbers) / 2


def _has_numbers_for_headings(rows: list[Row], shape: _TypicalRow) -> bool:
    """Whether a top row of 0, 1, 2 or 2021, 2022 stands over numbers with fractions, and so is a header."""
    cells = shape.cells_under(ColumnKind.NUMBER, rows[0])
    below = rows[1 : 1 + _ROWS_TO_CHECK_FOR_FRACTIONS]
    if len(cells) < 2 or not below:
        return False
    if not all(cell.isdecimal() and len(cell) <= _MOST_DIGITS_IN_A_HEADING for cell in cells):
        return False
    return count_up([int(cell) for cell in cells]) and all(map(_has_fraction, below))


def _has_fraction(row: Row) -> bool:
    return any("." in cell or "," in cell for cell in row.cells)


def _merit(rows: list[Row], index: int, shape: _TypicalRow, wanted_keys: set[str]) -> _Merit:
    row = rows[index]
    keys = {name_key(cell) for cell in row.cells}
    headings = [cell for cell in row.cells if not is_blank(cell) and not is_date(cell)]
    # Among equals, the first is the header: what follows it is then refused as bad cells, not lost as a title.
    # But a later one wins after a gap, and in a table of one column, where a title is as wide as the header.
    follows_gap = index > 0 and row.is_apart_from(rows[index - 1])
    later_wins = follows_gap or shape.width == 1
    return _Merit(
        wanted_names=len(wanted_keys & keys),
        is_not_a_caption=not _is_caption(row),
        headings=min(len(headings), shape.width),
        preference=index if later_wins else -index,
    )


def _is_caption(row: Row) -> bool:
    """Whether the row starts with a cell like "Exported:"."""
    return row.cells[0].strip().endswith(":")


def _is_title(row: Row, shape: _TypicalRow) -> bool:
    """Whether the row is one lone cell, at the left of a table of several columns."""
    if len(shape.kinds) < 2 or _count_filled(row) != 1:
        return False
    if len(row.cells) == 1:
        return len(shape.kinds) > 2  # over two columns, it may be the heading that R writes beside row names
    leftmost = min(min(shape.kinds), len(row.cells) - 1)
    return bool(row.cells[leftmost].strip())


def _holds_units(row: Row) -> bool:
    """For a row under the header that is not data. One word alone could be a bad cell, and "N/A" a missing one."""
    words = [cell for cell in row.cells if not _UNIT_OR_NOTHING.fullmatch(cell)]
    if not words:
        is_lone_dash = len(row.cells) == 1 and row.cells[0].strip() == "-"
        return not is_lone_dash
    return len(words) > 1 and all(map(_could_be_unit, words))


def _could_be_unit(word: str) -> bool:
    is_spreadsheet_error = word.startswith("#")
    return not (is_blank(word) or is_number(word) or is_spreadsheet_error)


def _count_filled(row: Row) -> int:
    return len([cell for cell in row.cells if cell.strip()])
