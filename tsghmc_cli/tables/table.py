"""Reads the wanted columns of a user's table as numbers, or names the row and the column that prevent it."""

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.messages import BadInput, listed, setting
from tsghmc_cli.tables import cleaning
from tsghmc_cli.tables.body import drop_row_of_sums
from tsghmc_cli.tables.categories import encode_labels, levels_of, remark_on_spellings
from tsghmc_cli.tables.cells import name_key
from tsghmc_cli.tables.columns import MOST_COLUMNS, Column, ColumnKind
from tsghmc_cli.tables.contents import Contents
from tsghmc_cli.tables.dates import sort_by_date
from tsghmc_cli.tables.decimal_marks import set_decimal_marks
from tsghmc_cli.tables.features import encoded_features
from tsghmc_cli.tables.files import open_rows
from tsghmc_cli.tables.layout import Layout, read_layout
from tsghmc_cli.tables.long_tables import pivot_if_long
from tsghmc_cli.tables.reading import ColumnReading, Encoding, Reading, Role
from tsghmc_cli.tables.request import Remarks, Request, cell_place
from tsghmc_cli.tables.selection import MOST_GUESSED_LEVELS, Selection, find_column, select_columns
from tsghmc_cli.tables.values import read_contents

_MOST_CELLS = 2 * 10**8  # once categories are spelled out


@dataclass
class Table:
    """The numbers that were read, and what the user should be told about the reading."""

    reading: Reading
    names: list[str]
    values: np.ndarray  # a column for each name
    rows: np.ndarray  # the number in the file of each row
    target: np.ndarray = field(default_factory=lambda: np.zeros(0))  # numbers, ±1 for labels, or places of classes
    target_name: str = ""
    cell_rows: np.ndarray | None = None  # of a long table: the number in the file of each cell's row
    is_download: bool = False  # of prices
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def file(self) -> str:
        return self.reading.file

    def refuse_cells(self, wrong: np.ndarray, complaint: str) -> None:
        """Refuse the first of `values` where `wrong` is True, if any. The complaint follows the cell's value."""
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            number = self.rows[row] if self.cell_rows is None else self.cell_rows[row, column]
            place = cell_place(self.file, number, self.names[column])
            raise BadInput(f"{place}: {self.values[row, column]:g} {complaint}.")


