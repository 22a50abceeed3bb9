"""A table's rows of data: all of one width, without repeated headers, subtotals, counts or footnotes."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.tables.cells import is_blank, is_date, is_number
from tsghmc_cli.tables.columns import Column, ColumnKind
from tsghmc_cli.tables.contents import Contents
from tsghmc_cli.tables.layout import Layout
from tsghmc_cli.tables.request import Remarks
from tsghmc_cli.tables.rows import Row, RowBlock

_TOTAL = re.compile(r"(?i)\s*((grand |sub[ -]?)?totals?|sum|summe|gesamt|mean|average|i alt)\s*:?\s*")
_STATISTIC = re.compile(
    r"(?i)\s*(count|n|rows|min(imum)?|max(imum)?|median|avg|std?\.? ?dev\.?|std|sd|variance|standard deviation)\s*:?\s*"
)
_SUBTOTAL = re.compile(r"(?i)\s*((grand |sub[ -]?)totals?|zwischensumme)\s*:?\s*")
_MAYBE_TOTAL = re.compile(r"(?i)\b(sub)?totals?\b|\bsum\b|summe\b|gesamt|\bergebnis\b")  # North Total, but Total loss
_ENDS_IN_TOTAL = re.compile(r"(?i).*total\s*:?\s*")
_LINE_WITHOUT_DIGITS = re.compile(r"(?m)^[^\d\n]+$")
_NO_LETTER = re.compile(r"(?:[0-9][0-9 ./:-]*+\n?)*+")  # and a digit first in each line
_FOOTNOTE_START = re.compile(r"(?i)\s*(#|\*|```|(sources?|notes?|generated|exported)\b|©|\(\d+ rows)")

FOOTER_ROWS = 20  # at most
_FEWEST_ROWS_IN_A_SUM = 10  # fewer may add up to the next row by chance
_SUM_TO_LARGEST_TERM = 3  # a sum stands out by more than this factor in some column
_SUM_TOLERANCE = 1e-4  # relative; the terms may have been rounded when they were saved

_CHUNK_ROWS = 2000  # text takes far more memory than numbers, so little of it is held at once


def is_footer(row: Row, previous: Row, columns: list[Column], is_above_one: bool) -> bool:
    """Whether a row at the end of the table is a total, a statistic or a footnote."""
    filled = [cell for cell in row.cells if cell.strip()]
    if not filled or is_number(filled[0]) or is_date(filled[0]):
        return False
    is_under_text = columns[0].kind is ColumnKind.TEXT
    if is_under_text and columns[0].sample[:-FOOTER_ROWS].count(row.cells[0]) > 1:
        return False  # "average" can be a level of a category
    if len(filled) > 1 and _STATISTIC.fullmatch(filled[0]):  # Max can be a name
        is_in_a_block = is_above_one or row.is_apart_from(previous) or names_a_summary(previous.cells[0])
        return is_in_a_block or not is_under_text
    if len(filled) > 1:
        return bool(_TOTAL.fullmatch(filled[0]))
    if _FOOTNOTE_START.match(filled[0]):
        return True
    starts_with_sentence = " " in row.cells[0].strip()
    if not starts_with_sentence or len(columns) == 1:
        return False
    # Right under a column of text, it may be one more name, whose other cells are blank.
    return row.is_apart_from(previous) or not is_under_text


def names_a_summary(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell) or _STATISTIC.fullmatch(cell))


def labelled_columns(columns: list[Column]) -> list[Column]:
    """Those in which a subtotal's label may stand."""
    return [column for column in columns if column.kind is not ColumnKind.NUMBER or column.position == 0]


def may_hold_a_summary(column: Column, cells: Iterable[str]) -> bool:
    lines = "\n".join(cells)  # one search is quicker than one a cell
    if _NO_LETTER.fullmatch(lines):  # which is quicker still
        return False
    return bool(
        _MAYBE_TOTAL.search(lines) or (column.kind is not ColumnKind.TEXT and _LINE_WITHOUT_DIGITS.search(lines))
    )


