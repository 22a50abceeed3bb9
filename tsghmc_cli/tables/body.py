"""A table's rows of data: all of one width, without repeated headers, and without the footer that ends a report."""

import itertools
import re
from collections.abc import Iterator

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.cells import is_date, is_number
from tsghmc_cli.tables.columns import Column, Kind
from tsghmc_cli.tables.layout import Layout
from tsghmc_cli.tables.remarks import Remarks
from tsghmc_cli.tables.rows import Row

_CHUNK_ROWS = 2000  # text takes far more memory than numbers, so little of it is held at once
_FOOTER_ROWS = 20  # the last chunk is at least this long, so that a footer lies within it
_TOTAL = re.compile(r"(?i)\s*((grand |sub)?totals?|sum|summe|gesamt|mean|average|i alt)\s*:?\s*")
_FOOTNOTE_START = re.compile(r"(?i)\s*(#|\*|```|(sources?|notes?|generated|exported)\b|©|\(\d+ rows)")


def data_chunks(layout: Layout, remarks: Remarks) -> Iterator[list[Row]]:
    """The rows of data, some thousands at a time. No chunk is empty."""
    width = len(layout.columns)
    for chunk in _chunks_without_footer(layout, remarks):
        for row in chunk:
            if len(row.cells) != width:
                _pad_or_trim(layout.path, row, width)
        data = [row for row in chunk if row.cells != layout.header]
        if data:
            yield data


def _chunks_without_footer(layout: Layout, remarks: Remarks) -> Iterator[list[Row]]:
    rows = itertools.chain(layout.sample, layout.unread)
    chunk = list(itertools.islice(rows, _CHUNK_ROWS))
    while True:
        following = list(itertools.islice(rows, _CHUNK_ROWS))
        if len(following) < _FOOTER_ROWS:
            break
        yield chunk
        chunk = following

    chunk += following
    while len(chunk) > 1 and _is_footer(chunk[-1], chunk[-2], layout.columns):
        footer = chunk.pop()
        remarks.notes.append(f"Skipped row {footer.number}, a total or a footnote.")
    yield chunk


def _is_footer(row: Row, previous: Row, columns: list[Column]) -> bool:
    """Whether a row at the end of the table is a total or a footnote."""
    filled = [cell for cell in row.cells if cell.strip()]
    if not filled or is_number(filled[0]) or is_date(filled[0]):
        return False
    if columns[0].kind is Kind.TEXT and columns[0].sample[:-_FOOTER_ROWS].count(row.cells[0]) > 1:
        return False  # "average" can be a level of a category
    if len(filled) > 1:
        return bool(_TOTAL.fullmatch(filled[0]))
    if _FOOTNOTE_START.match(filled[0]):
        return True
    starts_with_sentence = " " in row.cells[0].strip()
    if not starts_with_sentence or len(columns) == 1:
        return False
    # Right under a column of text, it may be one more name, whose other cells are blank.
    return row.is_apart_from(previous) or columns[0].kind is not Kind.TEXT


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