@contextlib.contextmanager
def refusing_unreadable(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BadInput(f"{path} cannot be read: {error.strerror}.") from None


def open_layout(request: Request, remarks: Remarks) -> Layout:
    """The columns that are asked for by name help to find the header."""
    source = open_rows(request.path, request.decimal, request.sheet)
    remarks.notes += source.notes
    remarks.warnings += source.warnings
    wanted = [*(request.columns or []), request.target]
    return read_layout(request.path, source, {name_key(name) for name in wanted if isinstance(name, str)}, remarks)


def column_names(request: Request) -> list[str]:
    """From the first rows alone."""
    with refusing_unreadable(request.path):
        return [column.name for column in open_layout(request, Remarks()).columns]


def read_table(request: Request) -> Table:
    """Read a text table or an xlsx workbook. What cannot be read raises BadInput, with the cause and the fix."""
    remarks = Remarks()
    with refusing_unreadable(request.path):
        layout = open_layout(request, remarks)
        selection = select_columns(request, layout, remarks)
        set_decimal_marks(layout, selection.numeric, request.decimal, remarks)
        contents = read_contents(layout, selection, request.missing_values, remarks)

    if not request.columns:
        cleaning.drop_empty_features(selection, contents)
    asked_for = [find_column(layout, name, "categorical") for name in request.categorical]
    leave_out_unusable_categories(selection, contents, selection.categories if request.columns else asked_for, remarks)
    _refuse_if_none_is_left(layout, selection)
    if len(layout.columns) == 1:
        cleaning.warn_of_empty_rows(contents.rows, remarks)
    drop_row_of_sums(contents, remarks)
    group = pivot_if_long(request, selection, contents, remarks) if request.wants_series else None
    if request.missing_values is None:
        cleaning.refuse_likely_codes(contents)
    cleaning.drop_incomplete_rows(request, selection, contents, remarks)
    dates = sort_by_date(request, contents, selection.dates, remarks)

    roles = dict.fromkeys(selection.dates if dates or group else [], Role.DATE) | ({group: Role.GROUP} if group else {})
    return _make_table(request, layout, selection, contents, roles, dates, remarks)


def leave_out_unusable_categories(
    selection: Selection, contents: Contents, asked_for: list[Column], remarks: Remarks
) -> None:
    """The first rows cannot show how many levels there are."""
    for column in selection.categories:
        is_guessed = column not in asked_for
        count = len(levels_of(contents.texts[column])[0]) if column in contents.texts else MOST_COLUMNS + 1
        if is_guessed and count > MOST_GUESSED_LEVELS:
            selection.leave_out(column, "too many levels")
            remarks.warnings.append(
                f"The column {column.name} was left out, since it has over {MOST_GUESSED_LEVELS} levels. "
                f"{setting('categorical', column.name)} makes it a category all the same."
            )
        elif count > MOST_COLUMNS or count * len(contents.rows) > _MOST_CELLS:
            raise BadInput(
                f"{contents.path}: {column.name} has too many levels. The limits are {MOST_COLUMNS:,} levels, and "
                f"{_MOST_CELLS:,} for levels × rows. Merge some, or set {setting('exclude', column.name)}."
            )


def _refuse_if_none_is_left(layout: Layout, selection: Selection) -> None:
    if not selection.features:
        unused = [column for column in layout.columns if column is not selection.target]
        left_out = listed(f"{column.name} ({_reason(column, selection)})" for column in unused) or "none"
        raise BadInput(f"{layout.path} has no column of numbers to use. Left out: {left_out}.")


def _reason(column: Column, selection: Selection) -> str:
    usual = {ColumnKind.NUMBER: "not asked for", ColumnKind.PERIOD: "date", ColumnKind.COUNTER: "index"}
    return selection.reasons.get(column) or usual.get(column.kind, column.kind.value)


def _make_table(
    request: Request,
    layout: Layout,
    selection: Selection,
    contents: Contents,
    roles: dict[Column, Role],
    dates: list[str] | None,
    remarks: Remarks,
) -> Table:
    is_long = Role.GROUP in roles.values()
    features, values = encoded_features(selection, contents, request.dates, remarks)
    if is_long:
        features, values = (
            [dataclasses.replace(each, span=None) for each in features],
            np.ascontiguousarray(contents.values),
        )
    of_target, target = _encoded_target(request, selection, contents, remarks)
    others = [
        ColumnReading(column.name, roles[column])
        if column in roles
        else ColumnReading(column.name, Role.LEFT_OUT, reason=_reason(column, selection))
        for column in layout.columns
        if column not in selection.features and column is not selection.target
    ]
    reading = Reading(
        file=request.path,
        columns=features + of_target + others,
        rows=len(contents.rows),
        first_row=int(contents.rows.min()),
        last_row=int((contents.rows if contents.cell_rows is None else contents.cell_rows).max()),
        has_header=layout.header is not None,
        order="date" if dates else "file",
        dates=dates,
        series=contents.names if is_long else None,
        missing=request.missing,
        missing_values=None if request.missing_values is None else list(request.missing_values),
    )
    for column in selection.categories:
        remark_on_spellings(column.name, contents.texts[column], remarks)
        _warn_of_lone_levels(column, contents, remarks)
    names = contents.names if is_long else [name for feature in features for name in feature.feature_names]
    if not names:
        raise BadInput(f"{request.path}: no column is left that varies. Check problem.columns and problem.exclude.")
    return Table(
        reading,
        names,
        values,
        contents.rows,
        target,
        target_name=of_target[0].name if of_target else "",
        cell_rows=contents.cell_rows,
        is_download=selection.is_download,
        notes=[*reading.lines(), *remarks.notes],
        warnings=remarks.warnings,
    )


def _warn_of_lone_levels(column: Column, contents: Contents, remarks: Remarks) -> None:
    levels, places = levels_of(contents.texts[column])
    is_lone = np.bincount(places)[places] == 1
    if is_lone.any():
        lone = listed((f"{levels[places[row]]} (row {contents.rows[row]})" for row in np.flatnonzero(is_lone)), 4)
        remarks.warnings.append(f"These levels of {column.name} stand in one row each, and may be slips: {lone}.")


def _encoded_target(
    request: Request, selection: Selection, contents: Contents, remarks: Remarks
) -> tuple[list[ColumnReading], np.ndarray]:
    target = selection.target
    if target is None:
        return [], np.zeros(0)
    if not selection.target_holds_labels:
        reading = ColumnReading(target.name, Role.TARGET, Encoding.NUMBER, decimal=target.mark.word)
        return [reading], contents.values[:, -1].copy()
    remark_on_spellings(target.name, contents.texts[target], remarks)
    if request.may_classify:
        levels, places = levels_of(contents.texts[target])
        _warn_of_lone_levels(target, contents, remarks)
        return [ColumnReading(target.name, Role.TARGET, Encoding.CATEGORY, levels=levels)], places.astype(float)
    signs, levels = encode_labels(contents, target, request.positive, remarks)
    return [ColumnReading(target.name, Role.TARGET, Encoding.LABELS, levels=levels)], signs
