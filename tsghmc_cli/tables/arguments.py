"""Reads columns as a NumPyro model takes them: text stays text, whole numbers are whole, and a blank is NaN."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.tables import cleaning
from tsghmc_cli.tables.body import drop_row_of_sums
from tsghmc_cli.tables.categories import levels_of, remark_on_spellings
from tsghmc_cli.tables.cells import is_blank, is_number
from tsghmc_cli.tables.columns import Column, ColumnKind
from tsghmc_cli.tables.contents import Texts
from tsghmc_cli.tables.decimal_marks import set_decimal_marks
from tsghmc_cli.tables.reading import ColumnReading, Encoding, Reading, Role
from tsghmc_cli.tables.request import Remarks, Request
from tsghmc_cli.tables.selection import Selection, find_column
from tsghmc_cli.tables.table import open_layout, refusing_unreadable
from tsghmc_cli.tables.values import read_contents


@dataclass
class Arguments:
    columns: list[np.ndarray]  # in the order of the request
    rows: np.ndarray  # the number in the file of each row
    reading: Reading
    remarks: Remarks


def read_arguments(request: Request) -> Arguments:
    remarks = Remarks()
    with refusing_unreadable(request.path):
        layout = open_layout(request, remarks)
        columns = [find_column(layout, name, "columns") for name in request.columns or []]
        selection = Selection(columns, categories=list(filter(_holds_text, columns)), has_free_text=True)
        set_decimal_marks(layout, selection.numeric, request.decimal, remarks)
        contents = read_contents(layout, selection, request.missing_values, remarks)
    if len(layout.columns) == 1:
        cleaning.warn_of_empty_rows(contents.rows, remarks)
    drop_row_of_sums(contents, remarks)
    if request.missing_values is None:
        cleaning.refuse_likely_codes(contents)
    if request.missing == "drop":
        cleaning.drop_incomplete_rows(request, selection, contents, remarks)

    arrays = dict(zip(selection.numeric, map(_whole_if_possible, contents.values.T), strict=True))
    arrays |= {column: _as_text(contents.texts[column]) for column in selection.categories}
    for column in selection.categories:
        remark_on_spellings(column.name, contents.texts[column], remarks)
    for column, array in arrays.items():
        is_text = column in selection.categories
        if count := np.count_nonzero(array == "" if is_text else np.isnan(array)):
            remarks.notes.append(
                f"{count:,} blank cells of {column.name} reach the model as {'empty text' if is_text else 'NaN'}. "
                "problem.missing=drop would leave out their rows."
            )
    readings = [
        ColumnReading(each.name, Role.VALUE, Encoding.TEXT if each in selection.categories else Encoding.NUMBER)
        if each in columns
        else ColumnReading(each.name, Role.LEFT_OUT, reason="not asked for")
        for each in layout.columns
    ]
    rows = contents.rows
    reading = Reading(request.path, readings, len(rows), int(rows[0]), int(rows[-1]), layout.header is not None)
    remarks.notes[:0] = reading.lines()
    return Arguments([arrays[column] for column in columns], rows, reading, remarks)


def _holds_text(column: Column) -> bool:
    """Dates and codes such as A17 are text too."""
    filled = [cell for cell in column.sample if not is_blank(cell)]
    return bool(filled) and (column.kind is ColumnKind.TEXT or not any(map(is_number, filled)))


def _whole_if_possible(column: np.ndarray) -> np.ndarray:
    """Cells are read as floats, but a count or an index must be whole."""
    is_whole = (column == column.round()).all() and abs(column).max() < 2**53
    return column.astype(np.int64 if is_whole else float)


def _as_text(texts: Texts) -> np.ndarray:
    """Spellings of one level, such as "Leeds" and " leeds", become the commonest."""
    levels, places = levels_of(texts)
    return np.array(levels)[places]
