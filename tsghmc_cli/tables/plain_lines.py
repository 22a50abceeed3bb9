"""Has pandas parse many lines at once, if they are plain: reading them one by one would give the same."""

import io
from typing import Any

import numpy as np

from tsghmc_cli.storage import read_csv_exactly
from tsghmc_cli.tables.body import labelled_columns, may_hold_a_summary, names_a_summary
from tsghmc_cli.tables.cells import LARGEST, parse_number
from tsghmc_cli.tables.columns import Column
from tsghmc_cli.tables.delimiter import with_spaces_for_tabs
from tsghmc_cli.tables.layout import Layout

_LEAST_CHARACTERS = 2**18  # fewer are read sooner than pandas is imported
_LEAST_LINES = 40  # pandas has a cost for each column, which fewer do not repay


def parse_plain(layout: Layout, numeric: list[Column], texts: list[Column], text: str) -> dict[int, Any] | None:
    """These columns of the lines, by position. None unless each line is one row of data with ordinary numbers."""
    content = text.encode()
    count = np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")) + (not text.endswith("\n"))
    is_worth_it = len(text) >= _LEAST_CHARACTERS and count >= _LEAST_LINES and len({each.mark for each in numeric}) == 1
    has_odd_characters = "\0" in text or "\ufeff" in text or ("\r" in text and text.count("\r") != text.count("\r\n"))
    table = _by_pandas(layout, numeric, texts, content) if is_worth_it and not has_odd_characters else None
    if table is None or table.shape != (count, len(layout.columns)):
        return None
    cells = {column.position: table[column.position].to_numpy() for column in layout.columns}
    if not all(cells[column.position].dtype.kind in "if" for column in numeric):
        return None
    values = np.array([cells[column.position] for column in numeric], float)
    if (abs(values) > LARGEST).any() or np.isnan(values).all(axis=0).any():
        return None
    if _repeats_the_header(layout, numeric, values) or _may_hold_more_than_data(layout, cells):
        return None
    return {each.position: own for each, own in zip(numeric, values, strict=True)} | {
        each.position: cells[each.position] for each in texts
    }


def _by_pandas(layout: Layout, numeric: list[Column], texts: list[Column], content: bytes) -> Any:
    if layout.source.delimiter == " ":
        content = ("\n".join(with_spaces_for_tabs(io.StringIO(content.decode()))) + "\n").encode()
    try:
        return read_csv_exactly(
            io.BytesIO(content),
            sep=layout.source.delimiter,
            decimal=str(numeric[0].mark),
            header=None,
            dtype={column.position: object for column in texts},
            na_values={column.position: [""] for column in numeric},
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except (ValueError, OverflowError):
        return None


def _repeats_the_header(layout: Layout, numeric: list[Column], values: np.ndarray) -> bool:
    """One of words would have kept the columns from being numbers, but headings may be years."""
    headings = [parse_number(column.heading or "", column.mark) for column in numeric]
    as_numbers = np.array(headings, float)[:, None]
    return bool(((values == as_numbers) | np.isnan(values)).all(axis=0).any())


def _may_hold_more_than_data(layout: Layout, cells: dict[int, np.ndarray]) -> bool:
    """A subtotal, or a last line that may be a footer."""
    words = {position: own for position, own in cells.items() if own.dtype.kind not in "if" or np.isinf(own).any()}
    labelled = [column for column in labelled_columns(layout.columns) if column.position in words]
    if any(may_hold_a_summary(column, map(str, set(words[column.position].tolist()))) for column in labelled):
        return True
    return any(names_a_summary(str(own[-1])) for own in words.values())
