"""Reads the wanted columns of a user's table as numbers, or names the row and the column that prevent it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.tables.cells import name_key
from tsghmc_cli.tables.cleaning import drop_empty_features, drop_unusable_rows, warn_of_empty_rows
from tsghmc_cli.tables.columns import Kind
from tsghmc_cli.tables.dates import date_order
from tsghmc_cli.tables.decimal_marks import set_decimal_marks
from tsghmc_cli.tables.files import open_rows
from tsghmc_cli.tables.labels import encode_labels
from tsghmc_cli.tables.layout import Layout, read_layout
from tsghmc_cli.tables.remarks import Remarks, cell_place
from tsghmc_cli.tables.selection import Selection, default_features, describe_left_out, find_column, named_features
from tsghmc_cli.tables.values import Contents, read_contents

_MOST_NAMES_LISTED = 60


@dataclass(frozen=True)
class Request:
    """Which file to read, and how. Messages speak of these fields as the settings problem.columns and so on."""

    path: str
    columns: Sequence[str | int] | None = None  # by name, or by number from 1; None takes every column of numbers
    target: str | int | None = None  # the column to predict, which is kept apart from the others
    labels: bool = False  # whether the target holds two labels, not numbers
    positive: object = None  # the label that becomes +1; None judges by the labels themselves
    missing: str = "refuse"  # or "drop": what to do with a row that has a blank cell
    decimal: str = "auto"  # or "point" or "comma"
    sheet: str | int | None = None  # the title of a workbook's sheet; None takes the first with numbers


@dataclass
class Table:
    """The numbers that were read, and what the user should be told about the reading."""

    file: str
    names: list[str]
    values: np.ndarray  # a column for each name
    rows: np.ndarray  # the number in the file of each row
    target: np.ndarray = field(default_factory=lambda: np.zeros(0))  # numbers, or ±1 for labels
    target_name: str = ""
    dates: list[str] = field(default_factory=list)  # the first cells of a date column
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refuse_cells(self, wrong: np.ndarray, complaint: str) -> None:
        """Refuse the first of `values` where `wrong` is True, if any. The complaint follows the cell's value."""
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            place = cell_place(self.file, self.rows[row], self.names[column])
            raise BadInput(f"{place}: {self.values[row, column]:g} {complaint}.")

    def date_order(self) -> int | None:
        """+1 if the dates rise or there are none, −1 if they fall, None if they do neither."""
        return date_order(self.dates)


def read_table(request: Request) -> Table:
    """Read a text table or an xlsx workbook. What cannot be read raises BadInput, with the cause and the mend."""
    try:
        return _read_table(request)
    except OSError as error:
        raise BadInput(f"{request.path} cannot be read: {error.strerror}.") from None


def column_names(request: Request) -> list[str]:
    """From the first rows alone."""
    try:
        source = open_rows(request.path, request.decimal, request.sheet)
        return [column.name for column in read_layout(request.path, source, _wanted_keys(request), Remarks()).columns]
    except OSError as error:
        raise BadInput(f"{request.path} cannot be read: {error.strerror}.") from None


def _read_table(request: Request) -> Table:
    source = open_rows(request.path, request.decimal, request.sheet)
    remarks = Remarks(notes=source.notes)
    layout = read_layout(request.path, source, _wanted_keys(request), remarks)
    selection = _select_columns(request, layout, remarks)
    set_decimal_marks(layout, selection.numeric, request.decimal, remarks)
    contents = read_contents(layout, selection, remarks)

    if not request.columns:
        drop_empty_features(selection, contents)
    if not selection.features:
        left_out = describe_left_out(layout, selection) or "none"
        raise BadInput(f"{request.path} has no column of numbers to use. Left out: {left_out}.")
    if len(layout.columns) == 1:
        warn_of_empty_rows(contents.rows, remarks)
    drop_unusable_rows(request.path, selection, contents, request.missing, remarks)
    return _make_table(request, layout, selection, contents, remarks)


def _wanted_keys(request: Request) -> set[str]:
    """The `name_key` of each column that is asked for by name."""
    wanted = [*(request.columns or []), request.target]
    return {name_key(name) for name in wanted if isinstance(name, str)}


def _select_columns(request: Request, layout: Layout, remarks: Remarks) -> Selection:
    target = None if request.target is None else find_column(layout, request.target, "target")
    if request.columns:
        features = named_features(layout, request.columns, target)
    else:
        features = default_features(layout, target, remarks)
    return Selection(features, target, target_holds_labels=request.labels)


def _make_table(request: Request, layout: Layout, selection: Selection, contents: Contents, remarks: Remarks) -> Table:
    names = [column.name for column in selection.features]
    date_columns = [column for column in layout.columns if column.kind is Kind.DATE]
    summary = _summary(request.path, names, contents.rows, describe_left_out(layout, selection))
    table = Table(
        file=request.path,
        names=names,
        values=np.ascontiguousarray(contents.values[:, : len(names)]),
        rows=contents.rows,
        dates=date_columns[0].sample if date_columns else [],
        notes=[summary, *remarks.notes],
        warnings=remarks.warnings,
    )
    if selection.target is None:
        return table

    table.target_name = selection.target.name
    if request.labels:
        place = cell_place(request.path, "{row}", table.target_name)
        table.target, note = encode_labels(contents.labels, contents.rows, place, request.positive)
        table.notes.append(note)
    else:
        table.target = contents.values[:, -1]
    return table


def _summary(path: str, names: list[str], rows: np.ndarray, left_out: str) -> str:
    """The note that says which rows and columns were used."""
    columns = listed(names, _MOST_NAMES_LISTED)
    summary = f"Used {len(rows):,} rows ({rows[0]} to {rows[-1]}) of {path}, columns: {columns}."
    if left_out:
        summary += f" Left out: {left_out}."
    return summary
