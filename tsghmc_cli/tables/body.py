"""A table's rows of data: all of one width, without repeated headers, subtotals or the footer of a report."""

import itertools
from collections.abc import Iterator

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.tables.layout import Layout
from tsghmc_cli.tables.remarks import Remarks
from tsghmc_cli.tables.rows import Row
from tsghmc_cli.tables.summary_rows import FOOTER_ROWS, Subtotals, is_footer

_CHUNK_ROWS = 2000  # text takes far more memory than numbers, so little of it is held at once


def data_chunks(layout: Layout, subtotals: Subtotals, remarks: Remarks) -> Iterator[list[Row]]:
    """The rows of data, some thousands at a time. No chunk is empty."""
    width = len(layout.columns)
    headers = []
    for chunk in _chunks_without_footer(layout, remarks):
        for row in chunk:
            if len(row.cells) != width:
                _pad_or_trim(layout.path, row, width)
        headers += [row.number for row in chunk if row.cells == layout.header]
        if data := subtotals.without_them([row for row in chunk if row.cells != layout.header]):
            yield data
    if headers:
        remarks.warnings.append(
            f"The header stands again in row {listed(headers, 4)}. The rows below were read as more of the same table. "
            "If they are another, save them apart."
        )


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