class Subtotals:
    """Finds those among the data by their labels. Where a label may be a name, the row must also add up."""

    def __init__(self, columns: list[Column]) -> None:
        self.labelled = labelled_columns(columns)
        self.skipped: list[int] = []
        self.doubtful: dict[int, str] = {}  # labels, by row number
        self.undated: dict[int, str] = {}

    def without_them(self, rows: list[Row]) -> list[Row]:
        for column in self.labelled:
            if may_hold_a_summary(column, (row.cells[column.position] for row in rows)):
                rows = [row for row in rows if not self._is_skipped(row, column)]
        return rows

    def _is_skipped(self, row: Row, column: Column) -> bool:
        label = row.cells[column.position].strip()
        is_odd = column.kind is not ColumnKind.TEXT and not is_number(label)
        is_statistic = column.kind is not ColumnKind.NUMBER and names_a_summary(
            label
        )  # among numbers, "n" is a bad cell
        if _SUBTOTAL.fullmatch(label) or (is_odd and (_MAYBE_TOTAL.search(label) or is_statistic)):
            self.skipped.append(row.number)
            return True
        if _MAYBE_TOTAL.search(label):
            self.doubtful[row.number] = label
        elif column.kind is ColumnKind.DATE and not is_blank(label) and _LINE_WITHOUT_DIGITS.fullmatch(label):
            self.undated[row.number] = label
        return False

    def settle(self, contents: Contents, remarks: Remarks) -> None:
        """Once the numbers are read: drop the doubtful rows that add up, and say what was done."""
        is_data = np.ones(len(contents.rows), bool)
        first = 0  # of the rows since the last subtotal
        for place in np.flatnonzero(np.isin(contents.rows, list(self.doubtful))).tolist():
            is_filled = np.nan_to_num(contents.values[place]) != 0  # a report leaves some columns without a total
            terms = contents.values[first:place, is_filled]
            if terms.size and _adds_up(contents.values[place, is_filled], terms):
                is_data[place] = False
                del self.doubtful[int(contents.rows[place])]
            first = place + 1
        if skipped := sorted(self.skipped + contents.rows[~is_data].tolist()):
            remarks.notes.append(f"Skipped row {listed(skipped)}: subtotals and the like.")
        contents.keep_rows(is_data)

        suspects = self.undated | {row: text for row, text in self.doubtful.items() if _ENDS_IN_TOTAL.fullmatch(text)}
        if suspects:
            described = listed((f"{row} ({label[:30]})" for row, label in sorted(suspects.items())), 4)
            remarks.warnings.append(f"Row {described} was used as data. If it sums up other rows, remove it.")


def _adds_up(total: np.ndarray, terms: np.ndarray) -> bool:
    return np.allclose(total, np.nansum(terms, axis=0), rtol=_SUM_TOLERANCE, atol=0)


def drop_row_of_sums(contents: Contents, remarks: Remarks) -> None:
    """A last row that adds up the others, without a word to say so."""
    above = contents.values[:-1]
    last = contents.values[-1]
    if len(above) < _FEWEST_ROWS_IN_A_SUM:
        return
    stands_out = (last > _SUM_TO_LARGEST_TERM * np.fmax.reduce(above, axis=0, initial=0)).any()
    if stands_out and _adds_up(last, above):
        remarks.warnings.append(f"Skipped row {contents.rows[-1]}: it is the sum of the rows above.")
        contents.keep_rows(np.arange(len(contents.rows)) < len(above))


def data_blocks(layout: Layout, subtotals: Subtotals, remarks: Remarks) -> Iterator[RowBlock]:
    """The rows of data, some thousands at a time. No block is empty."""
    width = len(layout.columns)
    headers = []
    for chunk in _chunks_without_footer(layout, remarks):
        for row in chunk:
            if len(row.cells) != width:
                _pad_or_trim(layout.path, row, width)
        headers += [row.number for row in chunk if row.cells == layout.header]
        yield from _as_blocks(subtotals.without_them([row for row in chunk if row.cells != layout.header]))
    if headers:
        remarks.warnings.append(
            f"The header stands again in row {listed(headers, 4)}. The rows below were read as more of the same table. "
            "If they are another, save them apart."
        )


def _as_blocks(rows: list[Row]) -> Iterator[RowBlock]:
    starts = [place for place, row in enumerate(rows) if place == 0 or row.plain_above]
    for start, end in itertools.pairwise([*starts, len(rows)]):
        if plain := rows[start].plain_above:
            rows[start].plain_above = None  # so that its memory is freed
            yield plain
        by_column = zip(*(row.cells for row in rows[start:end]), strict=True)
        yield RowBlock([row.number for row in rows[start:end]], dict(enumerate(by_column)))


def _chunks_without_footer(layout: Layout, remarks: Remarks) -> Iterator[list[Row]]:
    rows = itertools.chain(layout.sample, layout.unread)
    chunk = list(itertools.islice(rows, _CHUNK_ROWS))
    while True:
        following = list(itertools.islice(rows, _CHUNK_ROWS))
        if len(following) < FOOTER_ROWS:  # so that a footer lies within the last chunk
            break
        yield chunk
        chunk = following

    chunk += following
    length = len(chunk)
    while len(chunk) > 1 and is_footer(chunk[-1], chunk[-2], layout.columns, is_above_one=len(chunk) < length):
        footer = chunk.pop()
        remarks.notes.append(f"Skipped row {footer.number}, a total or a footnote.")
    yield chunk


def _pad_or_trim(path: str, row: Row, width: int) -> None:
    """Give the row `width` cells, by adding or removing empty ones at its end."""
    surplus = "".join(row.cells[width:])
    if surplus.strip():
        raise BadInput(
            f"{path}, row {row.number}: it has {len(row.cells)} cells, and the table has {width} columns. "
            "Put quotation marks round a cell that holds the delimiter, and give each column a heading."
        )
    padding = [""] * (width - len(row.cells))
    row.cells = row.cells[:width] + padding
